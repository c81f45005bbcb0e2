"""Solve windows and fields on the cores of this machine.

Threads are free to start, but part of each window is solved in Python, where threads take turns. A
worker process has no such limit, and costs a second and its own memory. So a run starts on threads, and adds
a worker each time that it has done enough work to pay for one. A field pays for one at once.

The workers are plain child processes on pipes, and end when their pipe does. No library's pool does as well.
`ProcessPoolExecutor` runs the caller's script again in each worker. Loky's workers start with the current
folder on their path, so a `pickle.py` among the user's files gets run. Those of both outlive a killed run.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import Context
from pathlib import Path
from threading import Lock
from typing import Any

from ...drc.rule import GridRules
from ...options import Device, Options
from ..window import Patch, Window

MARKERS_PER_WORKER = 1500  # about three seconds of solving

Solve = Callable[[Window, GridRules, Options, int], Patch]

_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def solve(window: Window, rules: GridRules, options: Options, threads: int) -> Patch:
    from ..solver.solve import solve_window

    return solve_window(window, rules, options, threads)


class Cores:
    """Solves `size` windows at a time, at least one of them in this process."""

    def __init__(self, size: int, solve: Solve) -> None:
        self.size, self._solve = size, solve
        self._pool = ThreadPoolExecutor(size)
        self._lock = Lock()
        self._workers: list[Worker] = []
        self._idle: list[Worker] = []
        self._here = self._markers = 0  # windows being solved in this process, and markers done anywhere
        self._lost = 0
        self._closed = False

    def submit(self, window: Window, rules: GridRules, options: Options, threads: int) -> Future[Patch]:
        return self._pool.submit(self._run, window, rules, options, threads)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._pool.submit(self._call, function, arguments)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        # Idle threads must be gone before `aside` can fork. Busy ones would hold up an interruption.
        self._pool.shutdown(wait=sys.exc_info()[0] is None and not self._here, cancel_futures=True)
        for worker in self._workers:
            worker.close()

    def _run(self, window: Window, rules: GridRules, options: Options, threads: int) -> Patch:
        # Each process would need a context of its own on the GPU.
        worker = self._take(options.device is not Device.CUDA)
        try:
            patch = worker.solve(window, rules, options, threads) if worker else None
            if worker and patch is None:
                # It is not used again. If the window itself is at fault, the error will come up here.
                worker = None
                self._take(False)
                if self._closed:
                    raise InterruptedError
            return patch or self._solve(window, rules, options, threads)
        finally:
            with self._lock:
                self._markers += len(window.markers)
                if worker:
                    self._idle.append(worker)
                else:
                    self._here -= 1

    def _call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        worker = None
        with self._lock:
            if self._idle:
                worker = self._idle.pop()
            elif self.size > 1 and self._lost <= self.size and not self._closed:
                self._workers.append(worker := Worker())
        result = worker.call(function, *arguments) if worker else None
        with self._lock:
            if worker and result is not None:
                self._idle.append(worker)
                return result
            self._lost += worker is not None
            if self._closed:
                raise InterruptedError
        # If the call itself is at fault, the error comes up here. It needs a dispatch of its own.
        return Context().run(function, *arguments)

    def _take(self, movable: bool) -> "Worker | None":
        """A worker for the next window, or None if that is to be solved in this process."""
        with self._lock:
            if movable and self._here and not self._closed:
                if self._idle:
                    return self._idle.pop()
                if len(self._workers) < min(self.size - 1, self._markers // MARKERS_PER_WORKER):
                    self._workers.append(Worker())
                    return self._workers[-1]
            self._here += 1
            return None


class Worker:
    """A child process that takes one call after another."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        # In an application that embeds Python, the executable is the application.
        if Path(sys.executable or "").name.lower().startswith("python"):
            with contextlib.suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-c", _SERVE, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                )

    def solve(self, window: Window, rules: GridRules, options: Options, threads: int) -> Patch | None:
        patch: Patch | None = self.call(solve, window, rules, options, threads)
        return patch

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The result, or None if the process has failed."""
        if self._process is None or self._process.stdin is None or self._process.stdout is None:
            return None
        try:
            pickle.dump((function, arguments), self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            self.close()
            return None

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            with contextlib.suppress(OSError), self._process:
                pass  # leaving the block closes the pipes, and waits


def serve() -> None:
    """A worker's life."""
    # Whatever a library prints must not get among the results.
    results = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with contextlib.suppress(EOFError):
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(function(*arguments), results)
            results.flush()
