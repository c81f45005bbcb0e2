"""Read a two-dimensional array from text, .npy, .npz or .png. Nothing is ever unpickled."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import bounds
from ..errors import InputError
from .atomic import PathLike
from .sources import describe, opened, read_text
from .tables import parse_table

Values = NDArray[np.float64]

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_NPY, _NPZ, _PNG = b"\x93NUMPY", b"PK", b"\x89PNG"


def is_array_file(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (*_TEXT_SUFFIXES, ".npy", ".npz", ".png")


def is_image(path: PathLike) -> bool:
    with opened(path) as file:
        return file.read(len(_PNG)) == _PNG


def read_array(path: PathLike, key: str | None = None) -> Values:
    """The finite values in a file, in its own order of axes. An image gives 0 for black and 1 for white.

    Args:
        path: The file.
        key: Which array of an .npz file, if it holds several that could be meant.
    """
    is_text = Path(path).suffix.lower() in _TEXT_SUFFIXES
    with opened(path) as file:
        start = file.read(16)
        file.seek(0)
        with _naming(path):
            if start.startswith(_NPZ) and not is_text:
                return checked(_read_npz(file, key))
            if key is not None:
                raise InputError("Only an .npz file has named arrays. Leave out --array-key.")
            if start.startswith((_NPY, _PNG)):
                return checked(_read_npy(file) if start.startswith(_NPY) else _read_png(file))
            if not is_text:
                cause = "it is a pickle, which could run code" if start[:1] == b"\x80" else describe(start)
                raise InputError(
                    f"It is no array: {cause}. Save the array with numpy.save, or as CSV or PNG."
                )
    text = read_text(path, bounds.MAX_TEXT_ARRAY_BYTES, "Save the array as .npy.")
    with _naming(path):
        return checked(parse_table(text))


def checked(array: ArrayLike) -> Values:
    """Any array of finite real numbers that has two axes, apart from axes of length 1."""
    try:
        values = np.asanyarray(array)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"It is not an array of numbers ({error}). Give a 2D NumPy array.") from error
    _check_form(values.shape, values.dtype)
    values = values.reshape(_plane(values.shape))
    faulty = np.ma.getmaskarray(values) | ~np.isfinite(np.ma.getdata(values))
    if values.dtype.kind == "c":
        faulty |= np.ma.getdata(values).imag != 0
    if faulty.any():
        first, second = np.unravel_index(faulty.argmax(), faulty.shape)
        raise InputError(
            f"The value at [{first}, {second}] is {values[first, second]}. Give a finite real number."
        )
    return np.asarray(values.real, np.float64)


def _plane(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(shape if len(shape) <= 2 else (length for length in shape if length != 1))


def _check_form(shape: Sequence[int], dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biufc":
        what = (
            "Python objects, and unpickling them could run code" if dtype.hasobject else f"the type {dtype}"
        )
        raise InputError(f"The array holds {what}. Save plain numbers, such as array.astype(float).")
    if len(_plane(shape)) != 2 or min(_plane(shape)) < 2:
        raise InputError(
            f"The array has the shape {tuple(shape)}. Give two axes of at least 2 values each: "
            "reshape a flat list, or take one slice of a volume."
        )
    if math.prod(shape) > bounds.MAX_ARRAY_CELLS:
        raise InputError(
            f"The array has the shape {tuple(shape)}, and the limit is {bounds.MAX_ARRAY_CELLS:,} values. "
            "Use a coarser pitch, or convert it in parts."
        )


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


@contextmanager
def _decoding(kind: str) -> Iterator[None]:
    """Decoders raise a dozen kinds of exception on damaged data, and document few."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"It is a damaged {kind} file ({str(error)[:100]}). Save it again.") from error


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    is_first = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (
        np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    )(file)
    return shape, dtype


def _read_npy(file: IO[bytes]) -> NDArray[Any]:
    with _decoding(".npy"):
        _check_form(*_npy_header(file))
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _read_npz(file: IO[bytes], key: str | None) -> NDArray[Any]:
    import zipfile

    with _decoding(".npz"), zipfile.ZipFile(file) as archive:
        shapes = {}
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as member:
                    shapes[name.removesuffix(".npy")] = _npy_header(member)[0]
        if not shapes:
            raise InputError("The archive holds no arrays. Save it with numpy.savez.")
        planes = [name for name, shape in shapes.items() if len(_plane(shape)) == 2] or list(shapes)
        if key is None and len(planes) == 1:
            key = planes[0]
        if key not in shapes:
            cause = "It holds several arrays" if key is None else f"It has no array {key!r}"
            choices = ", ".join(f"{name!r} {shape}" for name, shape in shapes.items())
            raise InputError(f"{cause}. Choose one with --array-key: {choices}.")
        with archive.open(f"{key}.npy") as member:
            return _read_npy(member)


def _read_png(file: IO[bytes]) -> Values:
    from PIL.PngImagePlugin import PngImageFile

    with _decoding("PNG"):
        image = PngImageFile(file)
        _check_form((image.height, image.width), np.dtype(np.uint8))
        image.verify()  # loading alone skips the checksums of the pixel data
        file.seek(0)
        image = PngImageFile(file)
        if image.mode.startswith("I"):
            return np.asarray(image) / 65535
        pixels = np.asarray(image.convert("RGBA"))
    for faulty, what, remedy in (
        (pixels[..., 3] != 255, "transparent, so its density is unknown", "without transparency"),
        (np.ptp(pixels[..., :3], axis=2) > 2, "coloured, and a colour map hides the density", "in gray"),
    ):
        if faulty.any():
            row, column = np.unravel_index(faulty.argmax(), faulty.shape)
            raise InputError(
                f"The pixel in row {row + 1}, column {column + 1} is {what}. Save the image {remedy}."
            )
    return pixels[..., 1] / 255
