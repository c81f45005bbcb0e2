"""Lanes: long, narrow strips of material or void between two nearly parallel sides."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...drc.rule import GridRules
from ...geometry.edges import Boxes, Floats, Indices, boxes_of
from ...geometry.spatial import Pairs, enlarged, groups, hulls, pair_chunks, touched

LENGTH = 3.5  # rule distances: the solver settles a shorter conflict in one piece
_PARALLEL = 12.0  # degrees
_ROUNDING = 2  # database units: a curved lane that is drawn at the rule falls short only here and there


class Sides(NamedTuple):
    """The parts of edges that border a lane, from `start` to `end` in length along each.

    Attributes:
        lane: A label that the sides of one lane of material, or of void, share.
    """

    edge: Indices
    start: Floats
    end: Floats
    start_gap: Floats
    end_gap: Floats
    material: NDArray[np.bool_]
    lane: Indices

    def where(self, chosen: NDArray[np.bool_]) -> "Sides":
        return Sides._make(column[chosen] for column in self)


def joined(parts: Iterable[Sides]) -> Sides:
    return Sides._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


def facing(edges: NDArray, distance: int, angle: float, among: NDArray[np.bool_]) -> Pairs:
    """Pairs of edges that may be within `distance` and meet at less than `angle`, each in both orders."""
    chosen = np.flatnonzero(among)
    directions = frames(edges[chosen])[0]
    found = [np.empty((2, 0), np.int64)]
    for i, j in pair_chunks(enlarged(_boxes(edges[chosen]), distance // 2 + 1)):
        opposed = (directions[i] * directions[j]).sum(axis=1) < -math.cos(math.radians(angle))
        i, j = i[opposed], j[opposed]
        # Boxes say little about slanted edges, so the second must also come near the line of the first.
        ends = [locate(edges[chosen[i]], edges[chosen[j]][:, k : k + 2])[1] for k in (0, 2)]
        near = (np.minimum(*ends) <= distance) & (np.maximum(*ends) >= -distance)
        found.append(np.array([i[near], j[near]]))
    i, j = chosen[np.hstack(found)]
    return np.append(i, j), np.append(j, i)


def _boxes(edges: NDArray) -> Boxes:
    return boxes_of(np.rint(edges).astype(np.int64))


def frames(edges: NDArray) -> tuple[Floats, Floats]:
    """Each edge's direction and length."""
    steps = (edges[:, 2:] - edges[:, :2]).astype(float)
    lengths = np.hypot(*steps.T)
    return steps / np.maximum(lengths, 1e-9)[:, None], lengths


def locate(edges: NDArray, points: NDArray) -> tuple[Floats, Floats]:
    """How far each point lies along its edge, and how far to the right of it, where the material is."""
    (dx, dy), (x, y) = frames(edges)[0].T, (points - edges[:, :2]).T
    return x * dx + y * dy, x * dy - y * dx


def find_lanes(
    edges: NDArray, markers: Boxes, rules: GridRules, thin: bool = False, least: float = 0.5
) -> Sides:
    """The sides of the lanes near `markers` that have the share `least` of their rule (less if `thin`)."""
    near = touched(_boxes(edges), enlarged(markers, 2 * rules.distance))
    distance = rules.distance // 2 if thin else rules.distance
    i, j = facing(edges, distance + _ROUNDING, min(_PARALLEL, rules.angle), near)
    (first, at_first), (last, at_last) = (locate(edges[i], edges[j][:, k : k + 2]) for k in (2, 0))
    directions, lengths = frames(edges[i])
    slope = (at_last - at_first) / np.maximum(last - first, 1e-9)
    parts = []
    for sign, rule, angle in ((1, rules.width, rules.width_angle), (-1, rules.space, rules.space_angle)):
        low, high = (1e-9, rule / 2) if thin else (max(1e-9, least * rule), rule + _ROUNDING)
        # Along the first edge the gap is linear, so the lane is the one stretch where it lies in that range.
        gap, rise = sign * at_first, sign * slope
        level = np.abs(rise) < 1e-12
        bounds = [first + (limit - gap) / np.where(level, 1, rise) for limit in (low, high)]
        start = np.maximum(np.maximum(first, 0), np.where(level, 0, np.minimum(*bounds)))
        end = np.minimum(np.minimum(last, lengths), np.where(level, lengths, np.maximum(*bounds)))
        k = np.flatnonzero(
            (start < end)
            & (np.abs(slope) < math.tan(math.radians(angle)))
            & (~level | ((low <= gap) & (gap < high)))
        )
        start, end = start[k], end[k]
        gaps = [gap[k] + rise[k] * (along - first[k]) for along in (start, end)]
        boxes = _boxes(
            np.hstack([edges[i[k], :2] + directions[k] * along[:, None] for along in (start, end)])
        )
        lane = groups(enlarged(boxes, 2))
        extent = hulls(boxes, lane)
        long = np.hypot(*(extent[:, 2:] - extent[:, :2]).T) >= LENGTH * rule
        sides = Sides(i[k], start, end, gaps[0], gaps[1], np.full(len(k), sign > 0), lane)
        parts.append(sides.where(long[lane] & np.isin(lane, lane[np.minimum(*gaps) < rule - 1e-6])))
    return joined(parts)
