"""Conflicts: violating pairs grouped into the necks, gaps, tips and specks that they describe."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...compiled import brief, tiny
from ...drc.edge_pairs_compiled import (
    EDGES,
    KIND,
    MISSING,
    PLACE,
    SPACE,
    WIDTH,
    foot,
    segment,
    violating_pairs,
)
from ...drc.fusing_compiled import fused
from ...drc.rule import GridRules
from ...geometry.edges import Box, Floats, Indices, grown
from ...geometry.edges_compiled import extent, near, rings, successors, touch_any

# A conflict with more edges is cut into pieces. One topology for all of it would be wrong somewhere.
_MOST_EDGES = 60
_PIECE = 3  # rule distances


class Throat(NamedTuple):
    """The middle of a conflict's tightest pair, the direction of the neck there, and its width."""

    x: float
    y: float
    dx: float
    dy: float
    width: float


@dataclass(frozen=True)
class Conflict:
    """One place where material or void is too thin or too small.

    Attributes:
        material: Whether it is the material that is too thin.
        spans: Lines x1, y1, x2, y2 across the thin part.
        places: The middle of each violating pair.
        small: Whether this is an island or a hole below the minimum area.
        chords: The fused edges that cause the conflict, if it exists only in KLayout's fused view.
    """

    material: bool
    spans: Floats
    places: Floats
    throat: Throat
    small: bool = False
    chords: Floats = field(default_factory=lambda: np.empty((0, 4)))

    @cached_property
    def box(self) -> Box:
        return extent(np.concatenate([self.spans, self.chords]) if len(self.chords) else self.spans)


def find_conflicts(edges: Floats, rules: GridRules, ignored: Floats) -> list[Conflict]:
    """Every conflict of the edges, the worst first, less the pairs whose middle is in an `ignored` box."""
    following = successors(edges)
    pairs = violating_pairs(edges, rules)
    return _grouped(edges, following, pairs, rules, ignored) + _small_rings(edges, following, rules, ignored)


def fused_conflicts(edges: Floats, rules: GridRules, ignored: Floats) -> list[Conflict]:
    """The conflicts that involve a chord in KLayout's fused view. Each takes in the ends of its chords."""
    view, chords = fused(edges)
    pairs = violating_pairs(view, rules)
    pairs = pairs[(pairs[:, KIND] == SPACE) & (pairs[:, EDGES].min(axis=1) < chords)]
    conflicts = _grouped(view, successors(view), pairs, rules, ignored)
    for k, conflict in enumerate(conflicts):
        box = grown(conflict.box, 1)
        limit = grown(box, 2 * rules.distance)
        conflicts[k] = replace(
            conflict, chords=np.clip(near(view[:chords], box), limit[:2] * 2, limit[2:] * 2)
        )
    return conflicts


def _grouped(
    edges: Floats, following: Indices, pairs: Floats, rules: GridRules, ignored: Floats
) -> list[Conflict]:
    pairs = pairs[~touch_any(np.tile(pairs[:, PLACE], 2), ignored)]
    if not len(pairs):
        return []
    groups = _groups(pairs, following)
    spans = _spans(edges, pairs, float(rules.width), float(rules.space))
    order = np.argsort(groups, kind="stable")
    conflicts = []
    for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        crowded = len(members) > _MOST_EDGES and len(np.unique(pairs[members, EDGES])) > _MOST_EDGES
        for piece in (
            _pieces(members, pairs[members, PLACE], _PIECE * rules.distance) if crowded else [members]
        ):
            own = pairs[piece]
            first, second, kind, missing, x, y = own[own[:, MISSING].argmax()].tolist()
            (ux, uy), (vx, vy) = _direction(edges[int(first)]), _direction(edges[int(second)])
            dx, dy = ux - vx + 1e-6, uy - vy
            length = math.hypot(dx, dy)
            width = max(0.0, (rules.space if kind == SPACE else rules.width) - missing)
            throat = Throat(x, y, dx / length, dy / length, width)
            conflicts.append(Conflict(kind != SPACE, spans[piece].reshape(-1, 4), own[:, PLACE], throat))
    return sorted(conflicts, key=lambda conflict: (round(conflict.throat.width, 3), conflict.box))


def _direction(edge: Floats) -> tuple[float, float]:
    x1, y1, x2, y2 = edge.tolist()
    length = math.hypot(x2 - x1, y2 - y1)
    return (x2 - x1) / length, (y2 - y1) / length


def _pieces(members: Indices, places: Floats, longest: float) -> list[Indices]:
    low, size = places.min(axis=0), np.ptp(places, axis=0) + 1e-6
    counts = np.ceil(size / longest)
    cells = np.floor((places - low) / size * counts) @ (counts[1], 1)
    return [members[cells == cell] for cell in np.unique(cells)]


def _small_rings(edges: Floats, following: Indices, rules: GridRules, ignored: Floats) -> list[Conflict]:
    ring, areas = rings(edges, following)
    conflicts = []
    for index in np.flatnonzero(np.where(areas > 0, areas < rules.min_area, -areas < rules.min_hole_area)):
        outline = edges[ring == index]
        middle = (outline[:, :2].min(axis=0) + outline[:, :2].max(axis=0))[None] / 2
        if not touch_any(np.tile(middle, 2), ignored)[0]:
            throat = Throat(middle[0, 0], middle[0, 1], 1.0, 0.0, float(np.sqrt(abs(areas[index]))))
            conflicts.append(Conflict(bool(areas[index] > 0), outline, middle, throat, small=True))
    return sorted(conflicts, key=lambda conflict: conflict.throat[:2])


@tiny
def _root(parents: Indices, i: int) -> int:
    while parents[i] != i:
        parents[i] = parents[parents[i]]
        i = parents[i]
    return i


@brief
def _groups(pairs: Floats, following: Indices) -> Indices:
    """Label the pairs. Pairs of one kind belong together if they share an edge or their edges meet."""
    count = len(following)
    parents = np.arange(2 * count)
    involved = np.zeros(2 * count, np.bool_)
    groups = np.empty(len(pairs), np.int64)
    for k in range(len(pairs)):
        base = count if pairs[k, KIND] == SPACE else 0
        a, b = base + int(pairs[k, 0]), base + int(pairs[k, 1])
        involved[a] = involved[b] = True
        parents[_root(parents, a)] = _root(parents, b)
        groups[k] = a
    for base in (0, count):
        for i in range(count):
            if following[i] >= 0 and involved[base + i] and involved[base + following[i]]:
                parents[_root(parents, base + i)] = _root(parents, base + following[i])
    for k in range(len(pairs)):
        groups[k] = _root(parents, groups[k])
    return groups


@brief
def _spans(edges: Floats, pairs: Floats, width: float, space: float) -> Floats:
    """For each pair, the line from each end to the other edge. One of legal length shrinks to a point."""
    spans = np.empty((len(pairs), 4, 4))
    for k in range(len(pairs)):
        limit = (width if pairs[k, KIND] == WIDTH else space) + 1
        for end in range(4):
            own, other = int(pairs[k, end // 2]), int(pairs[k, 1 - end // 2])
            x, y = edges[own, 2 * (end % 2)], edges[own, 2 * (end % 2) + 1]
            squared, px, py = foot(x, y, segment(edges, other))
            if squared > limit * limit:
                x, y, px, py = pairs[k, 4], pairs[k, 5], pairs[k, 4], pairs[k, 5]
            spans[k, end, 0], spans[k, end, 1], spans[k, end, 2], spans[k, end, 3] = x, y, px, py
    return spans
