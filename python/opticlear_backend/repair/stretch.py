"""Widen lanes as a whole, before any window is cut.

A slot that misses the rule along a millimetre has no local cure: no short piece of it can move alone, and tiles
would leave a step at every seam. So the vertices of all lanes move at once, along the normals, until every
facing pair nearby keeps its distance. A vertex moves less the longer its edges are, which keeps the changed area
small. Equal lanes move equally, and a straight one stays straight. What this cannot cure stays as it was.
"""

from dataclasses import dataclass

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ..geometry.edges import Boxes, Edges, boxes_of, region_of, rings_of
from ..rules import GridRules
from .fence import Fence
from .lanes import Floats, Sides, facing, find_lanes, frames, fused, joined, locate
from .spatial import Indices, components, enlarged, runs, touched
from .splice import lattice_point

_FARTHEST = 0.6  # rule distances that a vertex may move
_FACING = 35.0  # degrees: pairs at a larger angle are corners, and the solver's business
_STEPS = 600
_ROUNDINGS = 24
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
        sizes = np.bincount(self.ring)
        rank = runs(sizes)[1]
        return np.arange(len(rank)) - rank + (rank + 1) % sizes[self.ring]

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


def stretch(merged: db.Region, marks: Boxes, rules: GridRules, fence: Fence) -> db.Region | None:
    """The region with its lanes widened, or None if that changes nothing."""
    contours = rings_of(merged)
    ring = runs(np.array([len(contour) for contour in contours]))[0]
    rings = _Rings(np.vstack(contours), ring, np.zeros(len(ring), np.bool_), np.zeros(len(ring), np.bool_))
    chords = fused(rings.points, rings.following)
    views = rings.edges, np.hstack([chords, chords[rings.following]])
    sides = joined(find_lanes(edges, marks, rules) for edges in views)
    if not len(sides.edge):
        return None
    rings = _anchored(_freed(rings, sides, rules, fence), rules)
    points = _pushed(rings, rules)
    moved = (points != rings.points).any(axis=1)
    if not moved.any():
        return None
    needed = ~rings.new | moved | moved[rings.following]
    needed[rings.following[moved]] = True
    return region_of(_Rings(points[needed], rings.ring[needed], moved[needed], moved[needed]).edges)


def _freed(rings: _Rings, sides: Sides, rules: GridRules, fence: Fence) -> _Rings:
    """Free the vertices along the lanes, with a new one wherever a lane ends in the middle of an edge."""
    edges, following, step = rings.edges, rings.following, rules.distance
    lengths = frames(edges)[1]
    fenced = fence.touches(enlarged(boxes_of(edges), 2 * step))
    free, cuts = rings.free.copy(), []
    order = np.lexsort((sides.start, sides.edge))
    for own in np.split(order, np.flatnonzero(np.diff(sides.edge[order])) + 1):
        edge = int(sides.edge[own[0]])
        starts, ends = sides.start[own], np.maximum.accumulate(sides.end[own])
        breaks = starts[1:] > ends[:-1] + 2 * step
        spans = list(zip(starts[np.append(True, breaks)], ends[np.append(breaks, True)], strict=True))
        if fenced[edge]:
            spans = [part for span in spans for part in _unfenced(edges[edge], *span, step, fence)]
        for start, end in spans:
            for along, inward in ((start, -1), (end, 1))[
                : 1 + (end - start > step / 2 or end > lengths[edge] - step / 2)
            ]:
                if along < step / 2 and (inward < 0 or lengths[edge] > step):
                    free[edge] = True
                elif along > lengths[edge] - step / 2:
                    free[following[edge]] = True
                elif point := _point(edges[edge], along, along + inward * step / 5, rules):
                    cuts.append((edge, *point, True))
    rings = _Rings(rings.points, rings.ring, free, rings.new).with_cuts(list(dict.fromkeys(cuts)))
    near = np.flatnonzero(rings.free)
    rings.free[near] = ~fence.touches(enlarged(np.tile(rings.points[near], 2), 3 * step // 2))
    return rings


def _unfenced(edge: Edges, start: float, end: float, step: int, fence: Fence) -> list[tuple[float, float]]:
    """The parts of a stretch of an edge that keep well away from the fence."""
    along = np.linspace(start, end, int((end - start) / step) + 2)
    points = np.rint(edge[:2] + frames(edge[None])[0] * along[:, None]).astype(np.int64)
    clear = ~fence.touches(enlarged(np.tile(points, 2), 2 * step))
    limits = np.flatnonzero(np.diff(clear, prepend=False, append=False)).reshape(-1, 2)
    return [(along[first], along[after - 1]) for first, after in limits]


def _anchored(rings: _Rings, rules: GridRules) -> _Rings:
    """Put a fixed vertex near the free end of each long edge, so that the rest of that edge stays."""
    edges, step = rings.edges, rules.distance
    lengths = frames(edges)[1]
    cuts = []
    for edge in np.flatnonzero((rings.free != rings.free[rings.following]) & (lengths > 1.5 * step)).tolist():
        places = (
            (step, 0.7 * step) if rings.free[edge] else (lengths[edge] - step, lengths[edge] - 0.7 * step)
        )
        if point := _point(edges[edge], *places, rules):
            cuts.append((edge, *point, False))
    return rings.with_cuts(cuts)


def _point(edge: Edges, best: float, worst: float, rules: GridRules) -> tuple[int, int] | None:
    length = frames(edge[None])[1][0]
    return lattice_point(tuple(edge.tolist()), best / length, worst / length, rules.grid)


def _pushed(rings: _Rings, rules: GridRules) -> Indices:
    """The vertices, moved and back on the grid. A group of lanes that cannot be cured does not move."""
    gaps, following = _Gaps(rings, rules), rings.following
    shift = np.zeros(rings.points.shape)
    extra = np.zeros(len(gaps.rule))  # what each gap needs beyond its rule in order to survive the rounding
    for _ in range(_ROUNDINGS):
        hopeless = gaps.relax(shift, extra)
        points = _snapped(rings.points, shift, rules.grid)
        short = gaps.shortfall(points) > 1e-9
        short |= (gaps.side < 0) & (gaps.shortfall(fused(points, following)) > 1e-6)
        if not (short & ~hopeless).any():
            break
        extra[short] = np.maximum(extra, -gaps.shortfall(rings.points + shift))[short] + rules.grid / 4
    return np.where(gaps.failed(points, 2 * rules.grid)[:, None], rings.points, points)


def _snapped(points: Indices, shift: Floats, grid: int) -> Indices:
    """The nearest grid points. A tie goes the way of the move, so that mirror images round alike."""
    steps = np.floor((points % grid + shift) / grid + 0.5 + 1e-4 * np.sign(shift)).astype(np.int64)
    return np.where(
        (np.abs(shift) > 0.25).any(axis=1)[:, None], points - points % grid + steps * grid, points
    )


class _Gaps:
    """The distances to keep, each from a vertex to an edge that it faces.

    Attributes:
        vertices: For each gap, the vertex and the two ends of the edge.
        group: For each vertex, a label that it shares with those that its gaps connect it to.
    """

    def __init__(self, rings: _Rings, rules: GridRules) -> None:
        edges, following = rings.edges, rings.following
        self.points, self.limit = rings.points, _FARTHEST * rules.distance
        distance = round((1 + 2 * _FARTHEST) * rules.distance)
        moving = rings.free | rings.free[following]
        near = touched(boxes_of(edges), enlarged(boxes_of(edges[moving]), distance))
        i, j = facing(edges, distance, min(_FACING, rules.angle), near)
        edge, vertex = np.divmod(
            np.unique(np.append(i * len(edges) + j, i * len(edges) + following[j])), len(edges)
        )
        along, right = locate(edges[edge], rings.points[vertex])
        directions, lengths = frames(edges[edge])
        share = np.clip(along / lengths, 0, 1)
        vertices = np.column_stack([vertex, edge, following[edge]])
        weights = np.column_stack([np.ones(len(share)), share - 1, -share])
        rule = np.where(right > 0, rules.width, rules.space)
        beyond = np.maximum(0, np.maximum(-along, along - lengths))
        free = rings.free[vertices]
        legal = np.hypot(right, beyond) >= rule
        # A gap that is already too small counts only within a lane: the solver sees to the others.
        in_lane = (np.abs(right) >= rule / 2 - 2) & (
            free[:, 0] | ((np.abs(weights) * free).sum(axis=1) > 0.9)
        )
        k = (beyond < rule) & (np.abs(right) < distance) & (np.abs(weights) * free > 0.1).any(axis=1)
        k &= in_lane | (legal & (np.abs(right) >= rule / 2))
        self.vertices, self.rule, self.side, self.weights = (
            vertices[k],
            rule[k],
            np.sign(right[k]),
            weights[k],
        )
        self.normals = self.side[:, None] * directions[k, ::-1] * (1, -1)
        # A vertex is as heavy as the area that it sweeps when it moves along the normal.
        steps = (edges[:, 2:] - edges[:, :2]).astype(float)
        before = np.empty_like(steps)
        before[following] = steps
        mass = sum(
            np.abs((part[self.vertices] * directions[k, None]).sum(axis=2)) for part in (steps, before)
        )
        ease = free[k] * self.weights / np.maximum(mass, rules.distance)
        self.shares = ease / (ease * self.weights).sum(axis=1, keepdims=True)
        anchor = np.take_along_axis(self.vertices, np.abs(ease).argmax(axis=1)[:, None], axis=1)
        self._anchor = anchor[:, 0]
        links = [(self._anchor[free[k][:, n]], self.vertices[free[k][:, n], n]) for n in range(3)]
        self.group = components(len(edges), links)

    def shortfall(self, points: NDArray, extra: Floats | float = 0.0) -> Floats:
        """How far each vertex must still move along the normal, with the outline at `points`."""
        vertex, start, end = (points[self.vertices[:, n]] for n in range(3))
        edges = np.hstack([start, end])
        along, right = locate(edges, vertex)
        beyond = np.maximum(0, np.maximum(-along, along - frames(edges)[1]))
        needed = np.sqrt(np.maximum(0, (self.rule + extra) ** 2 - beyond**2))
        return needed - self.side * right

    def relax(self, shift: Floats, extra: Floats) -> _Mask:
        """Add to `shift` until the gaps are wide enough. Returns those of the groups that do not get there."""
        active = np.arange(len(self.rule))
        missing, start = self.shortfall(self.points + shift, extra), shift.copy()
        left = missing.copy()
        for step in range(_STEPS):
            moved = shift[self.vertices[active]] - start[self.vertices[active]]
            left[active] = missing[active] - np.einsum(
                "kv,kvc,kc->k", self.weights[active], moved, self.normals[active]
            )
            short = active[left[active] > 0.01]
            if not len(short):
                break
            if step % 16 == 15:
                active = active[np.isin(self.group[self._anchor[active]], self.group[self._anchor[short]])]
            vertices, shares = self.vertices[short].ravel(), self.shares[short]
            votes = np.abs(self.weights[short]) * left[short, None]
            total = np.bincount(vertices, votes.ravel(), len(shift)) + 1e-12
            for axis in (0, 1):
                pushes = votes * shares * (left[short] * self.normals[short, axis])[:, None]
                shift[:, axis] += np.bincount(vertices, pushes.ravel(), len(shift)) / total
            np.clip(shift, -self.limit, self.limit, out=shift)
        return np.isin(self.group[self._anchor], self.group[self._anchor[left > 0.2]])

    def failed(self, points: Indices, tolerance: float) -> _Mask:
        """The vertices of the groups that still fall short by more than rounding explains."""
        return np.isin(self.group, self.group[self._anchor[self.shortfall(points) > tolerance]])
