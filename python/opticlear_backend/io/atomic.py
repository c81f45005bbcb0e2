"""Output that is whole or absent: written under another name, then renamed."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError

PathLike = str | os.PathLike[str]

_NAME_TAIL = 40  # characters of the name that a temporary file keeps, so that it has the same suffixes


def same_file(first: PathLike, second: PathLike) -> bool:
    """Whether two paths name one file, through links too. Neither has to exist."""
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))


def check_writable(path: PathLike) -> None:
    """Refuse a place that cannot be written, before the work and not after it."""
    with _as_input_error(path):
        _reserve(_target(path), Path(path).name).unlink()


@contextmanager
def staged(path: PathLike) -> Iterator[Path]:
    """Give a temporary file to write, which replaces `path` if the block ends without an exception."""
    with _as_input_error(path):
        target = _target(path)
        temporary = _reserve(target, Path(path).name)
        try:
            yield temporary
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())  # some file systems report a full disk only now
            with suppress(OSError):
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with staged(path) as temporary:
        temporary.write_bytes(text.encode("utf-8", "backslashreplace"))


def _target(path: PathLike) -> Path:
    """The file to replace. A link stays a link."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is a device or a pipe. Give the name of an ordinary file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only. Give another name, or make it writable.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Create it first.")
    return target


def _reserve(target: Path, name: str) -> Path:
    temporary = target.with_name(f".unfinished-{os.urandom(4).hex()}-{name[-_NAME_TAIL:]}")
    temporary.touch(exist_ok=False)
    return temporary


@contextmanager
def _as_input_error(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a folder that you may write to and that has room. Earlier files are unchanged."
        ) from error
