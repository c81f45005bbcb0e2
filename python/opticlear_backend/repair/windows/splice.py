"""Cut a window's edges out of an outline, and splice patches back in at vertices.

The solver leaves alone every edge that leaves its box, so a window sees a long edge in pieces. These cuts
exist only in the window: the outline gains a vertex only where a patch has changed the piece next to it.

              a ────────────o──│─o────────────o─│──o──────────── b
                         stub  │      piece     │  stub
                               └───── box ──────┘
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...drc.rule import GridRules
from ...geometry.cutting import Point, Row, lattice_point
from ...geometry.edges import Box, Edges, Indices, no_rows
from ..keepout import KeepOut


@dataclass(frozen=True)
class View:
    """The edges that a window sees, and for each the index of the outline's edge that it is part of."""

    rows: Edges
    origins: Indices


def view(edges: Edges, near: Indices, box: Box, rules: GridRules, keepout: KeepOut) -> View:
    """The edges `near` a box, with those that reach far beyond it cut to length."""
    rows = edges[near]
    band = 2 * rules.distance
    leaving = ((rows < np.tile(box[:2], 2)) | (rows > np.tile(box[2:], 2))).any(axis=1)
    long = leaving & (np.abs(rows[:, 2:] - rows[:, :2]).max(axis=1) > rules.distance)
    if not long.any():
        return View(rows, near)
    pieces, origins = [], []
    for row, origin in zip(rows[long].tolist(), near[long].tolist(), strict=True):
        points = _cut(row, box, band, keepout.cutting_grid(row, rules.grid))
        pieces += [(*a, *b) for a, b in zip(points, points[1:], strict=False)]
        origins += [origin] * (len(points) - 1)
    return View(
        np.vstack([rows[~long], np.array(pieces, np.int64).reshape(-1, 4)]),
        np.concatenate([near[~long], np.array(origins, np.int64)]),
    )


def _cut(row: Row, box: Box, band: int, grid: int) -> list[Point]:
    """The points of an edge as a window sees it: none if it only passes by."""
    start, end = (row[0], row[1]), (row[2], row[3])
    seen, outer, inner = (_span(row, box, growth) for growth in (1, band, -band))
    if seen is None or outer is None:
        return []
    points: list[Point | None] = [start]
    if outer[0] > 0:
        points = [lattice_point(row, outer[0], (outer[0] + seen[0]) / 2, grid) or start]
    held = _span(row, box, -2)
    if inner is not None and held is not None:
        if held[0] > 0:
            points.append(lattice_point(row, held[0], (held[0] + inner[0]) / 2, grid))
        if held[1] < 1:
            points.append(lattice_point(row, held[1], (held[1] + inner[1]) / 2, grid))
    last = lattice_point(row, outer[1], (outer[1] + seen[1]) / 2, grid) if outer[1] < 1 else None
    return [point for point in dict.fromkeys([*points, last or end]) if point is not None]


def _span(row: Row, box: Box, growth: int) -> tuple[float, float] | None:
    """The part of the edge, from 0 to 1, that lies in the box once that has grown."""
    low, high = 0.0, 1.0
    for axis in (0, 1):
        step = row[axis + 2] - row[axis]
        before, after = box[axis] - growth - row[axis], box[axis + 2] + growth - row[axis]
        if step:
            low = max(low, min(before / step, after / step))
            high = min(high, max(before / step, after / step))
        elif before > 0 or after < 0:
            return None
    return (low, high) if low <= high else None


class Splice:
    """Collects the patches of one round.

    A patch is a closed loop: what it adds, and what it removes run backwards. Loops add up, so two patches
    that change opposite ends of one edge both take effect, and a merge then tidies the sum.
    """

    def __init__(self, edges: Edges) -> None:
        self._edges = edges
        self._removed: dict[int, list[Row]] = {}
        self._added = [no_rows()]

    @property
    def changed(self) -> bool:
        return bool(self._removed) or any(len(rows) for rows in self._added)

    def apply(self, seen: View, removed: Edges, added: Edges) -> bool:
        """Take a patch, unless it removes an edge that is not there."""
        origins = dict(zip(map(tuple, seen.rows.tolist()), seen.origins.tolist(), strict=True))
        rows = list(map(tuple, removed.tolist()))
        if not all(row in origins for row in rows):
            return False
        for row in rows:
            self._removed.setdefault(origins[row], []).append(row)
        self._added.append(added)
        return True

    def result(self) -> tuple[Edges, bool]:
        """The outline with every patch, and whether patches overlapped, so that it needs a merge."""
        stays = np.ones(len(self._edges), np.bool_)
        stays[list(self._removed)] = False
        rest: list[Row] = []
        overlap = False
        for whole, pieces in zip(
            self._edges[list(self._removed)].tolist(), self._removed.values(), strict=True
        ):
            if pieces == [tuple(whole)]:
                continue
            for row, count in _remainder(whole, pieces):
                overlap |= count < 0
                rest += [row] if count > 0 else [(*row[2:], *row[:2])] * -count
        return np.vstack([self._edges[stays], np.array(rest, np.int64).reshape(-1, 4), *self._added]), overlap


def _remainder(whole: Row, pieces: list[Row]) -> list[tuple[Row, int]]:
    """The stretches of an edge between the ends of its removed pieces, and how often each is left."""
    dx, dy = whole[2] - whole[0], whole[3] - whole[1]
    change: Counter[Point] = Counter()
    for row, sign in ((whole, 1), *((piece, -1) for piece in pieces)):
        change[row[0], row[1]] += sign
        change[row[2], row[3]] -= sign
    points = sorted((p for p in change if change[p]), key=lambda p: (p[0] * dx + p[1] * dy, p))
    stretches, count = [], 0
    for a, b in zip(points, points[1:], strict=False):
        count += change[a]
        stretches.append(((*a, *b), count))
    return stretches
