"""Move vertices along the normals until each keeps its distance from the edges that it faces."""

from copy import copy

import numpy as np
from numpy.typing import NDArray

from ...drc.fusing import on_chords
from ...drc.rule import GridRules
from ...geometry.edges import Floats, Indices, boxes_of
from ...geometry.spatial import components, enlarged, touched
from .gaps_compiled import relax, shortfalls
from .lanes import facing, frames, locate

FARTHEST = 0.75  # rule distances that a vertex may move
_FACING = 35.0  # degrees: pairs at a larger angle are corners, and the solver's business
_ROUNDINGS = 40
_ROOM = 6  # grid steps, from which a gap is safe from the roundings
_SMOOTHINGS = 8
_LONG = 200  # rule distances of outline, which would be dear to leave to the solver
_STUCK = 0.1  # the share of a long group's vertices that may stay too close
_Mask = NDArray[np.bool_]


def pushed(original: Indices, following: Indices, movable: _Mask, rules: GridRules, least: float) -> Indices:
    """The vertices, moved and back on the grid. A group of lanes that cannot be cured does not move.

    A gap under the share `least` of its rule is no lane.
    """
    gaps = _Gaps(original, following, movable, rules, least)
    shift = np.zeros(original.shape)
    extra = np.zeros(len(gaps.rule))  # what each gap needs beyond its rule in order to survive the rounding
    tight = gaps
    for _ in range(_ROUNDINGS):
        hopeless = tight.relax(shift, extra)
        points, lack = _snapped(original, shift, rules.grid), tight.shortfall(original + shift)
        short = tight.shortfall(points) > 1e-9
        short |= (tight.side < 0) & (tight.shortfall(on_chords(points, following)) > 1e-6)
        if not (short & ~hopeless).any():
            break
        extra[short] = np.maximum(extra, -lack)[short] + rules.grid / 4
        still = ~hopeless & (short | (lack + extra > -_ROOM * rules.grid))  # later moves are small
        tight, extra = tight.only(still), extra[still]
    failed = gaps.failed(gaps.shortfall(points) > 2 * rules.grid)  # by more than rounding explains
    return np.where(failed[:, None], original, points)


def _snapped(points: Indices, shift: Floats, grid: int) -> Indices:
    """The nearest grid points. A tie goes the way of the move, so that mirror images round alike."""
    steps = np.floor((points % grid + shift) / grid + 0.5 + 1e-4 * np.sign(shift)).astype(np.int64)
    moves = np.abs(shift).max(axis=1, keepdims=True) > 0.25
    return np.where(moves, points - points % grid + steps * grid, points)


def _tangents(steps: Floats, following: Indices, span: float) -> Floats:
    """The outline's direction at each vertex, smoothed over about `span`. It is zero at a corner."""
    previous = np.argsort(following)
    lengths = np.maximum(np.hypot(*steps.T), 1e-9)[:, None]
    units = steps / lengths
    blur = 1 / lengths + 1 / lengths[previous]  # radians by which rounding can bend the joint
    bend = np.arccos((units * units[previous]).sum(axis=1, keepdims=True).clip(-1, 1))
    smooth = bend < np.radians(_FACING) + np.minimum(blur, 0.5)
    pulls, close = units * np.minimum(lengths, span), (1 - lengths / span).clip(0)
    tangents = smooth * (pulls + pulls[previous])
    for _ in range(_SMOOTHINGS):
        tangents = tangents + smooth * (close * tangents[following] + (close * tangents)[previous])
    return tangents / np.maximum(np.hypot(*tangents.T), 1e-9)[:, None]


class _Gaps:
    """The distances to keep, each from a vertex to an edge that it faces.

    Attributes:
        vertices: For each gap, the vertex and the two ends of the edge.
        group: For each vertex, a label that it shares with those that its gaps connect it to.
    """

    def __init__(
        self, original: Indices, following: Indices, movable: _Mask, rules: GridRules, least: float
    ) -> None:
        edges = np.hstack([original, original[following]])
        self.points, self.limit = original, FARTHEST * rules.distance
        distance = round((1 + 2 * FARTHEST) * rules.distance)
        moving = movable | movable[following]
        near = touched(boxes_of(edges), enlarged(boxes_of(edges[moving]), distance))
        i, j = facing(edges, distance, min(_FACING, rules.angle), near)
        codes = np.sort(np.append(i * len(edges) + j, i * len(edges) + following[j]))
        edge, vertex = np.divmod(codes[np.diff(codes, prepend=-1) > 0], len(edges))
        along, right = locate(edges[edge], original[vertex])
        directions, lengths = frames(edges[edge])
        share = np.clip(along / lengths, 0, 1)
        vertices = np.column_stack([vertex, edge, following[edge]])
        weights = np.column_stack([np.ones(len(share)), share - 1, -share])
        rule = np.where(right > 0, rules.width, rules.space)
        beyond = np.maximum(0, np.maximum(-along, along - lengths))
        free = movable[vertices]
        legal = np.hypot(right, beyond) >= rule
        # A gap that is already too small counts only within a lane: the solver sees to the others.
        in_lane = (
            (np.abs(right) >= least * rule - 2)
            & (right != 0)
            & (free[:, 0] | ((np.abs(weights) * free).sum(axis=1) > 0.9))
        )
        k = (beyond < rule) & (np.abs(right) < distance) & (np.abs(weights) * free > 0.1).any(axis=1)
        k &= in_lane | (legal & (np.abs(right) >= rule / 2))
        self.vertices, self.rule, self.weights = vertices[k], rule[k].astype(float), weights[k]
        self.side = np.sign(right[k])
        self.normals = self.side[:, None] * directions[k, ::-1] * (1, -1)
        # A vertex is as heavy as the area that it sweeps when it moves along the normal.
        steps = (edges[:, 2:] - edges[:, :2]).astype(float)
        before = np.empty_like(steps)
        before[following] = steps
        mass = sum(
            np.abs((part[self.vertices] * directions[k, None]).sum(axis=2)) for part in (steps, before)
        )
        ease = free[k] * self.weights / np.maximum(mass, rules.distance)
        # On a curve, a move along the outline would tangle its short edges.
        tangents = _tangents(steps, following, rules.distance / 2)[self.vertices]
        ways = self.normals[:, None] - tangents * (tangents * self.normals[:, None]).sum(
            axis=2, keepdims=True
        )
        gains = self.weights * (ways * self.normals[:, None]).sum(axis=2)
        # Light vertices pass on little of a push between heavy ones, so what is left is shared out evenly.
        self._shares = [
            ways * (each / np.maximum((each * gains).sum(axis=1, keepdims=True), 1e-12))[..., None]
            for each in (ease, free[k] * self.weights)
        ]
        anchor = np.take_along_axis(self.vertices, np.abs(ease).argmax(axis=1)[:, None], axis=1)
        self._anchor = anchor[:, 0]
        links = [(self._anchor[free[k][:, n]], self.vertices[free[k][:, n], n]) for n in range(3)]
        self.group = components(len(edges), links)
        self._long = np.bincount(self.group, frames(edges)[1], len(edges)) >= _LONG * rules.distance

    def only(self, chosen: _Mask) -> "_Gaps":
        part = copy(self)
        for name in ("vertices", "rule", "weights", "side", "normals", "_anchor"):
            setattr(part, name, getattr(self, name)[chosen])
        part._shares = [each[chosen] for each in self._shares]
        return part

    def shortfall(self, points: NDArray, extra: Floats | float = 0.0) -> Floats:
        """How far each vertex must still move along the normal, with the outline at `points`."""
        return shortfalls(points.astype(float), self.vertices, self.normals, self.rule + extra)

    def relax(self, shift: Floats, extra: Floats) -> _Mask:
        """Add to `shift` until the gaps are wide enough. Returns those that there is no hope for."""
        left = self.shortfall(self.points + shift, extra)
        for shares in self._shares:
            left = relax(shift, left, self.vertices, self.weights, shares, self.normals, self.limit)
        stuck = left > 0.2
        return stuck | self.failed(stuck)[self._anchor]

    def failed(self, short: _Mask) -> _Mask:
        """The vertices of the groups that these gaps spoil. A long one may leave a few to the solver."""
        count = len(self.group)
        every, bad = (
            np.bincount(self.group[np.flatnonzero(np.bincount(anchors, minlength=count))], minlength=count)
            for anchors in (self._anchor, self._anchor[short])
        )
        return (bad > np.where(self._long, _STUCK * every, 0))[self.group]
