"""The published flow: one mask for the whole layout, the derived kernel, and one polygonization."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import klayout.db as db

from .engines.kernel import kernel_diameter
from .errors import InputError
from .geometry.edges import Box, edges_of, region_of
from .options import Engine, Options
from .outcome import EngineFigures, Outcome
from .progress import Progress, silent
from .rules import GridRules

PIXEL_NM = 1.0
MARGIN_NM = 5.0  # EC in the kernel's formula, which the paper leaves open
MAX_PIXELS = {Engine.RULE: 2_000_000_000, Engine.DIFF: 250_000_000}
KERNEL_PIXELS = (4, 1000)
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

    from .engines.draft import draft  # after the plan, so that a refusal does not wait for Numba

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
    margin = max(rules.to_dbu(MARGIN_NM), rules.grid)
    kernels = [kernel_diameter(distance, rules.angle, margin) for distance in (rules.width, rules.space)]
    smallest, largest = (rules.to_nm(kernel) for kernel in sorted(kernels))
    if smallest / pixel_nm < KERNEL_PIXELS[0]:
        raise InputError(
            f"Pixels of {pixel_nm:g} nm are too coarse for the kernel of {smallest:.0f} nm that these rules "
            f"need. Give --pixel {_rounded(smallest / KERNEL_PIXELS[0], math.floor):g} or less."
        )
    if largest / pixel_nm > KERNEL_PIXELS[1]:
        raise InputError(
            f"These rules need a kernel of {largest:.0f} nm, which is over the limit of {KERNEL_PIXELS[1]} "
            f"pixels of {pixel_nm:g} nm. Give --pixel {_rounded(largest / KERNEL_PIXELS[1], math.ceil):g} "
            "or more, or leave out --paper."
        )

    border = math.ceil(_BORDER * max(kernels))
    left, bottom = ((low - border) // rules.grid * rules.grid for low in (bounds.left, bounds.bottom))
    box = (left, bottom, bounds.right + border, bounds.top + border)
    width, height = rules.to_nm(box[2] - left), rules.to_nm(box[3] - bottom)
    limit = MAX_PIXELS[options.engine]
    if width * height / pixel_nm**2 > limit:
        enough = _rounded(math.sqrt(width * height / limit), math.ceil)
        coarser = f", or give --pixel {enough:g}" if smallest / enough >= KERNEL_PIXELS[0] else ""
        raise InputError(
            f"--paper needs one mask of {width / 1000:.1f} x {height / 1000:.1f} um, which is over the "
            f"limit of {limit:,} pixels of {pixel_nm:g} nm. Leave out --paper to repair only around the "
            f"violations, or choose a smaller cell{coarser}."
        )
    return Plan(box, pixel, *kernels)


def _rounded(value: float, direction: Callable[[float], int]) -> float:
    """To two significant digits."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return direction(value / step) * step
