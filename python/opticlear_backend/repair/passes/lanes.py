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
LONG = 30  # rule distances: from here a lane takes the solver many pieces
_PARALLEL = 12.0  # degrees
_ROUNDING = 2  # database units: a curved lane that is drawn at the rule falls short only here and there


class Sides(NamedTuple):
    """The parts of edges that border a lane, from `start` to `end` in length along each.

    Attributes:
        facing: The edge across the lane.
        lane: A label that the sides of one lane of material, or of void, share.
    """

    edge: Indices
    facing: Indices
    start: Floats
    end: Floats
    start_gap: Floats
    end_gap: Floats
    material: NDArray[np.bool_]
    lane: Indices

    def where(self, chosen: NDArray[np.bool_] | Indices) -> "Sides":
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


def strips(
    edges: NDArray, markers: Boxes, rules: GridRules, low: float, high: float, spare: int = 0
) -> Sides:
    """The sides, with no labels, of all strips near `markers` that are from `low` to `high` rules wide.

    Args:
        spare: Database units to add to the upper limit.
    """
    near = touched(_boxes(edges), enlarged(markers, 2 * rules.distance))
    i, j = facing(edges, int(high * rules.distance) + _ROUNDING, min(_PARALLEL, rules.angle), near)
    (first, at_first), (last, at_last) = (locate(edges[i], edges[j][:, k : k + 2]) for k in (2, 0))
    lengths = frames(edges[i])[1]
    slope = (at_last - at_first) / np.maximum(last - first, 1e-9)
    parts = []
    for sign, rule, angle in ((1, rules.width, rules.width_angle), (-1, rules.space, rules.space_angle)):
        least, most = max(1e-9, low * rule), high * rule + spare
        # Along the first edge the gap is linear, so the strip is the one stretch where it lies in that range.
        gap, rise = sign * at_first, sign * slope
        level = np.abs(rise) < 1e-12
        bounds = [first + (limit - gap) / np.where(level, 1, rise) for limit in (least, most)]
        start = np.maximum(np.maximum(first, 0), np.where(level, 0, np.minimum(*bounds)))
        end = np.minimum(np.minimum(last, lengths), np.where(level, lengths, np.maximum(*bounds)))
        parallel = np.abs(slope) < math.tan(math.radians(angle))
        k = np.flatnonzero((start < end) & parallel & (~level | ((least <= gap) & (gap < most))))
        gaps = [gap[k] + rise[k] * (along[k] - first[k]) for along in (start, end)]
        parts.append(Sides(i[k], j[k], start[k], end[k], gaps[0], gaps[1], np.full(len(k), sign > 0), 0 * k))
    return joined(parts)


def find_lanes(
    edges: NDArray, markers: Boxes, rules: GridRules, thin: bool = False, least: float = 0.5
) -> Sides:
    """The sides of the lanes near `markers` that have the share `least` of their rule (less if `thin`)."""
    found = strips(edges, markers, rules, *((0, 0.5, 0) if thin else (least, 1, _ROUNDING)))
    parts = []
    for material, rule in ((True, rules.width), (False, rules.space)):
        sides = found.where(found.material == material)
        own = edges[sides.edge]
        boxes = _boxes(
            np.hstack([own[:, :2] + frames(own)[0] * at[:, None] for at in (sides.start, sides.end)])
        )
        lane = groups(enlarged(boxes, 2))
        extent = hulls(boxes, lane)
        long = np.hypot(*(extent[:, 2:] - extent[:, :2]).T) >= LENGTH * rule
        short = np.isin(lane, lane[np.minimum(sides.start_gap, sides.end_gap) < rule - 1e-6])
        parts.append(sides._replace(lane=lane).where(long[lane] & short))
    return joined(parts)
