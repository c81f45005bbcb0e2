"""Solved windows and fields on disk, so that an interrupted run resumes where it was.

A record is named after everything that decides it: the geometry, the rules, the options, and the code of
this package with the versions of what it runs on. A stale record is therefore never asked for. Records hold
plain data behind a checksum, and a damaged one counts as missing.
"""

import contextlib
import hashlib
import json
import os
import platform
import re
import threading
import time
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError

GRACE = 3.0  # seconds: a run that is over by then writes nothing

_MAGIC = b"opticlear-patch-2\n"
_RECORD = re.compile(r"[0-9a-f]{64}\.patch(\.[0-9]+)?")


@cache
def code_version() -> str:
    """A digest of all that could make the same window give another patch."""
    from importlib.metadata import version

    import klayout

    digest = hashlib.sha256(f"{klayout.__version__} {version('numba')} {np.__version__}".encode())
    digest.update(platform.machine().encode())
    digest.update(source_version().encode())
    return digest.hexdigest()


@cache
def source_version() -> str:
    """A digest of this package's code."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


class Checkpoint:
    """A folder of records, each of what JSON can hold, created only once the run has lasted a while."""

    def __init__(self, folder: str) -> None:
        self._folder = Path(folder)
        if self._folder.exists() and not self._folder.is_dir():
            raise InputError(f"The checkpoint {folder} is a file. Name a folder for it, or move the file.")
        self._resuming = self._folder.is_dir()
        self._due = time.monotonic() + GRACE
        self._waiting: list[tuple[bytes, bytes]] = []
        self._lock = threading.Lock()

    def load(self, key: bytes) -> Any:
        if not self._resuming:
            return None
        try:
            data = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, body = data[len(_MAGIC) :][:32], data[len(_MAGIC) + 32 :]
        if not data.startswith(_MAGIC) or checksum != hashlib.sha256(key + body).digest():
            return None
        return json.loads(zlib.decompress(body))

    def save(self, key: bytes, record: object) -> None:
        body = zlib.compress(json.dumps(record).encode(), 1)
        with self._lock:
            self._waiting.append((key, body))
            if time.monotonic() < self._due:
                return
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                while self._waiting:
                    self._write(*self._waiting.pop())
            except OSError as error:
                raise InputError(
                    f"Cannot write the checkpoint {self._folder}: {error.strerror}. "
                    "Choose another folder with --checkpoint, or run with --no-resume."
                ) from None

    def _write(self, key: bytes, body: bytes) -> None:
        path = self._path(key)
        draft = path.with_name(f"{path.name}.{os.getpid()}")
        draft.write_bytes(_MAGIC + hashlib.sha256(key + body).digest() + body)
        draft.replace(path)

    def _path(self, key: bytes) -> Path:
        return self._folder / f"{hashlib.sha256(code_version().encode() + key).hexdigest()}.patch"


def discard(folder: str) -> None:
    """Delete a checkpoint's records, and its folder if they were all it held."""
    with contextlib.suppress(OSError):
        for path in list(Path(folder).iterdir()):
            if _RECORD.fullmatch(path.name):
                path.unlink()
        Path(folder).rmdir()
