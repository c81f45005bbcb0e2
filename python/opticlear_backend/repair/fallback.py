"""What makes a repair end clean when the solver is stuck.

The stuck place is rebuilt from blocks, which are legal by their form, and the solver mends the seam around
them. Where it cannot, the blocks take more ground. At worst they take all, and then there is no seam. The
result is then polished back towards the source, through legal states only.
"""

import logging
from collections.abc import Callable

import klayout.db as db
import numpy as np

from ..drc import GridRules
from ..drc.markers import markers_of
from ..geometry.edges import Boxes, no_rows, rows_of
from ..geometry.regions import clean_outline, snapped
from ..geometry.spatial import enlarged, touched
from .blocks import block_side, blocks_like, on_lattice
from .keepout import KeepOut

Step = Callable[[db.Region, Boxes], tuple[db.Region, Boxes]]
"""Works on a region at some boxes. Returns the region and all its markers."""

_TILE = 3  # rule distances that are polished at a time
_log = logging.getLogger(__name__)


def rebuilt(
    region: db.Region,
    markers: Boxes,
    source: db.Region,
    rules: GridRules,
    keepout: KeepOut,
    mend: Step,
    polish: Step,
) -> db.Region:
    """The region without the markers that nothing holds, or as it is if the keep-out forbids that."""
    held = ~keepout.wanted(markers) | keepout.touches(enlarged(markers, 1))

    def unexcused(found: Boxes) -> Boxes:
        found = found[keepout.wanted(found) | ~touched(found, markers)]
        return found[~touched(found, markers[held])]

    stuck, ground, side, growth = markers[~held], no_rows(), block_side(rules), rules.distance // 2
    extent = max(region.bbox().width(), region.bbox().height())
    while len(stuck):
        ground = np.vstack([ground, enlarged(stuck, growth)])
        area = keepout.free(on_lattice(ground, side))
        _log.info("Rebuilding %d places from blocks of %d units", area.count(), side)
        blocks = blocks_like(source, on_lattice(ground, side), side, rules) & area
        candidate = snapped(clean_outline((region - area) + blocks), rules.grid, but=region)
        candidate, found = mend(candidate, markers_of(candidate, rules))
        stuck = unexcused(found)
        if not len(stuck):
            polished, found = polish(candidate, _tiles(area, _TILE * rules.distance))
            return candidate if len(unexcused(found)) else polished
        if growth > rules.distance and keepout.touches(enlarged(stuck, rules.distance)).all():
            break
        if growth > 2 * extent:  # with no seam left, only a rounded block can fail
            side, growth = 2 * side, growth + side
            if side > 16 * block_side(rules):
                break
        else:
            growth *= 2
    return region


def _tiles(area: db.Region, side: int) -> Boxes:
    """Squares that cover an area."""
    tiles = [no_rows()]
    for left, bottom, right, top in rows_of(part.bbox() for part in area.each()).tolist():
        corners = np.mgrid[left:right:side, bottom:top:side].reshape(2, -1).T
        tiles.append(np.hstack([corners, corners + side]))
    found = np.vstack(tiles)
    return found[[not (area & db.Region(db.Box(*row))).is_empty() for row in found.tolist()]]
