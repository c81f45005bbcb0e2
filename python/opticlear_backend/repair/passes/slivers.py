"""Fill the lanes of void, and remove those of material, that are under half their rule.

That changes less than widening them would. Like widening, it works only on the lane as a whole.
"""

import klayout.db as db
import numpy as np

from ...drc.rule import GridRules
from ...geometry.edges import Boxes, edges_of
from ...geometry.regions import clean_outline, snapped
from ...geometry.spatial import enlarged, hulls
from ..keepout import KeepOut
from .lanes import find_lanes, frames

_OVERLAP = 2  # database units into either side, so that rounding leaves no sliver along it


def close_slivers(merged: db.Region, markers: Boxes, rules: GridRules, keepout: KeepOut) -> db.Region | None:
    """The region without its thin lanes, or None if it has none that may change."""
    region = merged
    for material in (False, True):  # where both are thin, the material stays
        edges = edges_of(region)
        sides = find_lanes(edges, markers, rules, thin=True)
        sides = sides.where(sides.material == material)
        if not len(sides.edge):
            continue
        along = frames(edges[sides.edge])[0]
        across = along[:, ::-1] * ((1, -1) if material else (-1, 1))
        corners = [
            edges[sides.edge, :2] + along * place[:, None] + across * depth
            for place, depth in (
                (sides.start, -_OVERLAP),
                (sides.end, -_OVERLAP),
                (sides.end, sides.end_gap[:, None] + _OVERLAP),
                (sides.start, sides.start_gap[:, None] + _OVERLAP),
            )
        ]
        quads = np.rint(np.stack(corners, axis=1)).astype(np.int64)
        lane = np.unique(sides.lane, return_inverse=True)[1]
        boxes = np.hstack([quads.min(axis=1), quads.max(axis=1)])
        quads = quads[~keepout.touches(enlarged(hulls(boxes, lane), rules.grid))[lane]]
        if len(quads):
            strips = db.Region([db.Polygon([db.Point(x, y) for x, y in quad]) for quad in quads.tolist()])
            # Closing seals the hairline cracks between the pieces of a curved lane.
            strips = strips.sized(1).sized(-1)
            region = snapped(
                clean_outline(region - strips if material else region + strips), rules.grid, but=region
            )
    return None if region is merged else region
