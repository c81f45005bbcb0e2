"""Solve windows on the cores of this machine.

Threads are free to start, but part of each window is solved in Python, where threads take turns. A
worker process has no such limit, and costs a second and its own memory. So a run starts on threads, and adds
a worker each time that it has done enough work to pay for one.

The workers are plain child processes on pipes, and end when their pipe does. `ProcessPoolExecutor` would run
the caller's script again in each of them, and leave them behind if the run were killed.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from threading import Lock

from ...drc.rule import GridRules
from ...morphology.device import resolve
from ...options import Device, Options
from ..window import Patch, Window

MARKERS_PER_WORKER = 1500  # about three seconds of solving

Solve = Callable[[Window, GridRules, Options, int], Patch]

_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class Cores:
    """Solves `size` windows at a time, at least one of them in this process."""

    def __init__(self, size: int, solve: Solve) -> None:
        self.size, self._solve = size, solve
        self._pool = ThreadPoolExecutor(size)
        self._lock = Lock()
        self._workers: list[Worker] = []
        self._idle: list[Worker] = []
        self._here = self._markers = 0  # windows being solved in this process, and markers done anywhere
        self._closed = False

    def submit(self, window: Window, rules: GridRules, options: Options, threads: int) -> Future[Patch]:
        return self._pool.submit(self._run, window, rules, options, threads)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._pool.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()

    def _run(self, window: Window, rules: GridRules, options: Options, threads: int) -> Patch:
        # Each process would need a context of its own on the GPU.
        worker = self._take(resolve(options.device) is Device.CPU)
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
    """A child process that solves one window after another."""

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
        """The patch, or None if the process has failed."""
        if self._process is None or self._process.stdin is None or self._process.stdout is None:
            return None
        try:
            pickle.dump((window, rules, options, threads), self._process.stdin)
            self._process.stdin.flush()
            patch: Patch = pickle.load(self._process.stdout)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            self.close()
            return None
        return patch

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            with contextlib.suppress(OSError), self._process:
                pass  # leaving the block closes the pipes, and waits


def serve() -> None:
    """A worker's life."""
    # Whatever a library prints must not get among the patches.
    patches = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    from ..solver.solve import solve_window

    with contextlib.suppress(EOFError):
        while True:
            pickle.dump(solve_window(*pickle.load(sys.stdin.buffer)), patches)
            patches.flush()
