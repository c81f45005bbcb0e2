"""Where windows get solved: each distinct one once, here or on a cluster, and kept for a resume."""

import hashlib
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import replace
from threading import Lock
from typing import Protocol

import numpy as np

from ...drc.rule import GridRules
from ...geometry.edges import Edges, in_order
from ...options import Options, Symmetry
from ..window import Patch, Window
from .checkpoint import Checkpoint
from .local import Cores

_current: ContextVar["Dispatch | None"] = ContextVar("dispatch", default=None)


class Workers(Protocol):
    """Workers that solve windows."""

    @property
    def size(self) -> int: ...

    def submit(self, window: Window, rules: GridRules, options: Options, threads: int) -> Future[Patch]: ...

    def close(self) -> None: ...


def solve(window: Window, rules: GridRules, options: Options, threads: int) -> Patch:
    from ..solver.solve import solve_window

    return solve_window(window, rules, options, threads)


class Dispatch:
    """The workers and the solved windows of one run."""

    def __init__(self, options: Options, workers: Workers) -> None:
        self.workers = workers
        self._checkpoint = Checkpoint(options.checkpoint) if options.checkpoint else None
        self._known: dict[bytes, Patch | Future[Patch]] = {}
        self._lock = Lock()

    def patches(
        self, windows: Iterable[Window], count: int, rules: GridRules, options: Options
    ) -> Iterator[tuple[int, Patch]]:
        """Solve `count` windows, and yield each one's index and patch as it is done.

        Windows are drawn from `windows` only as workers come free, so few are in memory at a time.
        """
        threads = max(1, options.workers // count)
        symmetry = Symmetry.NONE if options.symmetry is Symmetry.NONE else Symmetry.AUTO
        options = replace(options, jobs=1, scheduler=None, checkpoint=None, symmetry=symmetry)
        running: dict[Future[Patch], tuple[bytes, list[tuple[int, Edges]]]] = {}

        def finished() -> Iterator[tuple[int, Patch]]:
            # The timeout lets Ctrl-C through on Windows.
            for future in wait(running, 1, FIRST_COMPLETED).done:
                key, users = running.pop(future)
                patch = self._keep(key, future.result())
                yield from ((index, _moved(patch, shift)) for index, shift in users)

        for index, window in enumerate(windows):
            window, shift = _normalized(window, rules)
            key = _key(window, rules, options)
            with self._lock:
                found = self._known.get(key) or (self._checkpoint.load(key) if self._checkpoint else None)
                found = self._known[key] = found or self.workers.submit(window, rules, options, threads)
            if isinstance(found, Patch):
                yield index, _moved(found, shift)
                continue
            running.setdefault(found, (key, []))[1].append((index, shift))
            while len(running) > 2 * self.workers.size:
                yield from finished()
        while running:
            yield from finished()

    def _keep(self, key: bytes, patch: Patch) -> Patch:
        self._known[key] = patch
        if self._checkpoint:
            self._checkpoint.save(key, patch)
        return patch


@contextmanager
def dispatching(options: Options) -> Iterator[Dispatch]:
    """The run's dispatch. The outermost caller opens it, and the calls within share it."""
    if (shared := _current.get()) is not None:
        yield shared
        return
    with ExitStack() as stack:
        workers: Workers
        if options.scheduler:
            from .cluster import Cluster

            workers = Cluster(options.scheduler)
        else:
            workers = Cores(options.workers, solve)
        stack.callback(workers.close)
        opened = Dispatch(options, workers)
        stack.callback(_current.reset, _current.set(opened))
        yield opened


def _normalized(window: Window, rules: GridRules) -> tuple[Window, Edges]:
    """The window moved to the origin with its rows in order, and the way back."""
    shift = np.tile([value - value % rules.grid for value in window.box[:2]], 2)
    rows = {
        name: in_order(each) - shift for name, each in vars(window).items() if isinstance(each, np.ndarray)
    }
    return replace(window, box=tuple((window.box - shift).tolist()), **rows), shift


def _key(window: Window, rules: GridRules, options: Options) -> bytes:
    digest = hashlib.sha256(repr((rules, options)).encode())
    for name, value in vars(window).items():
        if isinstance(value, np.ndarray):
            digest.update(f"{name} {value.shape}".encode() + value.tobytes())
        else:
            digest.update(f"{name} {value!r}".encode())
    return digest.digest()


def _moved(patch: Patch, shift: Edges) -> Patch:
    return replace(patch, removed=patch.removed + shift, added=patch.added + shift)
