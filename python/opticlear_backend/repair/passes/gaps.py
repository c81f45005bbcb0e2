"""Move vertices along the normals until each keeps its distance from the edges that it faces."""

import numpy as np
from numpy.typing import NDArray

from ...drc.fusing import on_chords
from ...drc.rule import GridRules
from ...geometry.edges import Floats, Indices, boxes_of
from ...geometry.spatial import components, enlarged, touched
from .lanes import facing, frames, locate

_FARTHEST = 0.6  # rule distances that a vertex may move
_FACING = 35.0  # degrees: pairs at a larger angle are corners, and the solver's business
_STEPS = 600
_ROUNDINGS = 24
_Mask = NDArray[np.bool_]


def pushed(original: Indices, following: Indices, movable: _Mask, rules: GridRules, least: float) -> Indices:
    """The vertices, moved and back on the grid. A group of lanes that cannot be cured does not move.

    A gap under the share `least` of its rule is no lane.
    """
    gaps = _Gaps(original, following, movable, rules, least)
    shift = np.zeros(original.shape)
    extra = np.zeros(len(gaps.rule))  # what each gap needs beyond its rule in order to survive the rounding
    for _ in range(_ROUNDINGS):
        hopeless = gaps.relax(shift, extra)
        points = _snapped(original, shift, rules.grid)
        short = gaps.shortfall(points) > 1e-9
        short |= (gaps.side < 0) & (gaps.shortfall(on_chords(points, following)) > 1e-6)
        if not (short & ~hopeless).any():
            break
        extra[short] = np.maximum(extra, -gaps.shortfall(original + shift))[short] + rules.grid / 4
    return np.where(gaps.failed(points, 2 * rules.grid)[:, None], original, points)


def _snapped(points: Indices, shift: Floats, grid: int) -> Indices:
    """The nearest grid points. A tie goes the way of the move, so that mirror images round alike."""
    steps = np.floor((points % grid + shift) / grid + 0.5 + 1e-4 * np.sign(shift)).astype(np.int64)
    moves = np.abs(shift).max(axis=1, keepdims=True) > 0.25
    return np.where(moves, points - points % grid + steps * grid, points)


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
        self.points, self.limit = original, _FARTHEST * rules.distance
        distance = round((1 + 2 * _FARTHEST) * rules.distance)
        moving = movable | movable[following]
        near = touched(boxes_of(edges), enlarged(boxes_of(edges[moving]), distance))
        i, j = facing(edges, distance, min(_FACING, rules.angle), near)
        edge, vertex = np.divmod(
            np.unique(np.append(i * len(edges) + j, i * len(edges) + following[j])), len(edges)
        )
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
        self.vertices, self.rule, self.weights = vertices[k], rule[k], weights[k]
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
        """Add to `shift` until the gaps are wide enough. Returns those of the groups that fail."""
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
