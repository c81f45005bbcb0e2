"""Widen lanes as a whole, before any window is cut.

A slot that misses the rule along a millimetre has no local cure: no short piece of it can move alone, and
tiles would leave a step at every seam. So the vertices of all lanes move at once, along the normals, until
every facing pair nearby keeps its distance. A vertex moves less the longer its edges are, which keeps the
changed area small. Equal lanes move equally, and a straight one stays straight. What this cannot cure stays
as it was.
"""

from dataclasses import dataclass
from itertools import groupby

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ...drc.fusing import on_chords
from ...drc.rule import GridRules
from ...geometry.cutting import lattice_point
from ...geometry.edges import Boxes, Edges, Floats, Indices, boxes_of, region_of, rings_of
from ...geometry.spatial import enlarged, ring_successors, runs
from ..keepout import KeepOut
from .gaps import FARTHEST, pushed
from .lanes import LONG, Sides, find_lanes, frames, joined, strips

_SLIGHT = 3  # grid steps that a lane lacks on average
_SHORT = 8  # grid steps
_Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class _Rings:
    """Vertices in the order of their rings.

    Attributes:
        free: Which vertices may move.
        new: Which were put on an edge, and go again unless something next to them moves.
    """

    points: Indices
    ring: Indices
    free: _Mask
    new: _Mask

    @property
    def following(self) -> Indices:
        return ring_successors(np.bincount(self.ring))

    @property
    def edges(self) -> Edges:
        return np.hstack([self.points, self.points[self.following]])

    def with_cuts(self, cuts: list[tuple[int, int, int, bool]]) -> "_Rings":
        """With further vertices: each is an edge, x, y and whether it is free, in order along the edge."""
        rows = np.array(cuts, np.int64).reshape(-1, 4)
        at = rows[:, 0] + 1
        return _Rings(
            np.insert(self.points, at, rows[:, 1:3], axis=0),
            np.insert(self.ring, at, self.ring[rows[:, 0]]),
            np.insert(self.free, at, rows[:, 3]),
            np.insert(self.new, at, True),
        )


def bias_edges(
    merged: db.Region,
    markers: Boxes,
    rules: GridRules,
    keepout: KeepOut,
    slight: bool = False,
    slivers: bool = False,
) -> db.Region | None:
    """The region with its lanes widened, or None if that changes nothing.

    Args:
        slight: Also take the lanes that barely fall short. Rounding then costs far more area than they lack.
        slivers: Also take those under half their rule.
    """
    contours = rings_of(merged)
    ring = runs(np.array([len(contour) for contour in contours]))[0]
    rings = _Rings(np.vstack(contours), ring, np.zeros(len(ring), np.bool_), np.zeros(len(ring), np.bool_))
    chords = on_chords(rings.points, rings.following)
    views = rings.edges, np.hstack([chords, chords[rings.following]])
    least = 0.0 if slivers else 0.5
    sides = joined(_lacking(find_lanes(edges, markers, rules, least=least), rules, slight) for edges in views)
    if not len(sides.edge):
        return None
    sides = joined([sides, _beside(sides, views[0], markers, rules)])
    rings = _anchored(_freed(rings, sides, rules, keepout), rules, keepout)
    points = pushed(rings.points, rings.following, rings.free, rules, least)
    moved = (points != rings.points).any(axis=1)
    if not moved.any():
        return None
    needed = ~rings.new | moved | moved[rings.following]
    needed[rings.following[moved]] = True
    needed &= ~_tangled(rings, points, rules.grid)
    return region_of(_Rings(points[needed], rings.ring[needed], moved[needed], moved[needed]).edges)


def _tangled(rings: _Rings, points: Indices, grid: int) -> _Mask:
    """The vertices between two edges so short that rounding has turned one of them aside."""
    following = rings.following
    (old, before), (new, after) = frames(rings.edges), frames(np.hstack([points, points[following]]))
    short, turned = np.maximum(before, after) < _SHORT * grid, (old * new).sum(axis=1) < 0.8
    tangled = np.zeros(len(points), np.bool_)
    tangled[following] = short & short[following] & (turned | turned[following])
    return tangled


def _lacking(sides: Sides, rules: GridRules, slight: bool) -> Sides:
    lane, lengths = 2 * sides.lane + sides.material, sides.end - sides.start
    lack = np.where(sides.material, rules.width, rules.space) - (sides.start_gap + sides.end_gap) / 2
    lacking = np.bincount(lane, lengths * (lack - _SLIGHT * rules.grid)) > 0
    return sides if slight else sides.where(lacking[lane])


def _beside(sides: Sides, edges: Edges, markers: Boxes, rules: GridRules) -> Sides:
    """The legal strips next to long lanes, which may have to give way to them."""
    lane = 2 * sides.lane + sides.material
    long = sides.edge[np.bincount(lane, sides.end - sides.start)[lane] >= LONG * rules.distance]
    found = strips(edges, markers if len(long) else markers[:0], rules, 1, 1 + FARTHEST)
    return found.where(np.isin(found.edge, long) | np.isin(found.facing, long))


def _freed(rings: _Rings, sides: Sides, rules: GridRules, keepout: KeepOut) -> _Rings:
    """Free the vertices along the lanes, with a new one wherever a lane ends in the middle of an edge."""
    edges, following, step = rings.edges, rings.following, rules.distance
    lengths = frames(edges)[1]
    barred = keepout.touches(enlarged(boxes_of(edges), 2 * step))
    free = rings.free.copy()
    places: list[tuple[int, float, float, bool]] = []  # an edge, its best and worst cut, and if that is free
    owner, starts, ends = _spans(sides, lengths, 2 * step)
    whole = ~barred[owner] & (starts < step / 2) & (ends > lengths[owner] - step / 2)
    free[owner[whole]] = free[following[owner[whole]]] = True
    parts = zip(owner[~whole].tolist(), starts[~whole].tolist(), ends[~whole].tolist(), strict=True)
    for edge, own in groupby(parts, lambda part: part[0]):
        spans = [part[1:] for part in own]
        if barred[edge] and lengths[edge] < step / 2:
            continue
        if barred[edge]:
            spans = [part for span in spans for part in _clear_parts(edges[edge], *span, step, keepout)]
        for start, end in spans:
            at_start, at_end = start < step / 2, end > lengths[edge] - step / 2
            free[edge] |= at_start
            free[following[edge]] |= at_end
            if not at_start and start < lengths[edge] - step / 2:
                places.append((edge, start, start - step / 5, True))
            if not at_end and end > start + step / 2:
                places.append((edge, end, end + step / 5, True))
        # A fixed vertex keeps what lies between two lanes from moving with them.
        rests = np.concatenate([[0], np.ravel(spans), [lengths[edge]]]).reshape(-1, 2)
        places += [
            (edge, (a + b) / 2, (a + b) / 2 + step / 5, False) for a, b in rests.tolist() if b - a > 2 * step
        ]
    between = free & free[following] & (lengths > 2 * step)
    between[sides.edge] = False
    places += [
        (k, lengths[k] / 2, lengths[k] / 2 + step / 5, False) for k in np.flatnonzero(between).tolist()
    ]
    cuts = [
        (edge, *point, is_free)
        for edge, best, worst, is_free in sorted(places)
        if (point := _point(edges[edge], best, worst, rules, keepout))
    ]
    rings = _Rings(rings.points, rings.ring, free, rings.new).with_cuts(cuts)
    near = np.flatnonzero(rings.free)
    rings.free[near] = ~keepout.touches(enlarged(np.tile(rings.points[near], 2), 3 * step // 2))
    return rings


def _spans(sides: Sides, lengths: Floats, gap: int) -> tuple[Indices, Floats, Floats]:
    """The edge, start and end of each stretch that sides cover with no break of over `gap`, in order."""
    sides = sides.where(np.lexsort((sides.start, sides.edge)))
    offsets = np.cumsum(np.ceil(lengths) + 2 * gap)[sides.edge] - np.ceil(lengths)[sides.edge]
    reached = np.maximum.accumulate(offsets + sides.end)
    first = np.flatnonzero(np.append(True, (offsets + sides.start)[1:] > reached[:-1] + gap))
    return sides.edge[first], sides.start[first], np.maximum.reduceat(sides.end, first)


def _clear_parts(
    edge: Edges, start: float, end: float, step: int, keepout: KeepOut
) -> list[tuple[float, float]]:
    """The parts of a stretch of an edge that keep well away from the keep-out."""
    along = np.linspace(start, end, int((end - start) / step) + 2)
    points = np.rint(edge[:2] + frames(edge[None])[0] * along[:, None]).astype(np.int64)
    clear = ~keepout.touches(enlarged(np.tile(points, 2), 2 * step))
    limits = np.flatnonzero(np.diff(clear, prepend=False, append=False)).reshape(-1, 2)
    return [(along[first], along[after - 1]) for first, after in limits]


def _anchored(rings: _Rings, rules: GridRules, keepout: KeepOut) -> _Rings:
    """Put a fixed vertex near the free end of each long edge, so that the rest of that edge stays."""
    edges, step = rings.edges, rules.distance
    lengths = frames(edges)[1]
    cuts = []
    for edge in np.flatnonzero((rings.free != rings.free[rings.following]) & (lengths > 1.5 * step)).tolist():
        best, worst = (
            (step, 0.7 * step) if rings.free[edge] else (lengths[edge] - step, lengths[edge] - 0.7 * step)
        )
        if point := _point(edges[edge], best, worst, rules, keepout):
            cuts.append((edge, *point, False))
    return rings.with_cuts(cuts)


def _point(
    edge: Edges, best: float, worst: float, rules: GridRules, keepout: KeepOut
) -> tuple[int, int] | None:
    length = frames(edge[None])[1][0]
    return lattice_point(
        tuple(edge.tolist()), best / length, worst / length, keepout.cutting_grid(edge.tolist(), rules.grid)
    )
