"""The three ways to say what the light should do. Lengths are in nm."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, is_finite
from ..geometry.edges import Floats

MAX_DENSITY_CELLS = 16_000_000
_WAVELENGTHS = (100, 100_000)


class Field(str, Enum):
    """The field component that is normal to the chip."""

    HZ = "hz"  # the electric field lies in the plane: TE light
    EZ = "ez"  # TM light


@dataclass(frozen=True)
class Objective:
    """A figure of merit from your own simulator, to be maximized.

    Attributes:
        fn: Takes the covered share of each cell, an array indexed [x, y], and returns the merit and its
            gradient with respect to that array.
        origin: The lower left corner of cell [0, 0].
        pitch: The side of a cell.
        shape: The number of cells along x and y.
        solves: How often `fn` may be called.
        max_move: How far an edge may move from where plain legalization puts it. None is half the
            smaller of the width and space rules.
    """

    fn: Callable[[Floats], tuple[float, ArrayLike]]
    origin: tuple[float, float] = (0, 0)
    pitch: float = 40
    shape: tuple[int, int] = (100, 100)
    solves: int = 40
    max_move: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.fn):
            raise InputError(
                f"The objective's fn is {self.fn!r}. "
                "Give a function that takes a density and returns (merit, gradient)."
            )
        _check_grid(self.origin, self.pitch, self.shape)
        _check_solves(self.solves, 1)
        _check_move(self.max_move)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The gradient of a figure of merit at the source, from one solve of your own simulator.

    Attributes:
        gradient: The merit's derivative by the covered share of each cell, indexed [x, y].
        origin, pitch, max_move: As for `Objective`.
    """

    gradient: ArrayLike
    origin: tuple[float, float] = (0, 0)
    pitch: float = 40
    max_move: float | None = None

    def __post_init__(self) -> None:
        try:
            gradient = real_array(self.gradient)
        except ValueError as error:
            raise InputError(f"The sensitivity map {error}. Give one finite number for each cell.") from None
        if not gradient.any():
            raise InputError("The sensitivity map holds only zeros. Give the merit's gradient at the source.")
        _check_grid(self.origin, self.pitch, gradient.shape)
        _check_move(self.max_move)
        object.__setattr__(self, "gradient", gradient)


@dataclass(frozen=True)
class PortSpot:
    """A point at the end of a waveguide, and the name of that port."""

    x: float
    y: float
    name: str = ""

    def __post_init__(self) -> None:
        if not (is_finite(self.x) and is_finite(self.y)):
            raise InputError(f"A port is at ({self.x!r}, {self.y!r}). Give two finite numbers.")

    @classmethod
    def parse(cls, text: str) -> "PortSpot":
        """Read `X,Y` or `NAME=X,Y`, in µm."""
        name, _, place = text.rpartition("=")
        try:
            x, y = (1000 * float(part) for part in place.split(","))
            return cls(x, y, name.strip())
        except ValueError:
            raise InputError(
                f"The port {text!r} cannot be read. Give X,Y or NAME=X,Y in µm, such as in=-0.48,2."
            ) from None


@dataclass(frozen=True)
class KeepOptics:
    """Keep the source's S-parameters, as the built-in 2D model sees them.

    The defaults are for TE light in 220 nm of silicon under oxide, at 1550 nm.

    Attributes:
        wavelengths: The vacuum wavelengths.
        core_index: The effective index of the unetched slab.
        cladding_index: The index where the layer is etched away.
        field: "hz" for TE light, "ez" for TM light.
        ports: The ports, each `(x, y)` or `(x, y, name)`. Without any, they are found from the pins or
            from the waveguides that reach the edge of the layout.
        labels: Names for the ports that are found, in the same form. Those at no port are ignored.
        pitch: The side of the model's cells. None chooses it from the wavelength in the core.
        solves: How many designs may be simulated, the source among them.
        max_move: As for `Objective`.
    """

    wavelengths: Sequence[float] = (1550.0,)
    core_index: float = 2.85
    cladding_index: float = 1.444
    field: Field | str = Field.HZ
    ports: Sequence[Any] = ()
    labels: Sequence[Any] = ()
    pitch: float | None = None
    solves: int = 40
    max_move: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "wavelengths", _wavelengths(self.wavelengths))
        object.__setattr__(self, "ports", _spots(self.ports))
        object.__setattr__(self, "labels", _spots(self.labels))
        if self.field not in list(Field):
            raise InputError(f"The field is {self.field!r}. Give 'hz' for TE light or 'ez' for TM light.")
        object.__setattr__(self, "field", Field(self.field))
        if not is_finite(self.cladding_index) or self.cladding_index < 1:
            raise InputError(f"The cladding index is {self.cladding_index!r}. Give 1 or more, such as 1.444.")
        if not is_finite(self.core_index) or self.core_index <= self.cladding_index:
            raise InputError(
                f"The core index is {self.core_index!r}, so no light is guided. "
                f"Give a number above the cladding index, {self.cladding_index:g}."
            )
        if self.pitch is not None:
            _check_length("model's pitch", self.pitch)
            coarsest = self.core_wavelength / 8
            if self.pitch > coarsest:
                raise InputError(
                    f"The model's pitch of {self.pitch:g} nm is too coarse for the wavelength in the core. "
                    f"Give at most {math.floor(coarsest)} nm."
                )
        _check_solves(self.solves, 2)
        _check_move(self.max_move)

    @property
    def core_wavelength(self) -> float:
        """The shortest wavelength anywhere in the device."""
        return min(self.wavelengths) / self.core_index


Goal = Objective | Sensitivity | KeepOptics


def real_array(values: object, axes: int = 2) -> Floats:
    """A copy of a finite, real array. The ValueError's text continues a sentence about it."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"is not an array ({error})") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"holds {array.dtype} values, not real numbers")
    if array.ndim != axes:
        raise ValueError(f"has {array.ndim} axes, not {axes}")
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(f"holds {array[tuple(place)]} at {place}" if axes else f"is {array}")
    return array.astype(np.float64)


def _is_count(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _is_pair(value: Any) -> bool:
    return isinstance(value, Sequence | np.ndarray) and len(value) == 2


def _check_length(name: str, value: Any) -> None:
    if not is_finite(value) or value < 1:
        raise InputError(f"The {name} is {value!r}. Give a length of at least 1, in nm and not µm.")


def _check_move(max_move: Any) -> None:
    if max_move is not None:
        _check_length("largest move", max_move)


def _check_solves(solves: Any, least: int) -> None:
    if not _is_count(solves, least):
        raise InputError(f"The number of solves is {solves!r}. Give a whole number of at least {least}.")


def _check_grid(origin: Any, pitch: Any, shape: Any) -> None:
    if not _is_pair(origin) or not all(map(is_finite, origin)):
        raise InputError(f"The origin is {origin!r}. Give the lower left corner as (x, y) in nm.")
    _check_length("pitch", pitch)
    if not _is_pair(shape) or not all(_is_count(count, 1) for count in shape):
        raise InputError(f"The shape is {shape!r}. Give the number of cells as (along x, along y).")
    if int(shape[0]) * int(shape[1]) > MAX_DENSITY_CELLS:
        raise InputError(
            f"A density of {shape[0]} × {shape[1]} cells is above the limit of {MAX_DENSITY_CELLS:,}. "
            "Use a larger pitch, or cover only the design region."
        )


def _wavelengths(given: Any) -> tuple[float, ...]:
    values = list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
    if not values:
        raise InputError("No wavelength is given. Give at least one, in nm, such as 1550.")
    for value in values:
        if not is_finite(value) or not _WAVELENGTHS[0] <= value <= _WAVELENGTHS[1]:
            raise InputError(
                f"The wavelength is {value!r}. Give {_WAVELENGTHS[0]} to {_WAVELENGTHS[1]}, "
                "in nm: 1550 for 1.55 µm."
            )
    return tuple(sorted({float(value) for value in values}))


def _spots(given: Any) -> tuple[PortSpot, ...]:
    try:
        return tuple(spot if isinstance(spot, PortSpot) else PortSpot(*spot) for spot in given)
    except TypeError:
        raise InputError(f"The ports are {given!r}. Give a list of (x, y) or (x, y, name), in nm.") from None
