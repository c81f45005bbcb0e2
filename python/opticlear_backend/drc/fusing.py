"""The edges that KLayout's space check takes for one.

Once a polygon has a neighbour, `Region.space_check` replaces each run of nearly collinear edges by its
chord, as `Edges.merged` does. Two edges join such a run if they share a vertex and their cross product is
less than the shorter one's length. A cut through the polygon changes the chords if it ends inside a run, or
if it joins one itself. A chord can break the rule where no true edge does, so a result must be legal in both
views. This holds since KLayout 0.29: see `EdgeBooleanClusterCollector` in its dbEdgeBoolean.h.
"""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..geometry.edges import Edges, Indices
from ..geometry.spatial import components

Number = TypeVar("Number", float, NDArray)


def bend(ux: Number, uy: Number, vx: Number, vy: Number) -> Number:
    """The squared cross product of the steps u and v. Like the next two, it takes numbers or arrays."""
    return (ux * vy - uy * vx) ** 2


def slack(ux: Number, uy: Number, vx: Number, vy: Number) -> Any:
    """Positive if two steps are so nearly collinear that KLayout takes them for it."""
    return np.minimum(ux * ux + uy * uy, vx * vx + vy * vy) - bend(ux, uy, vx, vy)


def fuses(ux: Number, uy: Number, vx: Number, vy: Number) -> Any:
    """Whether the step v goes on the run of the step u."""
    return (ux * vx + uy * vy > 0) & (slack(ux, uy, vx, vy) > 0)


def on_chords(points: NDArray[np.int64], following: Indices) -> NDArray[np.float64]:
    """The vertices as KLayout's space check sees them: on the chord of each run of nearly collinear edges."""
    steps = (points[following] - points).astype(float)
    index = np.arange(len(points))
    joined = np.zeros(len(points), np.bool_)
    whole = steps
    for exact in (True, False):  # a merge drops collinear vertices first, and the lengths then count in full
        pair = (*whole.T, *whole[following].T)
        joined |= fuses(*pair) & ((bend(*pair) == 0) | (not exact))
        run = components(len(points), [(index[joined], following[joined])])
        whole = np.column_stack([np.bincount(run, steps[:, axis]) for axis in (0, 1)])[run]
    ends = np.zeros((run.max() + 1, 2))
    ends[run[~joined]] = points[following[~joined]]
    offsets = points - ends[run]
    squared = (whole**2).sum(axis=1, keepdims=True)
    onto = ends[run] + whole * (offsets * whole).sum(axis=1, keepdims=True) / np.maximum(squared, 1)
    return np.where(squared > 0, onto, points)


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
    return (slack(*u.T.astype(float), *v.T.astype(float)) >= 0) & u.all(axis=1) & v.all(axis=1)
