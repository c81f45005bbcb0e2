"""A small outline as linked vertices, with its cost kept up to date as vertices change.

The cost is the area that differs from the target, a little perimeter, and a fee for each edge and each
corner that the target does not have. By Green's theorem the area is a sum over edges, so a change costs only
its own edges.
The penalty grades every violation, and is a whole number so that adding and removing it never drifts.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compiled import hot, tiny
from ...drc.edge_pairs_compiled import CROSSED, LEGAL, PairLimits, Segment, judge_distance, judge_turn, meet
from ...drc.fusing_compiled import barely_bent
from ...geometry.edges import Floats, Indices
from ...geometry.edges_compiled import holds
from ...simd import WIDTH, Singles, below, if_below, load, lowest_bit, most, splat
from .costs import area_cost, corner_cost

# A vertex, and the edge from it to `next`. A chain's last vertex has no edge.
VERTEX = np.dtype(
    [
        *((name, np.float64) for name in ("x", "y", "cost", "corner", "penalty")),
        *((name, np.int32) for name in ("next", "previous", "ring")),
        *((name, np.bool_) for name in ("movable", "changeable", "original", "keepout")),
    ],
    align=True,
)
STATE = np.dtype(
    [
        *((name, np.float64) for name in (*PairLimits._fields, "min_area", "min_hole_area", "grid")),
        *(
            (name, np.float64)
            for name in ("unit", "pitch", "perimeter", "fee", "left", "bottom", "right", "top")
        ),
        *((name, np.float64) for name in ("corner", "weight", "cost", "penalty")),
        *((name, np.int64) for name in ("used", "spare")),
        ("random", np.uint64),
    ],
    align=True,
)
STEPS = 16.0  # of penalty per unit of length
CROSSING = 1e9
_SHORT = 25.0
_JOINT = 4.0
_TURN = 0.5  # the weight of what a turn lacks, against what a width lacks
COUNT, IGNORE, STRICT = 0.0, 1.0, 2.0  # STRICT also counts known joints that KLayout would fuse
MID_X, MID_Y, ALONG_X, ALONG_Y, HALF, LANES = range(0, 6 * WIDTH, WIDTH)
EDGE, CORNER, ORIGINAL = range(3)
HIDDEN = -1e9  # a half length that puts an edge out of everyone's reach


def blank_state(limits: PairLimits, *settings: float) -> Any:
    """A state with its fields up to `corner`, in their order."""
    return np.array([(*limits, *settings, 0, 0, 0, 0, 0, 0)], STATE)


class Chain(NamedTuple):
    state: Any  # one STATE
    vertices: Any  # of VERTEX
    lanes: Singles  # each edge's middle, direction and half length: see `lane_of`
    areas: Floats  # of closed rings
    spans: Singles  # the target's scan lines, with `bands`: see `spans_of`
    bands: Indices
    originals: Floats  # edges that pay no fee
    original_table: Indices
    known: Floats  # edges whose joints are left as they are
    known_table: Indices
    marked: Floats  # boxes, each with COUNT, IGNORE or STRICT; the first box that holds a place decides
    points: Floats  # the run of vertices on offer
    costs: Floats  # [EDGE, CORNER or ORIGINAL, edge of the run]: its cost, that of its start, and its flag


@tiny
def edge_of(vertices: Any, i: int) -> Segment:
    following = vertices[vertices[i].next]
    return vertices[i].x, vertices[i].y, following.x, following.y


@tiny
def is_original(chain: Chain, edge: Segment) -> bool:
    return holds(chain.originals, chain.original_table, edge[0], edge[1], edge[2], edge[3])


@tiny
def edge_cost(chain: Chain, edge: Segment, original: bool) -> float:
    state = chain.state[0]
    cost = area_cost(chain.spans, chain.bands, state.pitch, edge)
    cost += state.perimeter * math.sqrt((edge[2] - edge[0]) ** 2 + (edge[3] - edge[1]) ** 2)
    return cost if original else cost + state.fee


@tiny
def _corners_on_offer(chain: Chain, first: int, last: int, new: int) -> float:
    """The cost of the corners from `first` to `last`, were the run on offer between them."""
    state, vertices, costs, total = chain.state[0], chain.vertices, chain.costs, 0.0
    for k in range(new + 2):
        before, after = (
            vertices[first].previous if k == 0 else first,
            vertices[last].next if k > new else last,
        )
        costs[CORNER, k] = 0.0
        if state.corner and before >= 0 and after >= 0:
            a = edge_of(vertices, before) if k == 0 else _offered(chain.points, k - 1)
            b = edge_of(vertices, last) if k > new else _offered(chain.points, k)
            a_original = vertices[before].original if k == 0 else costs[ORIGINAL, k - 1] > 0
            b_original = vertices[last].original if k > new else costs[ORIGINAL, k] > 0
            costs[CORNER, k] = corner_cost(state, a, b, a_original, b_original)
            total += costs[CORNER, k]
    return total


@tiny
def _marking(marked: Floats, x: float, y: float) -> float:
    for k in range(len(marked)):
        if marked[k, 0] <= x <= marked[k, 2] and marked[k, 1] <= y <= marked[k, 3]:
            return marked[k, 4]
    return COUNT


@tiny
def _limits(s: Any) -> PairLimits:
    return PairLimits(
        s.width, s.space, s.width_cosine, s.space_cosine, s.cosine, s.diameter, s.miss, s.corner_cosine
    )


@hot
def _graded(states: Any, marked: Floats, a: Segment, b: Segment) -> float:
    state = states[0]
    if a > b:  # so that rounding is the same both ways round
        a, b = b, a
    rule = _limits(state)
    kind, missing, excess, x, y = judge_distance(a, b, rule)
    if kind == CROSSED:
        return CROSSING
    penalty = 0.0
    if kind != LEGAL and _marking(marked, x, y) != IGNORE:
        # Moving apart or turning away both cure a pair. The harmonic mean slopes towards either.
        apart, away = missing / state.unit, 100.0 * excess
        # Long edges weigh more, or joining short ones would pass for a cure.
        shorter = math.sqrt(
            min((a[2] - a[0]) ** 2 + (a[3] - a[1]) ** 2, (b[2] - b[0]) ** 2 + (b[3] - b[1]) ** 2)
        )
        penalty = (0.3 + apart * away / (apart + away)) * max(1.0, shorter / (_SHORT * state.unit))
    if rule.diameter:
        kind, missing, _, x, y = judge_turn(a, b, rule)
        if kind != LEGAL and _marking(marked, x, y) != IGNORE:
            penalty += 0.3 + _TURN * missing / state.unit
    return np.ceil(STEPS * penalty)


@tiny
def _pair_penalty(chain: Chain, a: Segment, b: Segment) -> float:
    """The graded violation, or a small penalty for a new joint that KLayout would fuse."""
    if b[2] == a[0] and b[3] == a[1]:
        a, b = b, a
    if a[2] != b[0] or a[3] != b[1]:
        return _graded(chain.state, chain.marked, a, b)
    if not barely_bent(a, b):
        state, onward = chain.state[0], (a[2] - a[0]) * (b[2] - b[0]) + (a[3] - a[1]) * (b[3] - b[1]) >= 0
        plain = onward and state.cosine > 0 and not state.diameter
        return 0.0 if plain else _graded(chain.state, chain.marked, a, b)
    marking = _marking(chain.marked, b[0], b[1])
    known = holds(chain.known, chain.known_table, *a) and holds(chain.known, chain.known_table, *b)
    return _JOINT if marking == STRICT or (marking == COUNT and not known) else 0.0


@tiny
def ring_penalty(state: Any, area: float) -> float:
    missing = state.min_area - area if area > 0 else state.min_hole_area + area
    return np.ceil(STEPS * (0.3 + missing / (20 * state.unit**2))) if missing > 0 else 0.0


@tiny
def _lane(edge: Segment) -> tuple[float, float, float, float, float]:
    x1, y1, x2, y2 = edge
    length = math.sqrt((x2 - x1) ** 2 + (y2 - y1) ** 2)
    return 0.5 * (x1 + x2), 0.5 * (y1 + y2), (x2 - x1) / length, (y2 - y1) / length, 0.5 * length


@tiny
def lane_of(i: int) -> int:
    """Where edge `i` is in `Chain.lanes`, less MID_X or one of the others."""
    return i // WIDTH * LANES + i % WIDTH


@tiny
def _size(vector: Singles) -> Singles:
    return most(vector, splat(0.0) - vector)


@tiny
def _near(lanes: Singles, state: Any, lane: tuple[float, ...], first: int) -> int:
    """A bit for each of the 64 edges from `first` that may touch or violate with one in this `lane`."""
    x, y, ux, uy, half = splat(lane[0]), splat(lane[1]), splat(lane[2]), splat(lane[3]), splat(lane[4])
    zero, touch = splat(0.0), splat(0.25)
    facing, reach = splat(1e-5 - state.cosine), splat((max(state.width, state.space) + 1) ** 2)
    disc, smooth = splat(0.501 * state.diameter**2), splat(state.corner_cosine + 1e-5)
    found, at = 0, first // WIDTH * LANES
    for shift in range(0, min(64, state.used - first), WIDTH):
        dx, dy = load(lanes, at + MID_X) - x, load(lanes, at + MID_Y) - y
        vx, vy, other = load(lanes, at + ALONG_X), load(lanes, at + ALONG_Y), load(lanes, at + HALF)
        aligned = ux * vx + uy * vy
        along = most(_size(dx * ux + dy * uy) - half - other * _size(aligned), zero)
        across = most(_size(dx * uy - dy * ux) - other * _size(ux * vy - uy * vx), zero)
        needed = if_below(aligned, facing, reach, touch)
        if state.diameter:  # the disc's own chord
            needed = most(needed, if_below(aligned, smooth, disc - disc * aligned + touch, touch))
        found |= below(along * along + across * across, needed) << shift
        at += LANES
    return found


@tiny
def _penalty_against(chain: Chain, edge: Segment, limit: float, book: float, changeable: bool) -> float:
    """An edge's penalty with the visible ones, given up past `limit`. Each gets `book` times its share."""
    state, vertices, lane, total = chain.state[0], chain.vertices, _lane(edge), 0.0
    for first in range(0, state.used, 64):
        near = _near(chain.lanes, state, lane, first)
        while near:
            j = first + lowest_bit(near)
            near &= near - 1
            if not (changeable or vertices[j].changeable):
                continue
            if vertices[j].keepout:
                penalty = CROSSING if meet(edge, edge_of(vertices, j)) else 0.0
            else:
                penalty = _pair_penalty(chain, edge, edge_of(vertices, j))
            vertices[j].penalty += book * penalty
            total += penalty
            if total > limit:
                return total
    return total


@tiny
def show(chain: Chain, i: int) -> None:
    lane, at = _lane(edge_of(chain.vertices, i)), lane_of(i)
    for k in range(5):
        chain.lanes[at + k * WIDTH] = lane[k]


@hot
def book(chain: Chain, i: int, sign: float) -> None:
    """Add or take away the penalty between hidden edge `i` and the visible ones."""
    vertex = chain.vertices[i]
    penalty = sign * _penalty_against(chain, edge_of(chain.vertices, i), np.inf, sign, vertex.changeable)
    vertex.penalty += penalty
    chain.state[0].penalty += penalty


@tiny
def _offered(points: Floats, k: int) -> Segment:
    return points[k, 0], points[k, 1], points[k + 1, 0], points[k + 1, 1]


@tiny
def offer(chain: Chain, first: int, old: int, new: int, allowance: float) -> bool:
    """Offer `points[1 : new + 1]` in place of the `old` vertices after `first`.

    The offer is taken if cost and weighted penalty rise by less than the allowance.
    """
    state, vertices, points = chain.state[0], chain.vertices, chain.points
    points[0, 0], points[0, 1] = vertices[first].x, vertices[first].y
    last, rise, relief, swept = first, 0.0, 0.0, 0.0
    for _ in range(old + 1):
        x1, y1, x2, y2 = edge_of(vertices, last)
        rise, relief = rise - vertices[last].cost - vertices[last].corner, relief + vertices[last].penalty
        swept -= 0.5 * (x2 - x1) * (y1 + y2)
        last = vertices[last].next
    points[new + 1, 0], points[new + 1, 1] = vertices[last].x, vertices[last].y
    if last == first or (new > old and state.spare < 0 and state.used == len(vertices)):
        return False
    for k in range(new + 1):
        x1, y1, x2, y2 = edge = _offered(points, k)
        if x1 == x2 and y1 == y2:
            return False
        original = is_original(chain, edge)
        chain.costs[EDGE, k], chain.costs[ORIGINAL, k] = edge_cost(chain, edge, original), original
        rise += chain.costs[EDGE, k]
        swept += 0.5 * (x2 - x1) * (y1 + y2)
    rise -= vertices[last].corner
    ring, ring_rise = vertices[first].ring, 0.0
    if ring >= 0:
        area = chain.areas[ring]
        if area * (area + swept) <= 0 or (new < old and vertices[vertices[last].next].next == first):
            return False
        ring_rise = ring_penalty(state, area + swept) - ring_penalty(state, area)
    if rise > allowance + (relief - ring_rise) * state.weight:  # corners can only add to it
        return False
    rise += _corners_on_offer(chain, first, last, new)
    room = (allowance - rise) / state.weight + relief - ring_rise
    if room < 0:
        return False

    i = first
    while i != last:
        chain.lanes[lane_of(i) + HALF] = HIDDEN
        j = vertices[i].next
        while relief > 0 and j != last:  # a pair within the run was counted twice
            room -= _pair_penalty(chain, edge_of(vertices, i), edge_of(vertices, j))
            j = vertices[j].next
        i = vertices[i].next
    penalty = 0.0
    for k in range(new + 1):
        for other in range(k):
            penalty += _pair_penalty(chain, _offered(points, k), _offered(points, other))
        if penalty <= room:
            penalty += _penalty_against(chain, _offered(points, k), room - penalty, 0.0, True)
    i = first
    while i != last and (penalty > room or relief > 0):
        show(chain, i)
        i = vertices[i].next
    if penalty > room:
        return False
    _replace(chain, first, last, new, penalty > 0)
    state.cost += rise
    state.penalty += ring_rise
    if ring >= 0:
        chain.areas[ring] += swept
    return True


@tiny
def _replace(chain: Chain, first: int, last: int, new: int, violates: bool) -> None:
    state, vertices = chain.state[0], chain.vertices
    i = first
    while i != last:
        chain.lanes[lane_of(i) + HALF] = HIDDEN
        if vertices[i].penalty > 0:
            book(chain, i, -1.0)
        i = vertices[i].next
    i = vertices[first].next
    while i != last:
        vertex = vertices[i]
        following = vertex.next
        vertex.movable = vertex.changeable = False
        vertex.next, vertex.previous, state.spare = -1, state.spare, i
        i = following
    i = first
    for k in range(new + 1):
        j = last
        if k < new:
            if state.spare >= 0:
                j, state.spare = state.spare, vertices[state.spare].previous
            else:
                j, state.used = state.used, state.used + 1
            vertex = vertices[j]
            vertex.x, vertex.y, vertex.ring = chain.points[k + 1, 0], chain.points[k + 1, 1], vertices[i].ring
            vertex.movable = vertex.changeable = True
        vertices[i].next, vertices[j].previous = j, i
        vertices[i].cost, vertices[i].original = chain.costs[EDGE, k], chain.costs[ORIGINAL, k] > 0
        vertices[i].corner, vertices[j].corner = chain.costs[CORNER, k], chain.costs[CORNER, k + 1]
        if violates:
            book(chain, i, 1.0)
        show(chain, i)
        i = j
