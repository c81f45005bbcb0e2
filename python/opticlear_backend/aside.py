"""Work that runs on another core while the caller goes on.

KLayout's functions hold Python's lock, so a thread would gain nothing, and a new process would need longer to
start than the work takes. So the work goes to a fork of this process. That is safe only on Linux, with no
other thread at work, and in a program that we own. Anywhere else the work is done in place.
"""

import contextlib
import ctypes
import io
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from functools import cache
from itertools import accumulate
from typing import Any, NoReturn, TypeVar

import klayout.db as db

T = TypeVar("T")

MIN_VERTICES = 2000  # of a layer, from which its checks take longer than a fork
_PARENT_DEATH_SIGNAL = 1  # PR_SET_PDEATHSIG
_AS_TEXT: tuple[Any, ...] = (db.Box, db.EdgePair, db.Point, db.Polygon)

_spare: ContextVar[bool] = ContextVar("spare core", default=False)


@contextlib.contextmanager
def spare_core(present: bool) -> Iterator[None]:
    """Within the block, `aside` may fork."""
    token = _spare.set(present and sys.platform == "linux")
    try:
        yield
    finally:
        _spare.reset(token)


@contextlib.contextmanager
def aside(work: Callable[[], T], polygons: Iterable[db.Polygon]) -> Iterator[Callable[[], T]]:
    """Gives a function that returns the result. The work must change nothing, and may never be asked for.

    If the fork fails in any way, that function does the work itself, so an error comes up as it always does.

    Args:
        polygons: Those that the work is about, which tell whether it is worth a fork.
    """
    others = (thread for thread in threading.enumerate() if thread is not threading.current_thread())
    if not (_spare.get() and all(thread.daemon for thread in others) and _many(polygons)):
        yield cache(work)
        return
    with contextlib.ExitStack() as stack:
        pipe = None
        with contextlib.suppress(OSError):
            pipe = _fork(work, stack)

        def result() -> T:
            with contextlib.suppress(EOFError, pickle.UnpicklingError):
                if pipe:
                    return pickle.loads(pipe.read())  # type: ignore[no-any-return]
            return work()

        yield cache(result)


def _many(polygons: Iterable[db.Polygon]) -> bool:
    return any(count >= MIN_VERTICES for count in accumulate(polygon.num_points() for polygon in polygons))


def _fork(work: Callable[[], object], stack: contextlib.ExitStack) -> io.BufferedReader:
    reading, writing = os.pipe()
    pipe = stack.enter_context(open(reading, "rb"))  # noqa: SIM115
    # A signal that came between the fork and the child's first step would let it unwind our stack.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    try:
        if not (child := os.fork()):
            _child(work, writing)
        stack.callback(_end, child)
    finally:
        os.close(writing)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return pipe


def _child(work: Callable[[], object], writing: int) -> NoReturn:
    try:
        ctypes.CDLL(None).prctl(_PARENT_DEATH_SIGNAL, int(signal.SIGKILL))
        _spare.set(False)
        _Pickler(answer := io.BytesIO()).dump(work())
        with open(writing, "wb") as pipe:
            pipe.write(answer.getbuffer())
    finally:
        os._exit(0)


def _end(child: int) -> None:
    with contextlib.suppress(OSError):
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        for index, kind in enumerate(_AS_TEXT):
            if isinstance(value, kind):
                return _parsed, (index, kind.to_s(value))
        return NotImplemented


def _parsed(index: int, text: str) -> Any:
    return _AS_TEXT[index].from_s(text)
