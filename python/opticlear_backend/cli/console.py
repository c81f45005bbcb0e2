"""What the command says while it runs and when it ends: to a person, or to a program as JSON lines."""

import json
import shutil
import sys
import threading
import time
from collections.abc import Callable
from typing import TextIO

from .. import __version__

PROTOCOL = 1
_INTERVAL = 0.1  # seconds between updates within one stage
_PATIENCE = 0.5  # seconds before a terminal shows progress at all
_BAR = 20


class Console:
    """Prints the summary and errors, and no progress."""

    def __init__(self, quiet: bool = False, clock: Callable[[], float] = time.monotonic) -> None:
        self._quiet = quiet
        self._clock = clock
        self._lock = threading.Lock()
        self._started = self._shown = clock()
        self._stage = ""
        self._done = 0
        self._origin = (self._started, 0)  # when this pass of the stage was first seen, and at which step

    def progress(self, stage: str, done: int, total: int) -> None:
        """A `Progress` callback. Any thread may call it, as often as it likes."""
        with self._lock:
            now = self._clock()
            if stage != self._stage or done < self._done:
                self._origin = (now, done)
            due = now - self._shown >= _INTERVAL or (stage != self._stage and not total)
            self._stage, self._done = stage, done
            if due:
                self._shown = now
                since, first = self._origin
                known = first < done <= total and now - since >= 1
                self._show(
                    stage, done, total, (now - since) * (total - done) / (done - first) if known else None
                )

    def finish(self, status: int, summary: str, warnings: list[str]) -> None:
        self.clear()
        if status or not self._quiet:
            say(summary, sys.stdout)
        elif warnings:
            say("\n".join(warnings), sys.stderr)

    def fail(self, status: int, message: str) -> None:
        self.clear()
        say(f"opticlear: {message}", sys.stderr)

    def _show(self, stage: str, done: int, total: int, seconds_left: float | None) -> None:
        """Present one update."""

    def clear(self) -> None:
        """Remove the last update from view."""


class Terminal(Console):
    """Redraws one line on standard error. It uses no escape codes, so every console can show it."""

    _width = 0

    def _show(self, stage: str, done: int, total: int, seconds_left: float | None) -> None:
        if self._clock() - self._started < _PATIENCE:
            return
        line = f"{stage}..."
        if total:
            bar = "#" * (_BAR * min(done, total) // total)
            line = f"{stage} [{bar:<{_BAR}}] {done:,}/{total:,}"
        if seconds_left is not None:
            line += f", {duration(seconds_left)} left"
        line = line[: shutil.get_terminal_size().columns - 1]
        say(f"\r{line:<{self._width}}", sys.stderr, end="")
        self._width = len(line)

    def clear(self) -> None:
        if self._width:
            say(f"\r{'':<{self._width}}\r", sys.stderr, end="")
            self._width = 0


class JsonLines(Console):
    """Writes one event per line on standard output."""

    def __init__(self) -> None:
        super().__init__()
        self._send("start", protocol=PROTOCOL, version=__version__)

    def finish(self, status: int, summary: str, warnings: list[str]) -> None:
        self._send("done", status=status, summary=summary)

    def fail(self, status: int, message: str) -> None:
        super().fail(status, message)
        self._send("error", status=status, message=message)

    def _show(self, stage: str, done: int, total: int, seconds_left: float | None) -> None:
        left = None if seconds_left is None else round(seconds_left, 1)
        self._send("progress", stage=stage, done=int(done), total=int(total), seconds_left=left)

    def _send(self, event: str, **fields: object) -> None:
        say(json.dumps({"event": event, **fields}), sys.stdout)


def open_console(progress: str, quiet: bool) -> Console:
    if progress == "json":
        return JsonLines()
    if progress == "auto" and not quiet and sys.stderr is not None and sys.stderr.isatty():
        return Terminal()
    return Console(quiet)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 90 else f"{minutes // 60} h {minutes % 60} min"


_PLAIN = str.maketrans({"µ": "u", "²": "^2", "°": " deg", "×": "x", "→": "->"})
_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if chr(code) not in "\n\r"}


def say(text: str, stream: TextIO | None, end: str = "\n") -> None:
    """Print in any encoding. Names from a file cannot steer the terminal, and a closed pipe ends no run."""
    if stream is None:
        return
    text = text.translate(_CONTROLS)
    encoding = stream.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = text.translate(_PLAIN).encode(encoding, "backslashreplace").decode(encoding)
    try:
        stream.write(text + end)
        stream.flush()
    except OSError:
        pass
