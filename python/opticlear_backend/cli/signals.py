"""Ctrl-C and SIGTERM: exceptions during the work, and ignored once the output is being put in place."""

import _thread
import signal
import sys
import threading
from typing import Any


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised so that temporary files and child processes are cleaned up as after Ctrl-C."""


_received: int | None = None
_installed: list[signal.Signals] = []


def install() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)
            _installed.append(number)
    sys.unraisablehook = _raise_again


def received() -> int | None:
    """The last signal that asked the run to stop."""
    return _received


def ignore() -> None:
    """From here on the run ends by itself, so that its status tells the truth about its files."""
    for number in _installed:
        signal.signal(number, signal.SIG_IGN)


def resume() -> None:
    """Undo `ignore`, for the next command of the same process."""
    for number in _installed:
        signal.signal(number, _stop)


def _stop(number: int, frame: object) -> None:
    global _received
    _received = number
    raise KeyboardInterrupt if number == signal.SIGINT else Terminated


def _raise_again(unraisable: Any) -> None:
    """Python drops an exception that is raised in a callback from C, and Numba's compiler makes many."""
    if _received is not None and isinstance(unraisable.exc_value, KeyboardInterrupt):
        threading.Timer(0.02, _thread.interrupt_main, [_received]).start()
    else:
        sys.__unraisablehook__(unraisable)
