"""Compiled moves of vertices along their ladders, each tested against the exact rule."""

from typing import NamedTuple

import numpy as np

from ...compiled import hot, kernel, tiny
from ...drc.edge_pairs_compiled import LEGAL, PairLimits, Segment, judge, meet, reach_of, segment
from ...geometry.edges import Floats, Indices

_TILT = 0.3  # how far the ends of an edge may move apart, as a share of its length: it keeps outlines smooth


class Climb(NamedTuple):
    """An outline whose vertex i starts edge i.

    Attributes:
        edges: The outline as it is now, then the keepout: edges that the outline must not touch.
        near, near_starts: For each edge, a slice of the edges that it could ever meet or violate with.
        areas: The area of each ring, positive for islands.
        members, member_starts: For each orbit, a slice of the vertices that symmetry ties together.
        ladders: [member, rung, x or y].
        rungs: Where each orbit stands.
        heights: The same for each vertex, as a distance from its home.
        lengths: Of the edges, with every vertex at home.
    """

    edges: Floats
    following: Indices
    previous: Indices
    near: Indices
    near_starts: Indices
    ring: Indices
    areas: Floats
    members: Indices
    member_starts: Indices
    ladders: Floats
    rungs: Indices
    heights: Floats
    lengths: Floats
    spacing: float
    rule: PairLimits
    min_area: float
    min_hole_area: float


@tiny
def _box_gap(a: Segment, b: Segment) -> float:
    """The squared distance between the bounding boxes of two edges."""
    dx = max(min(a[0], a[2]) - max(b[0], b[2]), min(b[0], b[2]) - max(a[0], a[2]), 0.0)
    dy = max(min(a[1], a[3]) - max(b[1], b[3]), min(b[1], b[3]) - max(a[1], a[3]), 0.0)
    return dx * dx + dy * dy


@hot
def _is_legal(edges: Floats, i: int, near: Indices, outline: int, rule: PairLimits) -> bool:
    a = segment(edges, i)
    ux, uy = a[2] - a[0], a[3] - a[1]
    facing, reach = rule.cosine**2 * (ux * ux + uy * uy) * 0.999, reach_of(rule) ** 2
    for j in near:
        b = segment(edges, j)
        gap = _box_gap(a, b)
        if gap >= reach:
            continue
        vx, vy = b[2] - b[0], b[3] - b[1]
        opposed = -(ux * vx + uy * vy)
        if j >= outline:
            if gap == 0 and meet(a, b):
                return False
            continue
        suspect = (
            gap == 0
            or rule.diameter > 0
            or (opposed > 0 and opposed * opposed >= facing * (vx * vx + vy * vy))
        )
        if suspect and judge(a, b, rule)[0] != LEGAL:
            return False
    return ux != 0 or uy != 0


@tiny
def _place(climb: Climb, orbit: int, rung: int) -> None:
    edges = climb.edges
    for member in range(climb.member_starts[orbit], climb.member_starts[orbit + 1]):
        i = climb.members[member]
        before = climb.previous[i]
        x, y = climb.ladders[member, rung, 0], climb.ladders[member, rung, 1]
        chord_x, chord_y = edges[i, 2] - edges[before, 0], edges[i, 3] - edges[before, 1]
        climb.areas[climb.ring[i]] += 0.5 * (chord_x * (y - edges[i, 1]) - chord_y * (x - edges[i, 0]))
        edges[i, 0] = edges[before, 2] = x
        edges[i, 1] = edges[before, 3] = y
        climb.heights[i] = (rung - climb.ladders.shape[1] // 2) * climb.spacing
    climb.rungs[orbit] = rung


@tiny
def _holds(climb: Climb, i: int, area_before: float) -> bool:
    """Whether all is well around vertex i."""
    area = climb.areas[climb.ring[i]]
    if area * area_before <= 0 or abs(area) < (climb.min_area if area > 0 else climb.min_hole_area):
        return False
    for edge in (climb.previous[i], i):
        rise = abs(climb.heights[edge] - climb.heights[climb.following[edge]])
        if rise > _TILT * climb.lengths[edge] + climb.spacing:
            return False
    for edge in (climb.previous[i], i):
        near = climb.near[climb.near_starts[edge] : climb.near_starts[edge + 1]]
        if not _is_legal(climb.edges, edge, near, len(climb.following), climb.rule):
            return False
    return True


@kernel
def climb_towards(climb: Climb, goals: Indices) -> None:
    """Take each orbit as far towards its goal as the rules allow. The outline is legal after every move.

    Long strides come first. A vertex that is refused may pass once its neighbours have followed, so each
    stride is repeated until nothing moves. The images of a move are as legal as the move itself.
    """
    refused = np.zeros(len(goals), np.int64)
    for stride in range(3, 0, -1):
        refused[:] = 0
        moved = True
        while moved:
            moved = False
            for orbit in range(len(goals)):
                rung = climb.rungs[orbit]
                if abs(goals[orbit] - rung) < stride or refused[orbit] > 2:
                    continue
                i = climb.members[climb.member_starts[orbit]]
                area = climb.areas[climb.ring[i]]
                _place(climb, orbit, rung + (stride if goals[orbit] > rung else -stride))
                if _holds(climb, i, area):
                    moved, refused[orbit] = True, 0
                else:
                    _place(climb, orbit, rung)
                    refused[orbit] += 1


@kernel
def stand_on(climb: Climb, rungs: Indices) -> None:
    """Go back to rungs that the outline has stood on before."""
    for orbit in range(len(rungs)):
        _place(climb, orbit, rungs[orbit])
