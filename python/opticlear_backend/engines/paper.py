"""The published flow: one mask for the whole layout, the derived kernel, and one polygonization."""

import math
from dataclasses import dataclass

import klayout.db as db

from ..drc.rule import GridRules
from ..errors import InputError
from ..geometry.edges import Box, edges_of, region_of
from ..options import Options
from ..outcome import EngineFigures, Outcome
from ..progress import Progress, silent
from .disc import check_sizes, kernel_diameter

PIXEL_NM = 1.0
MARGIN_NM = 5.0  # EC in the kernel's formula, which the paper leaves open
_BORDER = 2  # kernels of void around the layout: room to grow, and to close what has grown


@dataclass(frozen=True)
class Plan:
    """The mask's box and pixel size, and the kernels' diameters, in database units."""

    box: Box
    pixel: float
    width_kernel: float
    space_kernel: float


def paper_outline(
    source: db.Region, rules: GridRules, options: Options, progress: Progress = silent
) -> Outcome:
    """Redraw all of `source` with the chosen engine. A few violations may be left for the local repair."""
    if source.is_empty():
        return Outcome(db.Region())
    mask = plan(source.bbox(), rules, options)

    from .draft import draft  # after the plan, so that a refusal does not wait for Numba

    edges = edges_of(source.merged())
    result = draft(
        edges, mask.box, mask.width_kernel, mask.space_kernel, mask.pixel, options, progress, rules
    )
    return Outcome(region_of(result.edges), EngineFigures(residual_nm2=rules.to_nm2(result.residual)))


def plan(bounds: db.Box, rules: GridRules, options: Options) -> Plan:
    """Lay out the mask for a layout within `bounds`, or refuse one that is past the limits."""
    pixel_nm = PIXEL_NM if options.pixel is None else options.pixel
    if not 0 < pixel_nm < math.inf:
        raise InputError(f"The pixel size is {pixel_nm}. Give --pixel in nm, above 0, such as 1.")
    pixel = rules.to_dbu(pixel_nm)
    margin = max(rules.to_dbu(MARGIN_NM), 1.5 * rules.grid)  # a coarse grid moves vertices further
    kernels = [
        max(kernel_diameter(distance, angle, margin), 2 * rules.min_radius + margin)
        for distance, angle in ((rules.width, rules.width_angle), (rules.space, rules.space_angle))
    ]
    border = math.ceil(_BORDER * max(kernels))
    left, bottom = ((low - border) // rules.grid * rules.grid for low in (bounds.left, bounds.bottom))
    box = (left, bottom, bounds.right + border, bounds.top + border)
    check_sizes(box, pixel, *kernels)
    return Plan(box, pixel, *kernels)
