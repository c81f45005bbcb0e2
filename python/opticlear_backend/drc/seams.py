"""Where KLayout's space check can see other edges in the drawn shapes than in the merged layer.

`Region.space_check` does not merge the layer once. It merges each polygon with its neighbours, and cuts the
result where that polygon's own edges end. Crossings and cuts are rounded to the grid, so a slanted edge can
come out a little different each time. Nothing is rounded on an edge that runs along an axis, that is drawn
just as it is merged, or that cancels against its reverse without disturbing the outline's chords.
"""

import klayout.db as db
import numpy as np

from ..geometry.edges import boxes_of, edges_of
from ..geometry.regions import as_drawn, same_polygons
from .fusing import disturbing


def seams(drawn: db.Region, merged: db.Region) -> list[db.Box]:
    """The boxes of the edges at which the check can round `drawn` differently from `merged`."""
    if same_polygons(drawn, merged):
        return []
    outline = edges_of(as_drawn(merged).non_rectilinear())
    edges = np.vstack([edges_of(as_drawn(drawn).non_rectilinear()), outline[:, [2, 3, 0, 1]]])
    if not len(edges):
        return []
    on_outline = np.arange(len(edges)) >= len(edges) - len(outline)
    forward = (edges[:, 0] < edges[:, 2]) | ((edges[:, 0] == edges[:, 2]) & (edges[:, 1] < edges[:, 3]))
    edges = np.where(forward[:, None], edges, edges[:, [2, 3, 0, 1]])
    order = np.lexsort(edges.T)
    groups = np.flatnonzero(np.r_[True, np.diff(edges[order], axis=0).any(axis=1)])
    distinct = edges[order[groups]]
    unmatched = np.add.reduceat(np.where(forward[order], 1, -1), groups) != 0
    rounded = unmatched & (distinct[:, :2] != distinct[:, 2:]).all(axis=1)
    hidden = ~np.logical_or.reduceat(on_outline[order], groups)
    rounded[hidden] |= disturbing(distinct[hidden], outline)
    return [db.Box(*row) for row in boxes_of(distinct[rounded]).tolist()]
