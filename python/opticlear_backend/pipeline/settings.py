"""Checks of the settings that the command line and the library share."""

from dataclasses import replace
from numbers import Integral

import klayout.db as db
import numpy as np

from ..errors import InputError, is_finite
from ..options import Device, Options

_MAX_JOBS = 1024
_ROOM = 2**19  # database units: more than a repair can reach, and less than the coordinates have to spare


def check_options(options: Options) -> Options:
    """Refuse senseless options before any work, even if the layout would turn out to need none."""
    pixel, jobs = options.pixel, options.jobs
    if pixel is not None and not (is_finite(pixel) and pixel > 0):
        raise InputError(f"The pixel size is {pixel!r}. Give a size in nm above 0, such as 1.")
    if jobs is not None and (
        isinstance(jobs, bool) or not isinstance(jobs, Integral) or not 0 < jobs <= _MAX_JOBS
    ):
        raise InputError(f"The number of jobs is {jobs!r}. Give a whole number from 1 to {_MAX_JOBS}.")
    if options.paper and options.keep_topology:
        raise InputError(
            "The published flow drops specks and bridges gaps. Leave out --paper or --keep-topology."
        )
    if options.device is Device.CUDA:
        from ..morphology.device import resolve

        resolve(options.device)
    return options if options.period is None else replace(options, period=_period(options.period))


def _period(given: object) -> tuple[float, float]:
    steps = list(given) if isinstance(given, tuple | list | np.ndarray) and np.iterable(given) else []
    if len(steps) != 2 or not all(is_finite(step) and step >= 0 for step in steps) or not any(steps):
        raise InputError(
            f"The period is {given!r}. Give its length along x and along y in nm, such as 1371,525. "
            "One of them may be 0, for an axis that does not repeat."
        )
    return float(steps[0]), float(steps[1])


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
