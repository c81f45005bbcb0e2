"""The plane of values that an array stands for: it may be extruded, one row, or a list of points."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import bounds
from ..errors import InputError
from .sources import listed

Values = NDArray[np.float64]

_POINT_COLUMNS = 4  # x, y, z and value
_UNEVEN = 0.1  # steps by which rounding may move a coordinate
_UNITS = {"nm": 1.0, "µm": 1e3, "mm": 1e6, "m": 1e9}
# Steps that are a photonic pitch in just one unit. A step of 1 may also count pixels.
_LIKELY_STEPS = {"m": (1e-10, 9e-7), "µm": (1e-3, 0.2), "nm": (2, 200)}


@dataclass(frozen=True)
class Plane:
    """Finite values on two axes, and what their file tells of them. A single row has the shape (n, 1).

    Attributes:
        notes: Sentences on what was chosen in reading them.
        is_image: The first axis runs from the top down.
        steps: The distances between coordinates along each axis, in `unit` if that is known.
        levels: The values of void and of material.
    """

    values: Values
    notes: tuple[str, ...] = ()
    is_image: bool = False
    steps: tuple[float, float] | None = None
    unit: str | None = None
    levels: tuple[float, float] | None = None

    def noting(self, *notes: str) -> "Plane":
        return replace(self, notes=(*notes, *self.notes))

    def pitch(self) -> tuple[float, str] | None:
        """The step along x in nm and the unit of the coordinates, unless that is open to doubt."""
        if self.steps is None:
            return None
        step = self.steps[0]
        likely = (unit for unit, (low, high) in _LIKELY_STEPS.items() if low <= step <= high)
        unit = self.unit or next(likely, None)
        return None if unit is None else (_rounded(step * _UNITS[unit]), unit)


def plane_of(array: ArrayLike, columns: Sequence[str] = ()) -> Plane:
    """The plane of any array of finite real numbers. `columns` are a table's headings."""
    values = _finite(array)
    if values.ndim == 3:
        return _slice_of(values)
    if values.ndim == 1:
        return Plane(values[:, None])
    if plane := _from_points(values, columns):
        return plane
    count, width = values.shape
    if width <= _POINT_COLUMNS and count > 10 * width:
        doubt = "If its rows are points, they must be x, y and value on a regular grid."
        return Plane(values, (f"Warning: the array was read as a picture only {width} cells wide. {doubt}",))
    return Plane(values)


def long_axes(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def check_form(shape: Sequence[int], dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biufc":
        what = (
            "Python objects, and unpickling them could run code" if dtype.hasobject else f"the type {dtype}"
        )
        raise InputError(f"The array holds {what}. Save plain numbers, such as array.astype(float).")
    if not 1 <= len(long_axes(shape)) <= 3 or min(shape) < 1:
        raise wrong_shape(shape)
    if math.prod(shape) > bounds.MAX_ARRAY_CELLS:
        raise InputError(
            f"The array has the shape {tuple(shape)}, and the limit is {bounds.MAX_ARRAY_CELLS:,} values. "
            "Use a coarser pitch, or convert it in parts."
        )


def wrong_shape(shape: Sequence[int]) -> InputError:
    return InputError(
        f"The array has the shape {tuple(shape)}. Give two axes of at least 2 values each: "
        "reshape a flat list, or take one slice of a volume."
    )


def _finite(array: ArrayLike) -> Values:
    try:
        values = np.asanyarray(array)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"It is not an array of numbers ({error}). Give a 2D NumPy array.") from error
    check_form(values.shape, values.dtype)
    faulty = np.ma.getmaskarray(values) | ~np.isfinite(np.ma.getdata(values))
    if values.dtype.kind == "c":
        faulty |= np.ma.getdata(values).imag != 0
    if faulty.any():
        place = np.unravel_index(faulty.argmax(), faulty.shape)
        raise InputError(
            f"The value at {list(map(int, place))} is {values[place]}. Give a finite real number."
        )
    return np.asarray(values.real, np.float64).reshape(long_axes(values.shape))


def _slice_of(volume: Values) -> Plane:
    noise = volume.max() * 1e-6 - volume.min() * 1e-6
    equal = [axis for axis in range(3) if np.ptp(volume, axis=axis).max() <= noise]
    if len(equal) in (0, 3):
        raise wrong_shape(volume.shape)
    axis = 2 if 2 in equal else min(equal, key=lambda axis: volume.shape[axis])
    note = f"The array has {volume.shape[axis]} equal slices along its {('first', 'second', 'last')[axis]}"
    return Plane(np.moveaxis(volume, axis, 0)[0], (f"{note} axis, and one was read.",))


def _from_points(table: Values, columns: Sequence[str]) -> Plane | None:
    """The plane, if the rows are x, y and value, or x and value. A constant z is passed over."""
    count, width = table.shape
    if count < 4:
        return None
    named = [re.match(r"([xyz])(?![a-z])|", name.lower())[1] for name in columns]  # type: ignore[index]
    if named == ["x", "y"] and even_step(table[:, 0]):  # a function's graph
        named[1] = ""
    is_named = len(named) == width and named.count("x") == 1 and named.count("y") in (1, width > 2)
    if is_named:
        order = [named.index(axis) for axis in "xyz" if axis in named]
    elif count > 5 and width <= _POINT_COLUMNS:
        order = list(range(width - 1))
    else:
        return None
    rest = [column for column in range(width) if column not in order]
    if len(order) == 3:
        order = [column for column in order if np.ptp(table[:, column])]
    if len(rest) != 1 or len(order) != min(width - 1, 2):
        if is_named:
            raise InputError(
                f"Its columns are {listed(map(repr, columns))}. Give x, y and one value, at a single z."
            )
        return None
    places, indices = zip(*(_levels(table[:, column]) for column in order), strict=True)
    shape = tuple(map(len, places))
    cells, counts = np.unique(np.ravel_multi_index(indices, shape), return_counts=True)
    is_whole = min(shape) > 1 and math.prod(shape) == len(cells) == count
    is_nearly = width > 2 and count >= 16 and math.prod(shape) / 2 <= count <= len(cells) * 1.25
    steps = [even_step(each) for each in places]
    if not (is_named or is_nearly or (is_whole and (all(steps) if width > 2 else even_step(table[:, 0])))):
        return None
    if not is_whole:
        raise InputError(
            f"Its {count:,} rows give coordinates and a value, but {math.prod(shape) - len(cells):,} points "
            f"of their grid are missing and {(counts > 1).sum():,} are repeated. "
            "Give each point of a regular grid once."
        )
    if not all(steps):
        raise InputError("Its coordinates are unevenly spaced. Interpolate the values onto a regular grid.")
    values = np.empty(shape)
    values[indices] = table[:, rest[0]]
    form = f"x, y and value, on a grid of {shape[0]} × {shape[1]}" if width > 2 else "x and value"
    return Plane(
        values.reshape(shape[0], -1),
        (f"The rows were read as {form}. The array's lower left corner is the layout's origin.",),
        steps=(steps[0], steps[-1]),
        unit=_unit_in(columns[order[0]]) if len(columns) == width else None,
    )


def _levels(coordinates: Values) -> tuple[Values, NDArray[np.intp]]:
    """The distinct coordinates, but for floating-point noise, and which of them each one is."""
    distinct = np.unique(coordinates)
    gaps = np.diff(distinct)
    places = distinct[np.r_[True, gaps > gaps.max(initial=0) / 1000]]
    return places, np.searchsorted(places, coordinates, "right") - 1


def even_step(coordinates: Values) -> float:
    """The distance between evenly rising or falling coordinates, or 0 if they are not."""
    even, step = np.linspace(coordinates[0], coordinates[-1], len(coordinates), retstep=True)
    return _rounded(abs(step)) if np.abs(coordinates - even).max() < _UNEVEN * abs(step) else 0


def _rounded(number: float) -> float:
    """Without the noise of single precision."""
    return float(f"{number:.6g}")


def _unit_in(heading: str) -> str | None:
    match = re.search(r"(?<![a-z])(nm|mm|m|[uµμ]m|microns?)(?![a-z])", heading.lower())
    return match and (match[1] if match[1] in _UNITS else "µm")
