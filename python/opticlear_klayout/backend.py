"""Finding the Python that has the backend, and talking to it."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any, Dict, List, NamedTuple, Optional, Set

from . import store
from .problem import BackendProblem, Problem
from .process import Child, Job, Steps, describe_exit

VARIABLE = "OPTICLEAR_PYTHON"
FROM_VARIABLE = f"named by {VARIABLE}"
FROM_CHOICE = "that you chose"
FROM_SETUP = "that OptiClear set up"
FROM_CHECKOUT = "in the package's .venv"
MARKERS = "markers.lyrdb"

_PROTOCOL = 1
_BAD_INPUT = 2

_serving: List[Child] = []  # at most one


class Backend(NamedTuple):
    """A Python, and how it was found, in words that follow "the Python"."""

    python: str
    origin: str

    def command(self, *arguments: str) -> List[str]:
        return [self.python, "-m", "opticlear_backend", *arguments]


def interpreter(path: str) -> str:
    """The executable meant by a path, a command's name or an environment's folder.

    Links are not followed: an environment's Python is a link to one that lacks its packages.
    """
    path = os.path.expanduser(path.strip().strip('"'))
    if os.path.isdir(path):
        names = ("Scripts/python.exe", "python.exe") if sys.platform == "win32" else ("bin/python", "python")
        inside = [os.path.join(path, name) for name in names]
        path = next(filter(os.path.lexists, inside), inside[0])
    return os.path.abspath(shutil.which(path) or path)


def own_environment() -> Optional[Path]:
    """The environment of the last set-up that ran to its end."""
    name = store.load("environment").get("folder")
    folder = store.state_folder() / str(name)
    return folder if name and folder.is_dir() else None


def find() -> Optional[Backend]:
    """The first Python that is configured. One that is broken is reported later, not passed over."""
    places = (
        (os.environ.get(VARIABLE, "").strip(), FROM_VARIABLE),
        (store.load("backend").get("python"), FROM_CHOICE),
        (own_environment(), FROM_SETUP),
        ((store.PACKAGE / ".venv").is_dir() and store.PACKAGE / ".venv", FROM_CHECKOUT),
    )
    return next((Backend(interpreter(str(path)), origin) for path, origin in places if path), None)


def remember(python: Optional[str]) -> None:
    store.save("backend", {"python": python})


def probe(backend: Backend) -> Steps[None]:
    """Make sure that the backend starts. A Python without it exits with 1, as for violations."""
    job = Job("Starting the backend", backend.command("--version"))
    yield job
    if job.status != 0 or not any(line.startswith("opticlear ") for line in job.lines):
        raise broken(backend, job)


def switches(backend: Backend) -> Steps[Set[str]]:
    """The names of the options that take no value, from the backend's own help."""
    job = Job("Starting the backend", backend.command("legalize", "--help"))
    yield job
    if job.status != 0 or not any(line.startswith("usage: opticlear") for line in job.lines):
        raise broken(backend, job)
    return set(re.findall(r"^  (?:-\w, )?--([a-z-]+)(?:  |$)", "\n".join(job.lines), re.MULTILINE))


def broken(backend: Backend, job: Job) -> BackendProblem:
    """Explain a job that ended without an answer."""
    subject = f"The Python {backend.origin}, {backend.python},"
    if backend.origin == FROM_VARIABLE:
        remedy = f"Point {VARIABLE} at a Python that has OptiClear, or unset it, and start KLayout again."
    else:
        remedy = "Set the backend up again, or choose another Python, under Tools > OptiClear > Backend."
    if job.failure:
        cause = f"{subject} cannot be started: {job.failure}."
    elif "No module named opticlear_backend" in job.last_line:
        cause = f"{subject} does not have the OptiClear backend."
        remedy += (
            f'\n\nTo add it to that Python:\n"{backend.python}" -m pip install "{store.PACKAGE}[optics]"'
        )
    elif job.status == 0:
        cause = f"{subject} does not answer as the OptiClear backend does."
    else:
        cause = f"The backend crashed: it {describe_exit(job.status or 0)}. It ran in {backend.python}."
        if job.last_line:
            cause += f"\n\nIts last words: {job.last_line[:300]}"
        if job.status == -9:
            remedy = "The system does that when memory runs out. Close other programs, or try a smaller area."
    return BackendProblem(cause, remedy, job.log)


def _server(backend: Backend) -> Child:
    """The process that stays alive between commands. It ends when KLayout does, which closes its input."""
    command = backend.command("serve")
    for child in _serving:
        child.read()
        if child.status is None and child.command == command:
            return child
    stop_server()
    # Windows could not update the package while a process ran in its folder.
    _serving.append(Child(command, os.path.dirname(backend.python), subprocess.PIPE))
    return _serving[0]


def stop_server() -> None:
    while _serving:
        _serving.pop().kill()


class BackendJob(Job):
    """A command for the live backend, followed through its events. Stopping it ends that process."""

    def __init__(self, title: str, backend: Backend, arguments: List[str]) -> None:
        super().__init__(title, backend.command(*arguments))
        self.activity = "Starting"
        self._backend = backend
        self._arguments = arguments
        self._events: Dict[str, Dict[str, Any]] = {}

    def launch(self) -> Child:
        server = _server(self._backend)
        server.send(json.dumps(self._arguments))
        return server

    def read_line(self, line: str) -> None:
        event = json_object(line)
        if "event" not in event:
            super().read_line(line)
            return
        self._events[event["event"]] = event
        if event["event"] == "exit":
            self.status = event["status"]
        if event["event"] == "progress":
            done, total, left = event["done"], event["total"], event.get("seconds_left")
            self.fraction = done / total if done and total else None  # an empty bar looks stuck
            self.activity = event["stage"].capitalize() + (f": {done:,} of {total:,}" if total > 1 else "")
            if left is not None and left >= 2:
                self.activity += (
                    f", about {left:.0f} s left" if left < 100 else f", about {left / 60:.0f} min left"
                )

    def require_verdict(self) -> None:
        """Raise the reason, unless a command with `--progress=json` ran to its end."""
        answered = self.status in (0, 1) and self._events.get("done", {}).get("status") == self.status
        if not answered or self._is_of_another_version():
            raise self.problem()

    def problem(self) -> Problem:
        """Why the command gave no answer: in the backend's own words, if it had any."""
        if self._is_of_another_version():
            return BackendProblem(
                f"The backend in {self._backend.python} is of another version than this package.",
                "Update the package, or set the backend up again under Tools > OptiClear > Backend.",
                self.log,
            )
        if "error" in self._events:
            return Problem(self._events["error"]["message"], "" if self.status == _BAD_INPUT else self.log)
        start = next((i for i, line in enumerate(self.lines) if line.startswith("opticlear")), None)
        if self.status == _BAD_INPUT and start is not None:
            return Problem("\n".join(self.lines[start:]).partition(": ")[2], self.log)
        return broken(self._backend, self)

    def _is_of_another_version(self) -> bool:
        protocol = self._events.get("start", {}).get("protocol", _PROTOCOL)
        return protocol != _PROTOCOL or any("invalid choice: 'serve'" in line for line in self.lines)


def report_of(title: str, backend: Backend, arguments: List[str], folder: Path) -> Steps[Dict[str, Any]]:
    """Run `legalize` or `check` to its verdict and return its report. Its markers are left in the folder."""
    report = folder / "report.json"
    files = [f"--report={report}", f"--markers={folder / MARKERS}"]
    job = BackendJob(title, backend, [*arguments, *files, "--progress=json"])
    yield job
    job.require_verdict()
    return json.loads(report.read_text(encoding="utf-8"))


def json_object(text: str) -> Dict[str, Any]:
    """The object that `text` spells, or an empty one."""
    try:
        content = json.loads(text)
    except ValueError:
        return {}
    return content if isinstance(content, dict) else {}
