"""How an input file is to be read."""

from dataclasses import asdict, dataclass
from enum import Enum
from typing import Any

from ..errors import InputError, is_finite, mode


class Axes(str, Enum):
    XY = "xy"  # [x, y], as in Meep, Tidy3D and ceviche
    YX = "yx"  # [y, x], with the first row at the bottom
    IMAGE = "image"  # [y, x], with the first row at the top


class Outside(str, Enum):
    """What lies beyond the array's edge."""

    VOID = "void"
    CONTINUE = "continue"  # the edge's values go on for three rule distances, and that stays in the layout
    PERIODIC = "periodic"  # copies of the array


class Outline(str, Enum):
    """How the border between the values above and below the threshold is drawn."""

    AUTO = "auto"  # a contour of gray values; two values as pixels, or fitted if those are very fine
    PIXELS = "pixels"
    FITTED = "fitted"


class Nested(str, Enum):
    """What a shape is that lies wholly inside another."""

    HOLES = "holes"
    MATERIAL = "material"


@dataclass(frozen=True)
class Sampling:
    """How to read an array as geometry.

    Attributes:
        pitch: The distance between neighbouring values, in nm. None leaves it to coordinates or a period.
        threshold: Values above it are material. None means 0.5 for densities, and else a choice.
        invert: Values below the threshold are material instead.
        axes: The order of the axes. None means that of an image for a PNG file, and else [x, y].
        tooth_length: How far a single row of values is drawn along y, in nm.
    """

    pitch: float | None = None
    threshold: float | None = None
    invert: bool = False
    axes: Axes | str | None = None
    outside: Outside | str = Outside.VOID
    outline: Outline | str = Outline.AUTO
    tooth_length: float | None = None

    def __post_init__(self) -> None:
        for name, length, remedy in (
            ("pitch", self.pitch, "the distance between values in nm, such as 10"),
            ("tooth length", self.tooth_length, "it in nm, such as 10000"),
        ):
            if length is not None and not (is_finite(length) and length > 0):
                raise InputError(f"The {name} is {length!r}. Give {remedy}.")
        if self.threshold is not None and not is_finite(self.threshold):
            raise InputError(f"The threshold is {self.threshold!r}. Give a finite number, such as 0.5.")
        if self.axes is not None:
            mode("axes", self.axes, Axes)
        mode("outside", self.outside, Outside)
        mode("outline", self.outline, Outline)


@dataclass(frozen=True)
class Reading:
    """`sampling` is None for a layout. `array_key` names one of several arrays in a file."""

    sampling: Sampling | None = None
    array_key: str | None = None
    nested: Nested | None = None

    def as_json(self) -> dict[str, Any]:
        """Its part of a report's settings."""
        array = None if self.sampling is None else {**asdict(self.sampling), "key": self.array_key}
        return {"array": array, "nested": self.nested and self.nested.value}
