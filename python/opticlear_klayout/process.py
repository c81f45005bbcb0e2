"""Child processes that can be watched without blocking, and stopped with all their children."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from typing import Any, Callable, Dict, Generator, List, Mapping, Optional, TypeVar

import pya

from . import store
from .problem import Problem

T = TypeVar("T")

Steps = Generator["Job", None, T]
"""Work that yields each job that it needs run, and goes on once that job has ended."""

_INTERPRETER_VARIABLES = {
    "PYTHONHOME",
    "PYTHONPATH",
    "PYTHONEXECUTABLE",
    "PYTHONINSPECT",
    "PYTHONPLATLIBDIR",
    "PYTHONSTARTUP",
    "__PYVENV_LAUNCHER__",
    "PIP_PREFIX",
    "PIP_TARGET",
}
_LIBRARY_PATHS = ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "DYLD_FRAMEWORK_PATH")
_CREATE_NO_WINDOW = 0x08000000


def child_environment(inherited: Mapping[str, str], klayout_folder: str) -> Dict[str, str]:
    """The environment less whatever would make another Python load KLayout's modules or libraries."""
    environment = {name: value for name, value in inherited.items() if name not in _INTERPRETER_VARIABLES}
    own = os.path.join(os.path.realpath(klayout_folder), "")
    for name in _LIBRARY_PATHS:
        folders = environment.pop(name, "").split(os.pathsep)
        others = [f for f in folders if f and not os.path.join(os.path.realpath(f), "").startswith(own)]
        if others:
            environment[name] = os.pathsep.join(others)
    if environment.get("LC_ALL") in ("C", "POSIX"):  # KLayout's module would find no file with an accent
        del environment["LC_ALL"]
        environment["LC_CTYPE"] = "C"  # which Python turns into UTF-8, as it may not do with LC_ALL
    environment["PYTHON_COLORS"] = "0"
    environment.update(PYTHONUTF8="1", PYTHONIOENCODING="utf-8", PYTHONUNBUFFERED="1", PYTHONSAFEPATH="1")
    return environment


def environment() -> Dict[str, str]:
    """The environment for a child of this KLayout, which is also the one to run a foundry's deck."""
    folder = pya.Application.instance().inst_path()
    variables = child_environment(os.environ, folder)
    needs_script = any(variables.get(name, "") != os.environ.get(name, "") for name in _LIBRARY_PATHS)
    if not (needs_script and shutil.which("klayout")):  # that would be the script which sets those paths
        executables = (os.path.join(folder, name) for name in ("klayout", "klayout_app.exe"))
        for executable in filter(os.path.isfile, executables):
            variables.setdefault("OPTICLEAR_KLAYOUT", executable)
    return variables


def describe_exit(status: int) -> str:
    if status < 0:
        names = {number.value: number.name for number in signal.Signals}
        return f"was ended by signal {names.get(-status, -status)}"
    return f"stopped with exit status {status:#x}" if status > 255 else f"stopped with exit status {status}"


class Child:
    """A process that runs in a folder.

    Output goes to a file that `read` follows. A thread on a pipe would starve, since KLayout keeps
    the interpreter lock while it is idle.

    Attributes:
        status: The exit status, once `read` has seen it end.
    """

    def __init__(self, command: List[str], folder: str, stdin: int = subprocess.DEVNULL) -> None:
        """Raises OSError if the command cannot be started."""
        try:
            handle, path = tempfile.mkstemp(prefix="opticlear-", suffix=".log")
        except OSError as error:
            raise Problem(f"No temporary file can be written: {error}. Free some disk space.") from error
        self.command = command
        self.status: Optional[int] = None
        self._unfinished_line = b""
        detached: Dict[str, Any] = (
            {"creationflags": _CREATE_NO_WINDOW} if sys.platform == "win32" else {"start_new_session": True}
        )
        with contextlib.ExitStack() as cleanup, open(handle, "wb") as log:
            cleanup.callback(_remove, path)
            self._reader = cleanup.enter_context(open(path, "rb", buffering=0))
            _remove(path)  # where an open file can lose its name, not even a crash leaves it behind
            self._process = subprocess.Popen(
                command,
                bufsize=0,
                stdin=stdin,
                stdout=log,
                stderr=subprocess.STDOUT,
                cwd=folder,
                env=environment(),
                **detached,
            )
            if self._process.stdin is not None:
                cleanup.callback(self._process.stdin.close)
            self._cleanup = cleanup.pop_all()

    def send(self, line: str) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):  # it has ended, which `read` will find
            self._process.stdin.write(line.encode("utf-8") + b"\n")

    def read(self) -> List[str]:
        """The lines that it has printed since the last call."""
        if self.status is not None:
            return []
        self.status = self._process.poll()
        ending = b"" if self.status is None else b"\n"
        *lines, self._unfinished_line = (self._unfinished_line + self._reader.read() + ending).split(b"\n")
        if self.status is not None:
            self._cleanup.close()
        return [line.decode("utf-8", "replace").rstrip() for line in lines if line.strip()]

    def kill(self) -> None:
        """End it and its children, which write only to folders that are then discarded."""
        if self._process.poll() is None:
            with contextlib.suppress(OSError):
                if sys.platform == "win32":
                    command = ["taskkill", "/F", "/T", "/PID", str(self._process.pid)]
                    subprocess.call(command, creationflags=_CREATE_NO_WINDOW)
                else:
                    os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
            self._process.wait()
        self.read()


class Job:
    """A command that runs in the package's folder, and what it has printed.

    Attributes:
        title: What the job is for.
        activity: What it is doing now.
        fraction: The share that is done, or None if that is unknown.
        status: The exit status, once it has ended.
        failure: Why the command could not be started, if so. It then counts as ended.
    """

    def __init__(self, title: str, command: List[str]) -> None:
        self.title = title
        self.command = command
        self.activity = ""
        self.fraction: Optional[float] = None
        self.status: Optional[int] = None
        self.failure = ""
        self.lines: List[str] = []
        self._child: Optional[Child] = None

    @property
    def log(self) -> str:
        return "\n".join(["> " + subprocess.list2cmdline(self.command)] + self.lines[-200:])

    @property
    def last_line(self) -> str:
        return self.failure or (self.lines[-1].strip() if self.lines else "")

    def start(self) -> None:
        try:
            self._child = self.launch()
        except OSError as error:
            self.status, self.failure = 127, error.strerror or str(error)

    def launch(self) -> Child:
        return Child(self.command, str(store.PACKAGE))

    def poll(self) -> bool:
        """Take in new output, and tell whether the job has ended."""
        if self._child is None or self.status is not None:
            return True
        for line in self._child.read():
            self.read_line(line)
        if self.status is None:
            self.status = self._child.status
        return self.status is not None

    def read_line(self, line: str) -> None:
        self.lines.append(line)

    def stop(self) -> None:
        if self._child is not None and not self.poll():
            self._child.kill()
            self.poll()


def finish(steps: Steps[T], announce: Callable[[str], None] = lambda title: None) -> T:
    """Run each job to its end, blocking meanwhile. `announce` gets each new title."""
    title = ""
    try:
        while True:
            job = next(steps)
            if job.title != title:
                title = job.title
                announce(title)
            job.start()
            try:
                while not job.poll():
                    time.sleep(0.01)
            finally:
                job.stop()
    except StopIteration as end:
        return end.value
    finally:
        steps.close()


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):  # on Windows, not while a process holds the file
        os.remove(path)
