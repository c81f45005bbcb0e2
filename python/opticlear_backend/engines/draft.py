"""An engine's first answer for an outline: rasterize, legalize the mask, polygonize."""

from dataclasses import dataclass

from ..drc.rule import GridRules
from ..geometry.edges import Box, Edges
from ..morphology.bits import Bits
from ..morphology.contour import polygonize
from ..morphology.device import for_mask, on_device
from ..morphology.raster import Frame, rasterize
from ..options import Engine, Options
from ..progress import Progress, silent
from . import rule
from .disc import check_sizes


@dataclass(frozen=True)
class Draft:
    """An outline that is close to legal.

    Attributes:
        edges: Closed, without crossings, and with the material on their right.
        residual: The area that opening or closing would still change, in square database units.
    """

    edges: Edges
    residual: float


def draft(
    edges: Edges,
    box: Box,
    width_kernel: float,
    space_kernel: float,
    pixel: float,
    options: Options,
    progress: Progress = silent,
    rules: GridRules | None = None,
) -> Draft:
    """Redraw what the closed `edges` enclose inside `box`. Lengths are in database units.

    Material that reaches the box counts as going on beyond it, and so does void. The result is cut off
    along the box. It moves with the edges and the box, and several threads may call this at once.

    Args:
        width_kernel, space_kernel: The diameters of the discs that must fit the material and the void.
        rules: If given, vertices are chosen to suit these rules, on their grid counted from the box's corner.
    """
    check_sizes(box, pixel, width_kernel, space_kernel)
    frame = Frame(box, pixel)
    mask = rasterize(edges, frame)
    mask, residual = run_packed(mask, width_kernel / pixel, space_kernel / pixel, options, progress)
    outline = polygonize(mask, frame, min(width_kernel, space_kernel) / 2, rules, options.workers)
    return Draft(outline, residual * pixel**2)


def run_packed(
    bits: Bits, width_kernel: float, space_kernel: float, options: Options, progress: Progress = silent
) -> tuple[Bits, int]:
    """Legalize a mask with the chosen engine, and count its residual. The kernels are diameters in pixels."""
    options = for_mask(options, bits.width * bits.words.shape[1])
    if options.engine is Engine.DIFF:
        from .diff.engine import legalize_mask

        result = legalize_mask(bits.unpack(options.workers), width_kernel, space_kernel, options, progress)
        return Bits.pack(result.mask, options.workers), result.residual_px
    return on_device(
        options, lambda backend: rule.legalize(bits, width_kernel, space_kernel, backend, progress)
    )
