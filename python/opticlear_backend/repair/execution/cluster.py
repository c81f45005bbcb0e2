"""Solve windows and fields on a Dask cluster.

Dask raises asyncio's `TimeoutError`, which before Python 3.11 is not the built-in one.
"""

import asyncio
import contextlib
import logging
import pickle
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from ...drc.rule import GridRules
from ...errors import InputError
from ...options import Options
from ..window import Patch, Window
from .checkpoint import source_version
from .local import solve

CONNECT_SECONDS = 10.0
WORKER_SECONDS = 60.0  # workers are often started just before the run

_INSTALL = 'Install the extra from the OptiClear folder: pip install ".[dask]".'


def _call_remotely(call: bytes, version: str) -> Any:
    # A worker can join at any time, so each task makes sure that it gives what a local run would.
    if source_version() != version:
        raise InputError("A Dask worker has another version of OptiClear. Install this one on every worker.")
    function, arguments = pickle.loads(call)
    return function(*arguments)


class Cluster:
    """A scheduler's workers. The scheduler gives the windows of a lost worker to the others."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(f"--scheduler needs Dask, which is not installed. {_INSTALL}") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._address = address
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, asyncio.TimeoutError, ValueError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address!r} ({error}). Start one with 'dask scheduler' "
                "and give the address that it prints, such as tcp://10.0.0.5:8786."
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except (TimeoutError, asyncio.TimeoutError):
            self.close()
            raise InputError(
                f"The Dask scheduler at {address} has no workers. Start some with 'dask worker {address}'."
            ) from None
        self.size = max(1, sum(self._client.nthreads().values()))

    def submit(self, window: Window, rules: GridRules, options: Options, threads: int) -> Future[Patch]:
        return self.call(solve, window, rules, options, 1)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self._client.status != "running":
            raise self._explained(ConnectionError())
        call = pickle.dumps((function, arguments))  # or Dask would search each tuple for tasks
        remote = self._client.submit(_call_remotely, call, source_version(), pure=False)
        local: Future[Any] = Future()

        def deliver(_: object) -> None:
            try:
                local.set_result(remote.result())
            except BaseException as error:  # whatever it is, the run must not wait for ever
                local.set_exception(self._explained(error))

        remote.add_done_callback(deliver)
        return local

    def close(self) -> None:
        with contextlib.suppress(OSError, asyncio.TimeoutError):
            self._client.close(timeout=CONNECT_SECONDS)

    def _explained(self, error: BaseException) -> BaseException:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        again = "Then run the same command again: it resumes from what is already solved."
        if isinstance(error, KilledWorker):
            return InputError(
                f"Several Dask workers died on one task. See their logs, or give them more memory. {again}"
            )
        if isinstance(error, ImportError):
            return InputError(f"A Dask worker cannot load OptiClear ({error}). {_INSTALL}")
        if isinstance(error, CancelledError | OSError | asyncio.TimeoutError):
            return InputError(
                f"The Dask scheduler at {self._address} was lost. Start it and its workers. {again}"
            )
        return error
