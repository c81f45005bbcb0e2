"""Fill the lanes of void, and remove those of material, that are under half their rule.

That changes less than widening them would. Like widening, it works only on the lane as a whole.
"""

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ...drc.rule import GridRules
from ...geometry.edges import Boxes, Edges, Indices, edges_of
from ...geometry.regions import clean_outline, snapped
from ...geometry.spatial import enlarged
from ..keepout import KeepOut
from .lanes import Sides, find_lanes, frames

_OVERLAP = 2  # database units into either side, so that rounding leaves no sliver along it


def close_slivers(merged: db.Region, markers: Boxes, rules: GridRules, keepout: KeepOut) -> db.Region | None:
    """The region without its thin lanes, or None if it has none that may change."""
    region, sides = merged, None
    for material in (False, True):  # where both are thin, the material stays
        if sides is None or region is not merged:
            edges = edges_of(region)
            sides = find_lanes(edges, markers, rules, thin=True)
        own = sides.where(sides.material == material)
        own = own.where(~np.isin(own.lane, own.lane[barred(edges, own, rules, keepout)]))
        if len(own.edge):
            region = closed(region, edges, own, rules.grid)
    return None if region is merged else region


def barred(edges: Edges, sides: Sides, rules: GridRules, keepout: KeepOut) -> NDArray[np.bool_]:
    """Which sides border a strip whose closing would reach into the keep-out."""
    quads = _quads(edges, sides)
    boxes = enlarged(np.hstack([quads.min(axis=1), quads.max(axis=1)]), rules.grid)
    return keepout.touches(boxes)


def closed(merged: db.Region, edges: Edges, sides: Sides, grid: int) -> db.Region:
    """The region, which has these edges, without the lanes that have these sides."""
    region = merged
    for material in np.unique(sides.material).tolist():
        quads = _quads(edges, sides.where(sides.material == material)).tolist()
        lanes = db.Region([db.Polygon([db.Point(x, y) for x, y in quad]) for quad in quads])
        # Closing seals the hairline cracks between the pieces of a curved lane.
        lanes = lanes.sized(1).sized(-1)
        region = clean_outline(region - lanes if material else region + lanes)
    return snapped(region, grid, but=merged)


def _quads(edges: Edges, sides: Sides) -> Indices:
    """The four corners of the strip that each side borders."""
    along = frames(edges[sides.edge])[0]
    across = along[:, ::-1] * np.where(sides.material[:, None], (1, -1), (-1, 1))
    corners = [
        edges[sides.edge, :2] + along * place[:, None] + across * depth
        for place, depth in (
            (sides.start, -_OVERLAP),
            (sides.end, -_OVERLAP),
            (sides.end, sides.end_gap[:, None] + _OVERLAP),
            (sides.start, sides.start_gap[:, None] + _OVERLAP),
        )
    ]
    return np.rint(np.stack(corners, axis=1)).astype(np.int64)
