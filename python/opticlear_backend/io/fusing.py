"""The edges that KLayout's space check takes for one.

Once a polygon has a neighbour, `Region.space_check` replaces each run of nearly collinear edges by its
chord, as `Edges.merged` does. Two edges join such a run if they share a vertex and their cross product is
less than the shorter one's length. A cut through the polygon changes the chords if it ends inside a run, or
if it joins one itself.
"""

import numpy as np
from numpy.typing import NDArray

from ..geometry.edges import Edges


def disturbing(cuts: Edges, outline: Edges) -> NDArray[np.bool_]:
    """Which `cuts` change the chords of a closed `outline`, by ending at one of its vertices."""
    result = np.zeros(len(cuts), np.bool_)
    if not len(outline):
        return result
    starts, ends = _keys(outline[:, :2]), _keys(outline[:, 2:])
    by_start, by_end = np.argsort(starts), np.argsort(ends)
    vertices = starts[by_start]  # the sorted ends are the same
    steps = outline[:, 2:] - outline[:, :2]
    directions = cuts[:, 2:] - cuts[:, :2]
    for tips in (_keys(cuts[:, :2]), _keys(cuts[:, 2:])):
        at = np.minimum(np.searchsorted(vertices, tips), len(vertices) - 1)
        arriving, leaving = steps[by_end[at]], steps[by_start[at]]
        shared = np.searchsorted(vertices, tips, side="right") - at > 1  # corners that touch
        joins = _fuse(arriving, leaving) | _fuse(arriving, directions) | _fuse(leaving, directions)
        result |= (vertices[at] == tips) & (joins | shared)
    return result


def _keys(points: NDArray[np.int64]) -> NDArray[np.int64]:
    return points[:, 0] * 2**32 + points[:, 1]


def _fuse(u: NDArray[np.int64], v: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which steps join with rounding. Along an axis they join only exactly, which does no harm."""
    cross = np.abs(u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0])
    return (cross <= np.minimum(np.hypot(*u.T), np.hypot(*v.T))) & u.all(axis=1) & v.all(axis=1)
