"""Where KLayout's space check can see other edges than those of the merged layer.

`Region.space_check` does not merge the layer once. It merges each polygon with its neighbours, and cuts the
result where that polygon's own edges end. Crossings and cuts are rounded to the grid, so a slanted edge can
come out a little different each time. An edge that is drawn just as it is merged, that cancels against its
reverse, or that runs along an axis is never rounded. All others are seams.
"""

import klayout.db as db
import numpy as np

from ..geometry.edges import Edges, boxes_of, edges_of
from ..io.outline import as_drawn, same_polygons


def seams(drawn: db.Region, merged: db.Region) -> list[db.Box]:
    """The boxes of the slanted edges by which the two regions differ."""
    if same_polygons(drawn, merged):
        return []
    edges = np.vstack([_slanted(drawn), _slanted(merged)[:, [2, 3, 0, 1]]])
    if not len(edges):
        return []
    forward = edges[:, 0] < edges[:, 2]
    edges = np.where(forward[:, None], edges, edges[:, [2, 3, 0, 1]])
    order = np.lexsort(edges.T)
    edges, signs = edges[order], np.where(forward[order], 1, -1)
    starts = np.flatnonzero(np.r_[True, (edges[1:] != edges[:-1]).any(axis=1)])
    unmatched = edges[starts[np.add.reduceat(signs, starts) != 0]]
    return [db.Box(*row) for row in boxes_of(unmatched).tolist()]


def _slanted(region: db.Region) -> Edges:
    edges = edges_of(as_drawn(region).non_rectilinear())
    return edges[(edges[:, 0] != edges[:, 2]) & (edges[:, 1] != edges[:, 3])]
