"""Read the values in a file of text, an image or a file of arrays. Nothing is ever unpickled."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from .. import bounds
from ..errors import InputError
from .atomic import PathLike
from .containers import HDF5, read_hdf5, read_json, read_matlab, read_npy, read_npz
from .planes import Plane, Values, check_form, plane_of, wrong_shape
from .sources import ARRAY_SUFFIXES, TEXT_SUFFIXES, decoding, describe, opened, read_text
from .tables import parse_table

_NPY, _NPZ, _PNG = b"\x93NUMPY", b"PK", b"\x89PNG"
_MATLAB_HEADER = 512  # bytes before the HDF5 of v7.3
_OPAQUE = 230  # of 255: what lies behind then cannot turn black or white into the other


def is_array_file(path: PathLike) -> bool:
    return Path(path).suffix.lower() in ARRAY_SUFFIXES


def read_array(path: PathLike, key: str | None = None) -> Values:
    """The values of `read_plane`, which must not be a single row."""
    values = read_plane(path, key).values
    with naming(path):
        if min(values.shape) < 2:
            raise wrong_shape(values.shape)
    return values


def read_plane(path: PathLike, key: str | None = None) -> Plane:
    """The values in a file, in its own order of axes. An image gives 0 for black and 1 for white.

    Args:
        path: The file.
        key: Which array, if the file holds several that could be meant.
    """
    suffix = Path(path).suffix.lower()
    is_text = suffix in TEXT_SUFFIXES
    with opened(path) as file, naming(path):
        start = file.read(_MATLAB_HEADER + len(HDF5))
        file.seek(0)
        if start.startswith(_NPZ) and not is_text:
            return read_npz(file, key)
        if HDF5 in (start[: len(HDF5)], start[_MATLAB_HEADER:]):
            return read_hdf5(file, key)
        if start.startswith(b"MATLAB") and not is_text or suffix == ".mat" and 0 in start[:4]:
            return read_matlab(file, key)
        if key is not None and suffix != ".json":
            raise InputError(
                "Only .npz, MATLAB, HDF5 and JSON files name their arrays. Leave out --array-key."
            )
        if start.startswith(_NPY):
            return plane_of(read_npy(file))
        if start.startswith(_PNG):
            return _read_png(file)
        if not is_text and suffix not in (".json", ".mat"):  # MATLAB's save -ascii writes a table
            cause = "it is a pickle, which could run code" if start[:1] == b"\x80" else describe(start)
            raise InputError(f"It is no array: {cause}. Save the array with numpy.save, or as CSV or PNG.")
    text = read_text(path, bounds.MAX_TEXT_ARRAY_BYTES, "Save the array as .npy.")
    with naming(path):
        return read_json(text, key) if suffix == ".json" else parse_table(text)


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _read_png(file: IO[bytes]) -> Plane:
    from PIL.PngImagePlugin import PngImageFile

    with decoding("PNG"):
        image = PngImageFile(file)
        check_form((image.height, image.width), np.dtype(np.uint8))
        image.verify()  # loading alone skips the checksums of the pixel data
        file.seek(0)
        image = PngImageFile(file)
        if image.mode.startswith("I"):
            return _picture(np.asarray(image) / 65535)
        pixels = np.asarray(image.convert("RGBA"))
    red, green, blue, alpha = np.moveaxis(pixels, 2, 0)
    is_even = alpha.min() == alpha.max() > 0
    if not is_even and alpha.any() and not np.ptp(pixels[alpha > 0][:, :3], axis=0).any():
        return _picture(alpha / 255).noting(
            "The image has one colour, so its opacity was read as the density."
        )
    spread = np.maximum(np.maximum(red, green), blue) - np.minimum(np.minimum(red, green), blue)
    for faulty, what, remedy in (
        ((alpha < _OPAQUE) & ~is_even, "transparent, so its density is unknown", "without transparency"),
        (spread > 2, "coloured, and a colour map hides the density", "in gray"),
    ):
        if faulty.any():
            row, column = np.unravel_index(faulty.argmax(), faulty.shape)
            raise InputError(
                f"The pixel in row {row + 1}, column {column + 1} is {what}. Save the image {remedy}."
            )
    plane = _picture(green / 255)
    return plane if alpha.min() == 255 else plane.noting("The image's transparency was ignored.")


def _picture(values: Values) -> Plane:
    return Plane(values.reshape(-1, 1)) if 1 in values.shape else Plane(values, is_image=True)
