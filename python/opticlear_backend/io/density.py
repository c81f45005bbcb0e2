"""From an optimizer's density array to a layout.

The value [i, j] belongs to the square from (i, j) to (i + 1, j + 1) times the pitch.
"""

from dataclasses import dataclass, replace

import klayout.db as db
import numpy as np
from numpy.typing import ArrayLike

from .. import bounds
from ..drc.rule import GridRules
from ..errors import InputError, is_finite, mode
from ..rules import Rules
from .arrays import naming, read_plane
from .atomic import PathLike
from .fracture import writable
from .isolines import Axis, pixel_region, smooth_region
from .planes import Plane, Values, plane_of
from .reading import Axes, Outline, Outside, Sampling

ARRAY_DBU = 0.001  # µm

Period = tuple[float, float]  # in nm, and 0 for none

_OVERSHOOT = 0.05  # filters and projections leave densities a little outside 0 to 1
_CONTINUED = 3  # rule distances: as far as a repair reaches at first, and more than a kernel rounds off
_FINE_NM, _FINE_SHARE = 5, 0.1  # finer pixels than this, and than this share of a rule, sample a curve


@dataclass(frozen=True)
class Material:
    """What an array draws.

    Attributes:
        region: With the array's lower left corner at the origin, and vertices on the grid.
        period: The one that was given, or else that of a periodic array.
        notes: Sentences on what was chosen. One that starts "Warning:" is a warning.
    """

    region: db.Region
    period: Period | None
    notes: list[str]


def oriented(array: Values, axes: Axes | str | None) -> Values:
    """The array indexed [x, y]."""
    order = mode("axes", axes or Axes.XY, Axes)
    return {Axes.XY: array, Axes.YX: array.T, Axes.IMAGE: array[::-1].T}[order]


def material_of(
    array: ArrayLike, sampling: Sampling, rules: Rules, dbu: float = ARRAY_DBU, period: Period | None = None
) -> Material:
    """An array of only two values gives square pixels, or a fit to them. Any other gives a smooth contour."""
    return _material(plane_of(array), sampling, rules.on_grid(dbu), period)


def read_material(
    path: PathLike, sampling: Sampling, rules: Rules, key: str | None = None, period: Period | None = None
) -> Material:
    plane, grid_rules = read_plane(path, key), rules.on_grid(ARRAY_DBU)
    with naming(path):
        return _material(plane, sampling, grid_rules, period)


def layout_of(material: Material, layer: db.LayerInfo) -> db.Layout:
    """A layout whose one cell, TOP, holds the material of an array file."""
    layout = db.Layout()
    layout.dbu = ARRAY_DBU
    shapes = layout.create_cell("TOP").shapes(layout.layer(layer))
    for polygon in writable(material.region):
        shapes.insert(polygon)
    return layout


def _material(plane: Plane, sampling: Sampling, rules: GridRules, period: Period | None) -> Material:
    notes = list(plane.notes)
    if plane.steps is not None and sampling.axes is not None:
        raise InputError("Its coordinates tell the axes. Leave out --axes.")
    if min(plane.values.shape) > 1:
        order = sampling.axes or (Axes.IMAGE if plane.is_image else None)
        plane = replace(plane, values=oriented(plane.values, order))
    axes = _axes(plane, sampling, rules, period, notes)
    if period is None and sampling.outside == Outside.PERIODIC:
        period = round(rules.to_nm(axes[0].length), 6), round(rules.to_nm(axes[1].length), 6)

    values = plane.values
    low, high = float(values.min()), float(values.max())
    threshold = _threshold(plane, notes) if sampling.threshold is None else float(sampling.threshold)
    scale = (-1 if sampling.invert else 1) / max(abs(low), abs(high), abs(threshold), 1e-300)
    level = values * scale - threshold * scale  # positive in material, and safe from overflow
    solid = level > 0
    if (
        np.count_nonzero(solid[1:] != solid[:-1]) + np.count_nonzero(np.diff(solid))
        > bounds.MAX_ARRAY_CROSSINGS
    ):
        raise InputError(
            f"The values cross the threshold more than the limit of {bounds.MAX_ARRAY_CROSSINGS:,} times. "
            "Check the threshold, filter out noise, or convert the array in parts."
        )
    if sampling.outline == Outline.AUTO and not ((values == low) | (values == high)).all():
        region = smooth_region(level, axes, rules.grid)
    elif sampling.outline == Outline.FITTED or sampling.outline == Outline.AUTO and _is_fine(axes, rules):
        from .staircase import fitted_region

        region = fitted_region(solid, axes, rules.grid)
        if not region.non_rectilinear().is_empty():
            notes.append(
                "The outline was fitted to within half a pixel. --outline pixels keeps the pixels' steps."
            )
    else:
        region = pixel_region(solid, *(axis.borders(rules.grid) for axis in axes))
    if region.is_empty():
        raise InputError(
            f"The array has no material: its values run from {low:g} to {high:g}, and the threshold is "
            f"{threshold:g}. Check --threshold and --invert."
        )
    return Material(region, period, notes)


def _is_fine(axes: list[Axis], rules: GridRules) -> bool:
    pitch = max(axis.pitch for axis in axes)
    return rules.to_nm(pitch) < _FINE_NM and pitch <= _FINE_SHARE * min(rules.width, rules.space)


def _threshold(plane: Plane, notes: list[str]) -> float:
    values = plane.values
    low, high = float(values.min()), float(values.max())
    is_density = low >= -_OVERSHOOT and high <= 1 + _OVERSHOOT
    if plane.levels is not None and plane.levels != (0, 1):
        threshold, why = sum(plane.levels) / 2, "halfway between the bounds that the file gives"
    elif is_density:
        return 0.5
    elif low < -high / 4 < 0:
        threshold, why = 0, "as for a level set"
    else:
        threshold, why = low / 2 + high / 2, "halfway"
        usual = values[np.abs(values - 0.5) <= 0.5 + _OVERSHOOT]
        if len(usual) > 0.9 * values.size and np.ptp(usual) > 0.5 and not 0.4 < threshold < 0.6:
            raise InputError(
                f"The values run from {low:g} to {high:g}, but all except {values.size - len(usual):,} lie "
                "from 0 to 1. Correct those, or give the value at the material's edge with --threshold."
            )
    notes.append(f"The values run from {low:g} to {high:g}, so the threshold is {threshold:g}, {why}.")
    return threshold


def _axes(
    plane: Plane, sampling: Sampling, rules: GridRules, period: Period | None, notes: list[str]
) -> list[Axis]:
    """Where the cells lie. An array that spans a period is stretched to fill it exactly."""
    if period is not None and not (np.shape(period) == (2,) and all(map(is_finite, period))):
        raise InputError(f"The period is {period!r}. Give two lengths in nm, with 0 for none.")
    is_periodic, axes = sampling.outside == Outside.PERIODIC, []
    pitches = _pitches(plane, sampling, period if is_periodic else None, notes)
    for name, count, nm, given in zip("xy", plane.values.shape, pitches, period or (0, 0), strict=True):
        pitch = rules.to_dbu(nm)
        margin = _CONTINUED * rules.distance if sampling.outside == Outside.CONTINUE and count > 1 else 0
        if pitch < 0.5:
            raise InputError(
                f"The pitch is {nm:g} nm, far below the database unit of {rules.nm:g} nm. "
                "Give it in nm, not µm: 10 for 0.01 µm."
            )
        if pitch * count + 2 * margin > bounds.MAX_COORDINATE:
            raise InputError(f"At a pitch of {nm:g} nm the array is too large. Give the pitch in nm.")
        spans = abs(count * nm - given) <= max(nm if count > 1 else 0, given / 100) and given > 0
        if is_periodic and given and not spans:
            raise InputError(
                f"The array spans {count * nm:g} nm along {name}, and the period is {given:g} nm. "
                "Leave out --pitch or --period, and it follows from the other."
            )
        if spans or is_periodic and period is None:
            length = max(round(rules.to_dbu(given or count * nm) / rules.grid), 1) * rules.grid
            if abs(length - count * pitch) > 1e-6:
                notes.append(
                    f"Along {name} the array was stretched from {count * nm:.8g} to "
                    f"{rules.to_nm(length):.8g} nm, to fill a period that lies on the grid."
                )
            axes.append(Axis(count, length / count, wraps=True))
        else:
            axes.append(Axis(count, pitch, margin))
    return axes


def _pitches(plane: Plane, sampling: Sampling, period: Period | None, notes: list[str]) -> list[float]:
    """In nm: as given, or else by the coordinates, or else by the period."""
    (columns, rows), told = plane.values.shape, plane.pitch()
    filling = [length / count for length, count in zip(period or (0, 0), (columns, rows), strict=True)]
    pitch, steps = sampling.pitch, plane.steps or (1, 1)
    if pitch is not None:
        if told and abs(told[0] - pitch) > pitch / 100:
            notes.append(
                f"Warning: in {told[1]}, the coordinates are {told[0]:g} nm apart. --pitch overrules that."
            )
        pitches = [pitch, pitch * (steps[1] / steps[0])]
    elif filling[0] or filling[1] and rows > 1:
        pitches = [filling[0] or filling[1], filling[1] or filling[0]]
        notes.append(f"The period gives a pitch of {pitches[0]:g} nm along x and {pitches[1]:g} nm along y.")
    elif told:
        pitches = [told[0], told[0] * (steps[1] / steps[0])]
        how = "are" if plane.unit else "were taken to be"
        notes.append(f"The coordinates {how} in {told[1]}, which gives a pitch of {told[0]:g} nm.")
    else:
        cause = f"coordinates {steps[0]:g} apart, in no known unit" if plane.steps else "no scale"
        raise InputError(f"The array has {cause}. Give the side of one cell in nm, such as --pitch 10.")
    length = sampling.tooth_length
    if rows > 1:
        if length is not None:
            raise InputError(
                f"The array has {columns} × {rows} values, not one row. Leave out --tooth-length."
            )
        return pitches
    if not (length := length or filling[1]):
        raise InputError(
            f"The array is one row of {columns:,} values. For a 1D grating, give the length of its teeth in "
            "nm, such as --tooth-length 10000. If it is a flattened picture, reshape it."
        )
    notes.append(f"The one row of values was drawn along x, with teeth {length:g} nm long.")
    return [pitches[0], length]
