"""Setting up the backend in an environment of its own.

Each attempt builds in a new folder, which is recorded only once the backend has legalized an
example in it. An interrupted attempt therefore harms nothing, and the next one clears it away.
"""

import glob
import hashlib
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import List, Optional, Tuple

from . import backend, store
from .backend import Backend, BackendJob
from .problem import Problem
from .process import Job, Steps, describe_exit

_PREFIX = "env-"
_VERSIONS = ("3.13", "3.12", "3.11", "3.14", "3.10")  # those most sure to have wheels come first
_IS_SUITABLE = (
    "import sys, sysconfig;"
    "print(sys.version_info >= (3, 10) and sys.maxsize > 2**32 and 'mingw' not in sysconfig.get_platform())"
)
_FILE_SIZE = re.compile(r"(?:Downloading|Using cached|Processing) \S+\.whl \(([\d.]+) ([kMG])B\)")


def size_mb(gpu: bool) -> Tuple[int, int]:
    """About how much is downloaded, and how much disk space the environment takes, on Linux."""
    return (3000, 6000) if gpu else (170, 700)


def package_digest() -> str:
    """Changes whenever the package holds another backend."""
    root = store.PACKAGE
    sources = [
        *root.glob("pyproject.toml"),
        *root.glob("python/opticlear_backend/**/*"),
        *root.glob("tech/**/*"),
    ]
    digest = hashlib.sha256()
    for path in sorted(sources):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.read_bytes())
    return digest.hexdigest()


def is_outdated(found: Backend) -> bool:
    """Whether the package has been updated since this backend was set up from it."""
    return found.origin == backend.FROM_SETUP and store.load("environment").get("package") != package_digest()


def candidates() -> List[str]:
    """Pythons that may be able to host the backend. KLayout's own is not one: it has no executable."""
    folders = os.environ.get("PATH", "").split(os.pathsep)
    if sys.platform == "darwin":  # an application that Finder starts has a bare PATH
        folders += ["/opt/homebrew/bin", "/usr/local/bin", "/opt/local/bin"]
        folders += glob.glob("/Library/Frameworks/Python.framework/Versions/3.*/bin")
        folders = [folder for folder in folders if folder != "/usr/bin"]  # that one opens an installer
    if sys.platform == "win32":  # the installer from python.org leaves PATH alone
        for_user = os.path.join(os.environ.get("LOCALAPPDATA", ""), "Programs", "Python")
        for root in (for_user, os.environ.get("PROGRAMFILES", "")):
            folders += [os.path.join(root, "Python" + version.replace(".", "")) for version in _VERSIONS]
    folders += [os.path.expanduser(f) for f in ("~/.local/bin", "~/miniforge3/bin", "~/miniconda3/bin")]
    names = [f"python{version}" for version in _VERSIONS] + ["python3", "python", "py"]
    suffix = ".exe" if sys.platform == "win32" else ""
    paths = (
        os.path.join(folder, name + suffix) for name in names for folder in folders if os.path.isabs(folder)
    )
    return [path for path in dict.fromkeys(paths) if os.path.lexists(path)]


def set_up(gpu: bool = False, base: Optional[str] = None) -> Steps[Backend]:
    """Install the backend from this package's folder, on `base` or else the first Python that will do."""
    state = store.state_folder()
    try:
        state.mkdir(parents=True, exist_ok=True)
        _remove_unused()
        folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=str(state)))
    except OSError as error:
        raise Problem(
            f"The folder {state} cannot be written: {error.strerror}.\n\n"
            "Make it writable, or set KLAYOUT_HOME to a folder that is."
        ) from error
    try:
        _require_disk_space(state, size_mb(gpu)[1])
        digest = package_digest()
        yield from _create_environment(folder, [base] if base else candidates())
        installed = Backend(backend.interpreter(str(folder)), backend.FROM_SETUP)
        yield from _install(installed.python, gpu)
        yield from _warm_up(installed, folder)
        store.save("environment", {"folder": folder.name, "package": digest, "gpu": gpu})
        backend.remember(None)
        return installed
    finally:
        backend.stop_server()  # Windows deletes no folder in which a program runs
        _remove_unused()


def _remove_unused() -> None:
    in_use = backend.own_environment()
    for folder in store.state_folder().glob(_PREFIX + "*"):
        if folder != in_use:
            shutil.rmtree(str(folder), ignore_errors=True)


def _require_disk_space(folder: Path, megabytes: int) -> None:
    free = shutil.disk_usage(str(folder)).free // 10**6
    if free < megabytes:
        raise Problem(
            f"The backend needs about {megabytes:,} MB in {folder}, where {free:,} MB are free.\n\n"
            "Free some space, or set KLAYOUT_HOME to a folder on another disk."
        )


def _create_environment(folder: Path, pythons: List[str]) -> Steps[None]:
    title = "Step 1 of 3: creating the environment"
    failed = None
    for python in pythons:
        job = Job(title, [python, "-c", _IS_SUITABLE])
        yield job
        if job.last_line == "True":
            failed = Job(title, [python, "-m", "venv", "--clear", str(folder)])
            yield failed
            if failed.status == 0:
                return
    if failed:
        raise Problem(
            f"{failed.command[0]} could not create an environment.\n\n"
            "On Debian and Ubuntu, install the package python3-venv. Then try again.",
            failed.log,
        )
    raise Problem(
        "The backend needs a 64-bit Python, 3.10 or later, and none was found.\n\n"
        "Install one from python.org or with your system's package manager, and try again. "
        "If you have one, name it under Tools > OptiClear > Backend.",
        "Tried:\n" + "\n".join(pythons),
    )


class PipJob(Job):
    """An installation whose progress is the share of the expected download that pip has got through."""

    def __init__(self, command: List[str], expected_mb: int) -> None:
        super().__init__("Step 2 of 3: downloading and installing", command)
        self._expected_mb = expected_mb
        self._begun_mb = 0.0

    def read_line(self, line: str) -> None:
        super().read_line(line)
        size = _FILE_SIZE.search(line)
        if size:
            self.fraction = min(1.0, self._begun_mb / self._expected_mb)
            self._begun_mb += float(size.group(1)) * {"k": 1e-3, "M": 1, "G": 1e3}[size.group(2)]
            name = re.split(r"[\s/\\]", line.partition(".whl")[0])[-1].partition("-")[0]
            self.activity = f"Fetching {name} ({size.group(1)} {size.group(2)}B)"
        elif line.startswith("Collecting "):
            self.activity = "Looking up " + re.split(r"[^\w.-]", line.split()[1])[0]
        elif line.startswith("Installing collected packages"):
            self.fraction, self.activity = None, "Unpacking"


def _install(python: str, gpu: bool) -> Steps[None]:
    command = [python, "-m", "pip", "install", "--no-input", "--no-user", "--disable-pip-version-check"]
    command += [
        "--progress-bar=off",
        "--prefer-binary",
        "--only-binary=h5py,klayout,llvmlite,numba,numpy,scipy,shapely",
    ]
    job = PipJob(command + [".[optics,gpu]" if gpu else ".[optics]"], size_mb(gpu)[0])
    yield job
    if job.status != 0:
        errors = [line.strip() for line in job.lines if line.strip().startswith("ERROR")]
        cause = errors[-1] if errors else job.last_line
        raise Problem(
            f"The backend could not be installed: pip {describe_exit(job.status or 0)}.\n\n{cause[:300]}\n\n"
            "Check the network connection (behind a proxy, set HTTPS_PROXY) and the free disk space, "
            "then try again. What was already downloaded is reused.",
            job.log,
        )


def _warm_up(installed: Backend, folder: Path) -> Steps[None]:
    """Legalize an example. That proves the installation, and leaves the compiled code in its cache."""
    example = store.PACKAGE / "examples" / "bend.gds"
    arguments = ["legalize", str(example), f"--output={folder / 'example.gds'}", "--device=cpu"]
    arguments.append("--progress=json")
    job = BackendJob("Step 3 of 3: compiling, so that the first run is quick", installed, arguments)
    yield job
    job.require_verdict()
