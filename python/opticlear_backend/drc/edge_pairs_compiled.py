"""The width and space rule for one pair of edges, as KLayout's Euclidean checks apply it.

The test errs only towards strictness: it knows no shielding, counts collinear edges as KLayout 0.28 does,
and allows for KLayout rounding the point where one edge crosses the other's line.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..compiled import hot, kernel, tiny, twin
from ..geometry.edges import Floats
from . import edge_pairs
from .edge_pairs import Segment
from .rule import GridRules

PairLimits = tuple[float, float, float]  # width, space, cosine of the angle limit

LEGAL, WIDTH, SPACE, CROSSED = 0, 1, 2, 3
EDGES, KIND, MISSING, PLACE = slice(0, 2), 2, 3, slice(4, 6)  # the columns of `violating_pairs`
_ROUNDING = 0.75  # a point rounded to the grid moves by less than this


def pair_rule(rules: GridRules, spare: bool = False) -> PairLimits:
    """The rule. With `spare`, it also allows for the shift and tilt of a piece that is cut from an edge."""
    more = rules.grid if spare else 0
    angle = math.radians(rules.angle) + more / rules.distance
    return float(rules.width + more), float(rules.space + more), math.cos(angle) + 5e-11


@tiny
def segment(edges: Floats, i: int) -> Segment:
    return edges[i, 0], edges[i, 1], edges[i, 2], edges[i, 3]


foot = twin(edge_pairs.foot, globals())
gap = twin(edge_pairs.gap, globals())
sides = twin(edge_pairs.sides, globals())
meet = twin(edge_pairs.meet, globals())
opposition = twin(edge_pairs.opposition, globals())


@tiny
def _facing_part(edge: Segment, side1: float, side2: float) -> Segment:
    """The part of an edge on the positive side of a line, given the sides of its ends."""
    x1, y1, x2, y2 = edge
    t = side1 / (side1 - side2)
    x, y = x1 + t * (x2 - x1), y1 + t * (y2 - y1)
    return (x, y, x2, y2) if side1 < 0 else (x1, y1, x, y)


@hot
def judge(a: Segment, b: Segment, rule: PairLimits) -> tuple[int, float, float, float, float]:
    """Returns the kind of violation, the distance missing, the excess of the cosine, and the place."""
    width, space, cosine = rule
    ux, uy, vx, vy = a[2] - a[0], a[3] - a[1], b[2] - b[0], b[3] - b[1]
    s1, s2 = sides(a, b)
    t1, t2 = sides(b, a)
    opposed = -(ux * vx + uy * vy)
    joined = (a[2] == b[0] and a[3] == b[1]) or (a[0] == b[2] and a[1] == b[3])
    collinear = s1 == 0 and s2 == 0
    if (collinear and opposed > 0 if joined else True) and meet(a, b):
        _, x, y = gap(a, b)
        return CROSSED, max(width, space), 1.0, x, y
    if opposed <= 0 < cosine:
        return LEGAL, 0.0, 0.0, 0.0, 0.0
    excess = opposition(a, b) - cosine
    if excess <= 0:
        return LEGAL, 0.0, 0.0, 0.0, 0.0
    plain, x, y = gap(a, b)
    kind, worst = LEGAL, 1e-9
    for relation, sign, limit in ((WIDTH, -1.0, width), (SPACE, 1.0, space)):
        if plain >= limit + _ROUNDING:
            continue
        if not collinear and (max(sign * s1, sign * s2) <= 0 or max(sign * t1, sign * t2) <= 0):
            continue
        to_b = to_a = plain
        if min(sign * s1, sign * s2) < 0:
            to_b = gap(a, _facing_part(b, sign * s1, sign * s2))[0] - _ROUNDING
        if min(sign * t1, sign * t2) < 0:
            to_a = gap(b, _facing_part(a, sign * t1, sign * t2))[0] - _ROUNDING
        if limit - max(to_a, to_b) > worst:
            kind, worst = relation, limit - max(to_a, to_b)
    return kind, worst, excess, x, y


@kernel
def _violating(edges: Floats, order: NDArray[np.int64], rule: PairLimits) -> Floats:
    distance = max(rule[0], rule[1]) + 1
    count = 4096
    while True:
        found = np.empty((count, 6))
        count = 0
        for first in range(len(order)):
            a = segment(edges, order[first])
            right = max(a[0], a[2]) + distance
            bottom, top = min(a[1], a[3]) - distance, max(a[1], a[3]) + distance
            for second in range(first + 1, len(order)):
                b = segment(edges, order[second])
                if min(b[0], b[2]) > right:
                    break
                if min(b[1], b[3]) > top or max(b[1], b[3]) < bottom:
                    continue
                kind, missing, _, x, y = judge(a, b, rule)
                if kind != LEGAL:
                    if count < len(found):
                        found[count, 0], found[count, 1], found[count, 2] = order[first], order[second], kind
                        found[count, 3], found[count, 4], found[count, 5] = missing, x, y
                    count += 1
        if count <= len(found):
            return found[:count]


def violating_pairs(edges: Floats, rules: GridRules) -> Floats:
    """A row for each pair that breaks the rules: both edges' indices, kind, distance missing, x and y."""
    order = np.argsort(np.minimum(edges[:, 0], edges[:, 2]), kind="stable")
    return _violating(edges, order, pair_rule(rules))


@kernel
def meeting(edges: Floats, others: Floats) -> NDArray[np.bool_]:
    """Which of `edges` share a point with one of `others`."""
    found = np.zeros(len(edges), np.bool_)
    for i in range(len(edges)):
        for j in range(len(others)):
            if meet(segment(edges, i), segment(others, j)):
                found[i] = True
                break
    return found
