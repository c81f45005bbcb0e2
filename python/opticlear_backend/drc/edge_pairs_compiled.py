"""The width and space rule for one pair of edges, as KLayout's Euclidean checks apply it.

The test errs only towards strictness: it knows no shielding, counts collinear edges as KLayout 0.28 does,
and allows for KLayout rounding the point where one edge crosses the other's line.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import hot, kernel, tiny, twin
from ..geometry.edges import Floats
from . import edge_pairs
from .edge_pairs import Segment
from .rule import GridRules

LEGAL, WIDTH, SPACE, CROSSED = 0, 1, 2, 3
EDGES, KIND, MISSING, PLACE = slice(0, 2), 2, 3, slice(4, 6)  # the columns of `violating_pairs`
_MISS = 2.0  # nm: a little less than `kinds.radius` allows
_ROUNDING = 0.75  # a point rounded to the grid moves by less than this


class PairLimits(NamedTuple):
    """What the rules ask of two edges.

    Attributes:
        width_cosine, space_cosine: Of the angle limits. `cosine` is the lesser.
        diameter: Twice the minimum radius, or 0.
        miss: How far the outline may stand off that disc.
        corner_cosine: Of the angle by which one corner may therefore turn.
    """

    width: float
    space: float
    width_cosine: float
    space_cosine: float
    cosine: float
    diameter: float
    miss: float
    corner_cosine: float


def pair_rule(rules: GridRules, spare: bool = False) -> PairLimits:
    """The rule. With `spare`, it also allows for the shift and tilt of a piece that is cut from an edge."""
    more = rules.grid if spare else 0
    cosines = [
        math.cos(math.radians(angle) + more / rules.distance) + 5e-11 if angle else 2.0
        for angle in (rules.width_angle, rules.space_angle)
    ]
    step = max(1.0, 1 / rules.nm)
    radius = max(0.5, rules.min_radius - 0.5 * step + more) if rules.min_radius else 0.0
    miss = _MISS * step / (1 + spare)
    corner_cosine = 2 * (radius / (radius + miss)) ** 2 - 1
    width, space = float(rules.width + more), float(rules.space + more)
    return PairLimits(width, space, cosines[0], cosines[1], min(cosines), 2 * radius, miss, corner_cosine)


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


@tiny
def reach_of(rule: PairLimits) -> float:
    """No edges that are further apart break the rule."""
    return max(rule.width, rule.space, rule.diameter) + 1


@tiny
def judge_turn(a: Segment, b: Segment, rule: PairLimits) -> tuple[int, float, float, float, float]:
    """`judge` for the minimum radius. A convex turn counts as WIDTH, and a concave one as SPACE.

    A disc rolls along both sides of an outline exactly if its direction turns no faster, from any point to
    any other, than on the disc. So two edges must be a chord apart, of the least arc that turns by their
    angle and misses the disc by no more than it may.
    """
    opposed = opposition(a, b)
    if -opposed >= rule.corner_cosine:
        return LEGAL, 0.0, 0.0, 0.0, 0.0
    cosine, sine = math.sqrt(max(0.0, (1 - opposed) / 2)), math.sqrt((1 + opposed) / 2)  # of half the turn
    distance, x, y = gap(a, b)
    s1, s2 = sides(a, b)
    missing = sine * (rule.diameter - 2 * rule.miss * cosine / (1 - cosine)) - distance
    return LEGAL if missing < 1e-6 else WIDTH if s1 + s2 < 0 else SPACE, missing, 1.0, x, y


@hot
def judge(a: Segment, b: Segment, rule: PairLimits) -> tuple[int, float, float, float, float]:
    """Returns the kind of violation, the distance missing, the excess of the cosine, and the place."""
    found = judge_distance(a, b, rule)
    return judge_turn(a, b, rule) if found[0] == LEGAL and rule.diameter else found


@tiny
def judge_distance(a: Segment, b: Segment, rule: PairLimits) -> tuple[int, float, float, float, float]:
    """`judge` for width and space."""
    width, space, cosine = rule.width, rule.space, rule.cosine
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
    opposed = opposition(a, b)
    if opposed <= cosine:
        return LEGAL, 0.0, 0.0, 0.0, 0.0
    plain, x, y = gap(a, b)
    kind, worst, excess = LEGAL, 1e-9, 0.0
    for relation, sign, limit, least in (
        (WIDTH, -1.0, width, rule.width_cosine),
        (SPACE, 1.0, space, rule.space_cosine),
    ):
        if plain >= limit + _ROUNDING or opposed <= least:
            continue
        if not collinear and (max(sign * s1, sign * s2) <= 0 or max(sign * t1, sign * t2) <= 0):
            continue
        to_b = to_a = plain
        if min(sign * s1, sign * s2) < 0:
            to_b = gap(a, _facing_part(b, sign * s1, sign * s2))[0] - _ROUNDING
        if min(sign * t1, sign * t2) < 0:
            to_a = gap(b, _facing_part(a, sign * t1, sign * t2))[0] - _ROUNDING
        if limit - max(to_a, to_b) > worst:
            kind, worst, excess = relation, limit - max(to_a, to_b), opposed - least
    return kind, worst, excess, x, y


@kernel
def _violating(edges: Floats, order: NDArray[np.int64], rule: PairLimits) -> Floats:
    distance = reach_of(rule)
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
