"""The `opticlear` command, and the one place that decides its exit status."""

import argparse
import contextlib
import ctypes
import gc
import locale
import logging
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from enum import IntEnum
from typing import NoReturn

from ..errors import InputError
from . import signals
from .console import Console, open_console, say
from .parser import checkpoint_of, parse


class Status(IntEnum):
    CLEAN = 0
    VIOLATIONS = 1
    BAD_INPUT = 2
    CRASH = 3


_OUT_OF_MEMORY = (
    "The memory ran out. Work on less at a time with --cell or --region, use fewer --jobs, "
    "or give a larger --pixel."
)


def run() -> NoReturn:
    """The process's entry point."""
    # Importing Numba creates a few hundred thousand lasting objects, which the collector would rescan.
    gc.set_threshold(200_000, 20, 20)
    # Nothing here gains from BLAS threads, and idle ones spin on the cores that the repair needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _trap_native_exit()
    _align_locale()
    try:
        signals.install()
        if sys.argv[1:] == ["serve"]:
            from .serve import serve

            status = serve(main)
        else:
            status = main(sys.argv[1:])
        signals.ignore()
    except KeyboardInterrupt:  # a second one, while the first was being reported
        status = 128 + (signals.received() or signal.SIGINT)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, AttributeError):
            stream.flush()
    # Every file is closed by now. A normal exit would spend time on freeing Numba's compiler, and after
    # an interruption it would wait for threads that are still inside compiled code.
    os._exit(status)


def _trap_native_exit() -> None:
    """OpenBLAS and LLVM call exit(1) on a fatal error. `run` never calls exit, so any call is a crash."""
    if sys.platform != "win32":
        libc = ctypes.CDLL(None)
        with contextlib.suppress(AttributeError):
            libc["__cxa_atexit"](libc["_exit"], ctypes.c_void_p(int(Status.CRASH)), None)


def _align_locale() -> None:
    """Under LC_ALL=C, Python takes paths for UTF-8, but KLayout follows the locale and loses the accents."""
    if sys.getfilesystemencoding() == "utf-8" and locale.setlocale(locale.LC_CTYPE) in ("C", "POSIX"):
        with contextlib.suppress(locale.Error):
            locale.setlocale(locale.LC_CTYPE, "C.UTF-8")


def main(words: Sequence[str]) -> int:
    """Run one command and return its exit status. Nothing is raised."""
    console, checkpoint = Console(), None
    try:
        try:
            arguments = parse(words)
        except SystemExit as request:
            return Status.BAD_INPUT if request.code else Status.CLEAN
        checkpoint = checkpoint_of(arguments)
        if "progress" in arguments:
            console = open_console(arguments.progress, arguments.quiet)
            logging.basicConfig(format="%(message)s", level=logging.ERROR)
            logging.getLogger("opticlear_backend").setLevel("INFO" if arguments.verbose else "ERROR")
        return _dispatch(arguments, console)
    except BaseException as error:  # Python's own status for a crash is 1, which means something else here
        signals.ignore()
        console.clear()
        status, message = _explain(error)
        if status > 128 and checkpoint is not None and os.path.isdir(checkpoint):
            message += f" The same command will resume from {checkpoint}."
        console.fail(status, message)
        return status


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, InputError):
        return Status.BAD_INPUT, str(error)
    if isinstance(error, MemoryError) or "std::bad_alloc" in str(error):
        return Status.BAD_INPUT, _OUT_OF_MEMORY
    # An interruption that passes through compiled code can come out as any other exception.
    if isinstance(error, KeyboardInterrupt) or signals.received():
        return 128 + (signals.received() or signal.SIGINT), "Interrupted. No output was written."
    say(traceback.format_exc(), sys.stderr)
    return Status.CRASH, (
        f"Internal error ({type(error).__name__}: {error}). "
        "Run 'opticlear doctor' to check the installation. If that passes, please report this."
    )


def _dispatch(arguments: argparse.Namespace, console: Console) -> Status:
    if arguments.command == "doctor":
        from .doctor import doctor

        return Status.CLEAN if doctor(arguments.json) else Status.BAD_INPUT
    if arguments.command == "rules":
        from .listing import list_rules

        list_rules(arguments)
        return Status.CLEAN

    from .work import run_job

    clean, summary, warnings = run_job(arguments, console.progress)
    status = Status.CLEAN if clean else Status.VIOLATIONS
    console.finish(status, summary, warnings)
    return status
