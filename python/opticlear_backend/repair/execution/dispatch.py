"""Where windows and fields get solved: here or on a cluster, and kept for a resume."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import astuple, replace
from threading import Lock
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...drc.rule import GridRules
from ...geometry.edges import Edges, in_order
from ...options import Options, Symmetry
from ...outcome import EngineFigures
from ..window import Patch, Window
from .checkpoint import Checkpoint
from .local import Cores, solve

_current: ContextVar["Dispatch | None"] = ContextVar("dispatch", default=None)


class Call(NamedTuple):
    """A large piece of work. The arguments' `repr` tells all about them, and JSON can hold the result."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


def key_of(call: Call) -> bytes:
    return hashlib.sha256(
        f"{call.function.__module__} {call.function.__name__} {call.arguments!r}".encode()
    ).digest()


class Workers(Protocol):
    """Workers that solve windows, and take calls."""

    @property
    def size(self) -> int: ...

    def submit(self, window: Window, rules: GridRules, options: Options, threads: int) -> Future[Patch]: ...

    def call(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...

    def close(self) -> None: ...


class Dispatch:
    """The workers and the solved windows of one run."""

    def __init__(self, options: Options, workers: Workers) -> None:
        self.workers = workers
        self._checkpoint = Checkpoint(options.checkpoint) if options.checkpoint else None
        self._known: dict[bytes, Patch | Future[Patch]] = {}
        self._lock = Lock()

    def patches(
        self, windows: Iterable[Window], markers: int, rules: GridRules, options: Options
    ) -> Iterator[tuple[int, Patch]]:
        """Solve windows with so many `markers` in all, and yield each one's index and patch as it is done.

        Windows are drawn from `windows` only as workers come free, so few are in memory at a time.
        """
        cores = options.workers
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
            threads = max(1, round(cores * len(window.markers) / markers))
            with self._lock:
                found = self._known.get(key) or self._stored(key)
                found = self._known[key] = found or self.workers.submit(window, rules, options, threads)
            if isinstance(found, Patch):
                yield index, _moved(found, shift)
                continue
            running.setdefault(found, (key, []))[1].append((index, shift))
            while len(running) > 2 * self.workers.size:
                yield from finished()
        while running:
            yield from finished()

    def results(self, calls: Iterable[tuple[int, Call]]) -> Iterator[tuple[int, Any]]:
        """The results of numbered calls, in their order. Few calls and results are in memory at a time."""
        queue: deque[tuple[int, Future[Any]]] = deque()
        unsaved: dict[Future[Any], bytes] = {}

        def settle(busy: int, held: int) -> Iterator[tuple[int, Any]]:
            while True:
                while queue and queue[0][1] not in unsaved:
                    yield queue[0][0], queue.popleft()[1].result()
                if len(unsaved) <= busy and len(queue) <= held:
                    return
                for future in wait(unsaved, 1, FIRST_COMPLETED).done:
                    key, result = unsaved.pop(future), future.result()
                    if self._checkpoint:
                        self._checkpoint.save(key, result)

        for number, call in calls:
            key = key_of(call) if self._checkpoint else b""
            future: Future[Any] = Future()
            if self._checkpoint and (stored := self._checkpoint.load(key)) is not None:
                future.set_result(stored)
            else:
                future = self.workers.call(call.function, *call.arguments)
                unsaved[future] = key
            queue.append((number, future))
            yield from settle(self.workers.size, 4 * self.workers.size)
        yield from settle(0, 0)

    def _stored(self, key: bytes) -> Patch | None:
        if self._checkpoint is None or (record := self._checkpoint.load(key)) is None:
            return None
        removed, added = (np.array(rows, np.int64).reshape(-1, 4) for rows in record[:2])
        return Patch(removed, added, EngineFigures(*record[2]))

    def _keep(self, key: bytes, patch: Patch) -> Patch:
        self._known[key] = patch
        if self._checkpoint:
            self._checkpoint.save(key, [patch.removed.tolist(), patch.added.tolist(), astuple(patch.engine)])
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
