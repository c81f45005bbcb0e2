"""The seam between the copies of a period: cutting a tiling along it, and closing jogs in it.

An edge that crosses the seam needs a vertex there, on the grid. That bends it a little, in the same way on
either side of the period, so the copies join.
"""

from collections.abc import Collection
from typing import NamedTuple

import klayout.db as db
import numpy as np

from .cutting import Point
from .edges import Edges, Indices, edges_of, region_of
from .period import Period
from .regions import clean_outline
from .spatial import runs


class Seam(NamedTuple):
    """Where the copies meet.

    Attributes:
        known: The vertices that may stay off the grid, given within the period.
    """

    period: Period
    grid: int = 1
    known: Collection[Point] = ()

    def split(self, edges: Edges) -> Edges:
        """The edges, with a vertex wherever one crosses from copy to copy."""
        for axis in self.period.axes:
            step = self.period[axis]
            low, high = np.sort(edges[:, axis::2], axis=1).T
            first, last = low // step + 1, (high - 1) // step
            owner, rank = runs(np.maximum(last - first + 1, 0))
            lines = step * np.where((edges[:, axis] == low)[owner], first[owner] + rank, last[owner] - rank)
            points = self._crossings(edges[owner], axis, lines)
            starts = np.insert(edges[:, :2], owner + 1, points, axis=0)
            edges = np.hstack([starts, np.insert(edges[:, 2:], owner, points, axis=0)])
        return edges[(edges[:, :2] != edges[:, 2:]).any(axis=1)]

    def cut(self, tiling: db.Region) -> db.Region:
        """The period's part of a merged tiling."""
        whole = region_of(self.split(edges_of(tiling)))
        return (whole & db.Region(self.period.frame(whole.bbox()))).merged()

    def _crossings(self, edges: Edges, axis: int, lines: Indices) -> Indices:
        order = [axis, 1 - axis]
        (u, v), (du, dv) = edges[:, :2].T[order], (edges[:, 2:] - edges[:, :2]).T[order]
        # Measured towards the void, so that a tie goes the same way in a mirror image.
        void = np.sign(du) * (-1 if axis else 1)
        rise, run = void * np.sign(du) * (v * du + (lines - u) * dv), np.abs(du)
        nearest = (2 * rise + run * self.grid) // (2 * run * self.grid) * self.grid
        exact, rounded = (np.column_stack([lines, void * at])[:, order] for at in (rise // run, nearest))
        known = [(x, y) in self.known for x, y in self.period.wrapped(exact).tolist()]
        return np.where(((rise % run == 0) & np.array(known, np.bool_))[:, None], exact, rounded)


def net(edges: Edges) -> Edges:
    """What is left when opposite edges along one line cancel. A merge would round their crossings."""
    if not len(edges):
        return edges
    steps = edges[:, 2:] - edges[:, :2]
    sign = np.where(steps[:, 0], np.sign(steps[:, 0]), np.sign(steps[:, 1]))
    along = np.repeat(steps // (sign * np.gcd(*steps.T))[:, None], 2, axis=0)
    points = edges.reshape(-1, 2)
    across = along[:, 0] * points[:, 1] - along[:, 1] * points[:, 0]
    order = np.lexsort(((along * points).sum(axis=1), across, *along.T))
    flow = np.cumsum(np.tile((1, -1), len(edges))[order])[:-1]
    stretches = np.hstack([points[order[:-1]], points[order[1:]]])
    stretches = np.where(flow[:, None] > 0, stretches, stretches[:, [2, 3, 0, 1]])
    return np.repeat(stretches, np.abs(flow) * (stretches[:, :2] != stretches[:, 2:]).any(axis=1), axis=0)


def stitched(cell: db.Region, seam: Seam, slack: int) -> tuple[db.Region, int]:
    """The cell with its jogs of up to `slack` closed, and how many are left. The known ones do not count."""
    edges, left = edges_of(cell), 0
    for axis in seam.period.axes:
        points, moves = edges.reshape(-1, 2), {}
        sides = [
            edges[(edges[:, axis::2] == line).all(axis=1), 1 - axis :: 2] for line in (0, seam.period[axis])
        ]
        corners = {0, seam.period[1 - axis]} if seam.period[1 - axis] else set()
        for end in (np.min, np.max):
            near, far = (set(end(side, axis=1).tolist()) - corners for side in sides)
            loose = [
                {at for at in ours - theirs if ((at, 0) if axis else (0, at)) not in seam.known}
                for ours, theirs in ((near, far), (far, near))
            ]
            left += sum(map(len, loose))
            pairs = sorted((abs(a - b), a, b) for a in near - far for b in far - near if abs(a - b) <= slack)
            for _, a, b in pairs:
                if (0, a) not in moves and (1, b) not in moves and (a in loose[0] or b in loose[1]):
                    moves[0, a] = moves[1, b] = round((a + b) / 2 / seam.grid) * seam.grid
                    left -= (a in loose[0]) + (b in loose[1])
        places = points.copy()
        for (side, old), new in moves.items():
            points[(places[:, axis] == side * seam.period[axis]) & (places[:, 1 - axis] == old), 1 - axis] = (
                new
            )
    return region_of(edges), left


def wrapped(drawn: db.Region, period: Period) -> db.Region:
    """The merged period, with whatever reaches beyond one side brought in on the other."""
    merged = clean_outline(drawn)
    frame = period.frame(merged.bbox())
    if merged.is_empty() or merged.bbox().inside(frame):
        return merged
    return Seam(period).cut(clean_outline(period.copies(merged, frame.enlarged(1))))
