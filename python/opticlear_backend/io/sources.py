"""Open an input file, and decode it if it is text."""

import codecs
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

from ..errors import InputError
from .atomic import PathLike

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
ARRAY_SUFFIXES = (*TEXT_SUFFIXES, ".npy", ".npz", ".png", ".mat", ".h5", ".hdf5", ".json")

_MAX_CHOICES = 20
_MARKS = (  # the UTF-32 marks begin with the UTF-16 ones
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SIGNATURES = (
    (b"version https://", "it is a Git LFS pointer (run git lfs pull)"),
    (b"PK\x03\x04", "it is a zip archive or a spreadsheet (unpack it, or save it as CSV)"),
    (b"\xd0\xcf\x11\xe0", "it is a spreadsheet (save it as CSV)"),
    (b"\x1f\x8b", "it is gzipped (unpack it)"),
    (b"\x93NUMPY", "it is a NumPy array (name it .npy)"),
    (b"\x89PNG", "it is a PNG image (name it .png)"),
    (b"\xff\xd8\xff", "it is a JPEG image (save it as PNG)"),
    (b"II*\0", "it is a TIFF image (save it as PNG)"),
    (b"MM\0*", "it is a TIFF image (save it as PNG)"),
    (b"\x89HDF", "it is an HDF5 file (name it .h5)"),
    (b"MATLAB 5.0 MAT", "it is a MATLAB file (name it .mat)"),
    (b"MATLAB 7.3 MAT", "it is a MATLAB file (name it .mat)"),
    (b"\x00\x06\x00\x02", "it is a GDS layout (name it .gds)"),
    (b"%SEMI-OASIS", "it is an OASIS layout (name it .oas)"),
)


@contextmanager
def opened(path: PathLike) -> Iterator[BinaryIO]:
    """An ordinary file, open for reading."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give a file.")
    if not os.path.isfile(path):
        if os.path.exists(path):
            raise InputError(f"{path} is a device or a pipe. Save its content in a file, and give that.")
        raise InputError(f"There is no file {path}. Check its name and its folder.")
    try:
        with open(path, "rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check its permissions.") from error


def describe(start: bytes) -> str:
    """What a file that starts like this is, as a clause for an error message."""
    if not start:
        return "it is empty"
    return next(
        (text for mark, text in _SIGNATURES if start.startswith(mark)), f"it starts with {start[:12]!r}"
    )


def is_dxf(start: bytes) -> bool:
    return bool(re.match(rb"AutoCAD Binary DXF|(\xef\xbb\xbf)?( *999\r?\n.*\n)*\s*0\s+SECTION", start))


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Decoders raise a dozen kinds of exception on damaged data, and document few."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"It is a damaged {kind} file ({str(error)[:100]}). Save it again.") from error


def read_text(path: PathLike, limit: int, way_out: str) -> str:
    """The text of a file of at most `limit` bytes, with plain line ends.

    A file in a legacy code page is read as Latin-1. That can misspell a title or a comment, but not a number.
    """
    with opened(path) as file:
        if os.fstat(file.fileno()).st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit // 2**20:,} MB. {way_out}")
        content = file.read()
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None) or _unmarked(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise InputError(
                f"{path} is not whole {encoding.upper()} text. Save it again as UTF-8."
            ) from error
        text = content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    text = text.rstrip("\0\x1a")  # padding, and the end mark of DOS
    if "\0" in text or content.startswith(tuple(mark for mark, _ in _SIGNATURES)):
        raise InputError(f"{path} is not the text that was expected: {describe(content)}. Check the file.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def _unmarked(content: bytes) -> str:
    """UTF-16 without a byte-order mark shows by a zero in every other byte."""
    head = content[:256]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 32:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def listed(choices: Iterable[str]) -> str:
    names = [name if name.isprintable() else repr(name) for name in choices]
    more = f" and {len(names) - _MAX_CHOICES} more" if len(names) > _MAX_CHOICES else ""
    return ", ".join(names[:_MAX_CHOICES]) + more
