"""What a repair of flat geometry holds on to: kept areas, ports and symmetry."""

from dataclasses import dataclass, replace

import klayout.db as db
import numpy as np

from ..errors import InputError
from ..geometry.edges import Boxes, edges_of, region_of
from ..geometry.outline import Floats
from ..limits import Limits
from ..options import Symmetry
from ..rules import GridRules
from .ports import port_areas
from .symmetry import fold, group_of, held, images, mapped_box, on_grid


@dataclass(frozen=True)
class Holding:
    """Attributes:
    source: The source, made symmetric if a symmetry was asked for that it lacks.
    limits: With the ports among the kept areas.
    maps: The symmetries to hold.
    """

    source: db.Region
    limits: Limits
    maps: Floats


def holding(source: db.Region, marks: Boxes, rules: GridRules, symmetry: Symmetry, limits: Limits) -> Holding:
    """Work out what to hold for a merged source whose violations have the boxes `marks`."""
    frame = source.bbox()
    wanted = group_of(symmetry, (frame.left, frame.bottom, frame.right, frame.top))
    maps = on_grid(wanted, rules.grid)
    if limits.within is not None:
        within = (limits.within.left, limits.within.bottom, limits.within.right, limits.within.top)
        maps = maps[[mapped_box(within, row) == within for row in maps]]
    keep = (limits.keep + port_areas(source, limits.pins, marks, rules)).merged()
    edges = edges_of(source).astype(float)
    if symmetry is Symmetry.AUTO:
        maps = held(maps, (edges, edges))
    elif len(maps) < len(wanted):
        raise InputError(
            f"The symmetry '{symmetry.value}' does not fit the grid or the region. Centre the region on the "
            "layer's bounding box and that box on the grid, or choose the symmetry 'auto' or 'none'."
        )
    elif len(held(maps, (edges, edges))) < len(maps):
        source = _folded(source, edges, maps, rules, symmetry, keep)
    if len(maps) > 1 and not keep.is_empty():
        outline = edges_of(keep).astype(float)
        mirrored = region_of(images(outline, maps).astype(np.int64))
        trouble = db.Region([db.Box(*box).enlarged(1) for box in marks.tolist()])
        # Keeping the images too holds the symmetry, but must not shelter a violation that could be repaired.
        if symmetry is Symmetry.AUTO and not (mirrored - keep).interacting(trouble).is_empty():
            maps = held(maps, (outline, outline))
        else:
            keep = mirrored
    return Holding(source, replace(limits, keep=keep), maps)


def _folded(
    source: db.Region, edges: Floats, maps: Floats, rules: GridRules, symmetry: Symmetry, keep: db.Region
) -> db.Region:
    """The symmetric layout nearest to the source that leaves the kept area alone."""
    attempts = (fold(np.empty((0, 4)), edges, maps, rules.grid, turn) for turn in range(len(maps)))
    regions = [region_of(folded.astype(np.int64)) for folded in attempts if folded is not None]
    regions = [region for region in regions if ((region ^ source) & keep).is_empty()]
    if not regions:
        raise InputError(
            f"The layout cannot be given the symmetry '{symmetry.value}' without moving a port or a kept area. "
            "Choose a symmetry that they have, or 'auto'."
        )
    return min(regions, key=lambda region: (region ^ source).area())
