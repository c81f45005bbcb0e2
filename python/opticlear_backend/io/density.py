"""From an optimizer's density array to a layout.

The value [i, j] belongs to the square from (i, j) to (i + 1, j + 1) times the pitch.
"""

from dataclasses import dataclass
from enum import Enum

import klayout.db as db
import numpy as np
from numpy.typing import ArrayLike

from .. import bounds
from ..drc.rule import GridRules
from ..errors import InputError, is_finite, mode
from ..rules import Rules
from .arrays import Values, checked, is_image, read_array
from .atomic import PathLike
from .fracture import writable
from .isolines import pixel_region, smooth_region

ARRAY_DBU = 0.001  # µm

_OVERSHOOT = 0.05  # filters and projections leave densities a little outside 0 to 1
_CONTINUED = 3  # rule distances: as far as a repair reaches at first, and more than a kernel rounds off


class Axes(str, Enum):
    XY = "xy"  # [x, y], as in Meep, Tidy3D and ceviche
    YX = "yx"  # [y, x], with the first row at the bottom
    IMAGE = "image"  # [y, x], with the first row at the top


class Outside(str, Enum):
    """What lies beyond the array's edge."""

    VOID = "void"
    CONTINUE = "continue"  # the edge's values go on for three rule distances, and that stays in the layout


@dataclass(frozen=True)
class Sampling:
    """How to read an array as geometry.

    Attributes:
        pitch: The distance between neighbouring values, in nm.
        threshold: Values above it are material. None means 0.5, for values that lie from 0 to 1.
        invert: Values below the threshold are material instead.
        axes: The order of the axes. None means that of an image for a PNG file, and else [x, y].
    """

    pitch: float
    threshold: float | None = None
    invert: bool = False
    axes: Axes | str | None = None
    outside: Outside | str = Outside.VOID

    def __post_init__(self) -> None:
        if not is_finite(self.pitch) or self.pitch <= 0:
            raise InputError(
                f"The pitch is {self.pitch!r}. Give the distance between values in nm, such as 10."
            )
        if self.threshold is not None and not is_finite(self.threshold):
            raise InputError(f"The threshold is {self.threshold!r}. Give a finite number, such as 0.5.")
        if self.axes is not None:
            mode("axes", self.axes, Axes)
        mode("outside", self.outside, Outside)


def oriented(array: Values, axes: Axes | str | None) -> Values:
    """The array indexed [x, y]."""
    order = mode("axes", axes or Axes.XY, Axes)
    return {Axes.XY: array, Axes.YX: array.T, Axes.IMAGE: array[::-1].T}[order]


def region_of_density(
    array: ArrayLike, sampling: Sampling, rules: Rules, dbu: float = ARRAY_DBU
) -> db.Region:
    """The material of a density array, with its lower left corner at the origin and vertices on the grid.

    An array of only two values is taken as square pixels. Any other gives a smooth contour.
    """
    return _region(checked(array), sampling, sampling.axes, rules.on_grid(dbu))


def layout_of_array(
    path: PathLike, sampling: Sampling, rules: Rules, layer: db.LayerInfo, key: str | None = None
) -> db.Layout:
    """A layout whose one cell, TOP, holds the material of the array in a file."""
    values, grid_rules = read_array(path, key), rules.on_grid(ARRAY_DBU)
    try:
        region = _region(
            values, sampling, sampling.axes or (Axes.IMAGE if is_image(path) else None), grid_rules
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    layout = db.Layout()
    layout.dbu = ARRAY_DBU
    shapes = layout.create_cell("TOP").shapes(layout.layer(layer))
    for polygon in writable(region):
        shapes.insert(polygon)
    return layout


def _region(values: Values, sampling: Sampling, axes: Axes | str | None, rules: GridRules) -> db.Region:
    low, high = float(values.min()), float(values.max())
    threshold = 0.5 if sampling.threshold is None else float(sampling.threshold)
    if sampling.threshold is None and (low < -_OVERSHOOT or high > 1 + _OVERSHOOT):
        raise InputError(
            f"The values run from {low:g} to {high:g}, not from 0 to 1. If they are all densities, and "
            f"none is a coordinate or a label, give the one at the material's edge with --threshold, "
            f"such as {low / 2 + high / 2:g}."
        )
    pitch = rules.to_dbu(sampling.pitch)
    margin = _CONTINUED * rules.distance if sampling.outside == Outside.CONTINUE else 0
    if pitch < 0.5:
        raise InputError(
            f"The pitch is {sampling.pitch:g} nm, far below the database unit of {rules.nm:g} nm. "
            "Give it in nm, not µm: 10 for 0.01 µm."
        )
    if pitch * max(values.shape) + 2 * margin > bounds.MAX_COORDINATE:
        raise InputError(f"At a pitch of {sampling.pitch:g} nm the array is too large. Give the pitch in nm.")

    scale = (-1 if sampling.invert else 1) / max(abs(low), abs(high), abs(threshold), 1e-300)
    level = oriented(values, axes) * scale - threshold * scale  # positive in material, and safe from overflow
    solid = level > 0
    if (
        np.count_nonzero(solid[1:] != solid[:-1]) + np.count_nonzero(np.diff(solid))
        > bounds.MAX_ARRAY_CROSSINGS
    ):
        raise InputError(
            f"The values cross the threshold more than the limit of {bounds.MAX_ARRAY_CROSSINGS:,} times. "
            "Check the threshold, filter out noise, or convert the array in parts."
        )
    if ((values == low) | (values == high)).all():
        region = pixel_region(solid, pitch, margin, rules.grid)
    else:
        region = smooth_region(level, pitch, margin, rules.grid)
    if region.is_empty():
        raise InputError(
            f"The array has no material: its values run from {low:g} to {high:g}, and the threshold is "
            f"{threshold:g}. Check --threshold and --invert."
        )
    return region
