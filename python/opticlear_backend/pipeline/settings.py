"""Checks of the settings that the command line and the library share."""

import math
from numbers import Integral, Real

import klayout.db as db

from ..errors import InputError
from ..options import Device, Options
from ..rules import GridRules, Rules

_MAX_JOBS = 1024
_MAX_LENGTH = 1_000_000  # database units
_ROOM = 2**19  # database units: more than a repair can reach, and less than the coordinates have to spare


def check_options(options: Options) -> Options:
    """Refuse senseless options before any work, even if the layout would turn out to need none."""
    pixel, jobs = options.pixel, options.jobs
    if pixel is not None and (
        isinstance(pixel, bool) or not isinstance(pixel, Real) or not 0 < pixel < math.inf
    ):
        raise InputError(f"The pixel size is {pixel!r}. Give a size in nm above 0, such as 1.")
    if jobs is not None and (
        isinstance(jobs, bool) or not isinstance(jobs, Integral) or not 0 < jobs <= _MAX_JOBS
    ):
        raise InputError(f"The number of jobs is {jobs!r}. Give a whole number from 1 to {_MAX_JOBS}.")
    if options.device is Device.CUDA:
        from ..morphology.device import resolve

        resolve(options.device)
    return options


def converted(rules: Rules, dbu: float) -> GridRules:
    """The rules in database units, unless one is so large that coordinates or areas would overflow."""
    grid_rules = rules.on_grid(dbu)
    for name in ("width", "space", "grid", "min_area", "min_hole_area"):
        limit, unit = (_MAX_LENGTH**2, "nm²") if name.endswith("area") else (_MAX_LENGTH, "nm")
        if getattr(grid_rules, name) > limit:
            value = getattr(rules, name)
            raise InputError(
                f"The rule '{name}' is {value:g} {unit}, which is far too large. Check its unit."
            )
    return grid_rules


def confined(region: db.DBox, extent: db.Box, dbu: float) -> db.Box:
    """A box in µm, in database units. One that misses the shapes would pass any layout as clean."""
    shapes = extent.to_dtype(dbu)
    if region.empty() or not region.area():
        raise InputError("The region has no area. Give two opposite corners, such as 0,0,2.5,4 in µm.")
    if not region.overlaps(shapes):
        raise InputError(
            f"The region lies outside the shapes, which span {shapes.left:g},{shapes.bottom:g},"
            f"{shapes.right:g},{shapes.top:g} in µm. Give a box that holds some of them."
        )
    return (region & shapes.enlarged(_ROOM * dbu)).to_itype(dbu)
