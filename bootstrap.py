#!/usr/bin/env python3
"""Set up OptiClear in .venv, next to this file, and try it.

    python3 bootstrap.py demo             install, then legalize an example device into build/demo
    python3 bootstrap.py test [ARGS...]   install with the test tools, then run pytest with ARGS, or all tests

Either can be run again at any time. It installs only if something changed or was interrupted.
"""

from __future__ import annotations

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / ("python.exe" if os.name == "nt" else "python")

# The tests drive the real KLayout application and a real browser. Program: its Debian package.
TEST_PROGRAMS = {"klayout": "klayout", "Xvfb": "xvfb", "xauth": "xauth", "chromium": "chromium", "git": "git"}


def run(*command: object, remedy: str = "") -> None:
    words = [str(word) for word in command]
    print("$", " ".join(shlex.quote(word.replace(f"{ROOT}{os.sep}", "")) for word in words), flush=True)
    status = subprocess.call(words, cwd=ROOT)
    if status:
        if remedy:
            print(remedy, file=sys.stderr)
        sys.exit(status)


def succeeds(*command: object, folder: Path | None = None) -> bool:
    try:
        return (
            subprocess.run([str(word) for word in command], capture_output=True, cwd=folder).returncode == 0
        )
    except OSError:
        return False


def install(extra: str, lazily: bool = False) -> None:
    """Compiling every module of torch and its kin takes long, so `lazily` leaves each to its first use."""
    stamp = VENV / f"opticlear-{extra}.stamp"
    wanted = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if not succeeds(PYTHON, "-m", "pip", "--version"):
        remedy = "Python cannot create environments. On Debian or Ubuntu: sudo apt install python3-venv"
        run(sys.executable, "-m", "venv", "--clear", VENV, remedy=remedy)
    elif stamp.is_file() and stamp.read_text() == wanted:
        return
    remedy = "The installation failed, for the reason that pip gives above. Run this again to go on with it."
    flags = ["--quiet", *["--no-compile"] * lazily]
    run(PYTHON, "-m", "pip", "install", *flags, "--editable", f".[{extra}]", remedy=remedy)
    stamp.write_text(wanted)


def install_test_programs() -> None:
    missing = [package for program, package in TEST_PROGRAMS.items() if not shutil.which(program)]
    if not missing:
        return
    if shutil.which("apt-get") and (os.geteuid() == 0 or succeeds("sudo", "-n", "true")):
        apt = [*(["sudo"] if os.geteuid() else []), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        print("Installing for the tests:", " ".join(missing), flush=True)
        subprocess.call([*apt, "update"])
        if succeeds(*apt, "install", "--yes", "--no-install-recommends", *missing):
            return
    print(f"Tests that need {', '.join(missing)} will be skipped.", file=sys.stderr)
    print(f"To run them on Debian: sudo apt install {' '.join(missing)}", file=sys.stderr)


def demo() -> None:
    install("optics")
    folder = Path("build", "demo")
    (ROOT / folder).mkdir(parents=True, exist_ok=True)
    layout, page = folder / "bend.gds", folder / "bend.html"
    print("The first run compiles the repair code. Later runs reuse it.", flush=True)
    run(PROGRAMS / "opticlear", "legalize", Path("examples", "bend.gds"), "-o", layout, "--html", page)
    print(f"\nOpen {ROOT / page} in a browser to review the changes.")
    print(f"The command is {PROGRAMS / 'opticlear'}")


def compile_repair() -> None:
    """Once, or each test process would do it for itself."""
    with tempfile.TemporaryDirectory() as folder:
        words = "legalize", ROOT / "examples" / "bend.gds", "-o", Path(folder, "bend.gds")
        succeeds(PYTHON, "-m", "opticlear_backend", *words, folder=ROOT / "python")


def test(arguments: list[str]) -> None:
    with ThreadPoolExecutor(2) as pool:
        programs = pool.submit(install_test_programs)
        fresh = not (VENV / "opticlear-dev.stamp").is_file()
        install("optics", lazily=True)
        if fresh:
            pool.submit(compile_repair)
        install("dev", lazily=True)
        if fresh:
            succeeds(PYTHON, "-c", "import kornia, triton")  # which compiles their modules
        programs.result()
    run(
        PYTHON, "-m", "pytest", *(arguments or ["--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"])
    )


def main(words: list[str]) -> None:
    if sys.version_info < (3, 10):
        sys.exit(f"OptiClear needs Python 3.10 or later, and this is {sys.version.split()[0]}.")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or every later start would compile its imports again
    if words == ["demo"]:
        demo()
    elif words[:1] == ["test"]:
        test(words[1:])
    else:
        print(__doc__)
        sys.exit(0 if words in (["-h"], ["--help"]) else 2)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
