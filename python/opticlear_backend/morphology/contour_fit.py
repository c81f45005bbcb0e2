"""Fit a polygon with integer vertices to a smooth closed curve.

Rounding a vertex turns its short edges by several degrees, and a long edge cuts a bend short. Either
can make a legal bend fail the angle rule. So the candidates are the grid points that lie closest to the
curve, and dynamic programming picks the path through them that costs least in squared distance from the
curve, vertices, and edges that come too close to an earlier edge of the same bend.

Lengths are in grid steps.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..compiled import hot, kernel, tiny
from ..drc.edge_pairs_compiled import Segment, gap, opposition, sides
from ..drc.fusing_compiled import barely_bent
from ..geometry.edges import Indices, Ring

Curve = NDArray[np.float64]

# Costs are in pixels cubed, like the integral of the squared distance.
_VERTEX_COST = 10.0
_VIOLATION_COST = 150.0
_FUSION_COST = 20.0
_DISCOUNT = 0.15  # on vertices near a violation in the next attempt: short edges cut a bend less
_ATTEMPTS = 3
_SAMPLES = 3  # curve points for each candidate, or a grid step and a half if that is more
_LONGEST = 96  # candidates that an edge can span; collinear edges are joined afterwards
_DETOUR = 1.15  # the curve is at most this much longer than an edge that stands for it
_BEND = 2.0  # how far along the curve, in rule distances, edges are checked against each other


def fit_ring(
    curve: Curve, pinned: Curve, right: int, top: int, pixel: float, width: float, space: float, cosine: float
) -> Ring:
    """The polygon's vertices, which lie between (0, 0) and (`right`, `top`).

    Args:
        pinned: 1 where the curve runs along the mask's border. The corners there are kept.
        pixel: The distance between the curve's points.
        width, space, cosine: The rules' distances, or 0 for none, and the cosine of their angle.
    """
    unit = max(pixel, 1.0)
    points, exact, corner = _candidates(curve, pinned, right, top, max(_SAMPLES, round(1.5 / pixel)))
    price = np.full(len(points), _VERTEX_COST)
    paths = []
    for _ in range(_ATTEMPTS):
        paths.append(_cheapest_path(points, exact, corner, price, unit, width, space, cosine))
        if paths[-1][1] == 0:
            break
    return _vertices(points, min(paths, key=lambda path: path[1])[0])


@kernel
def _candidates(curve: Curve, pinned: Curve, right: int, top: int, block: int) -> tuple[Ring, Curve, Indices]:
    """One grid point for each `block` of the curve, the point it stands for, and whether it is a corner.

    The list starts and ends at a corner, or else where the curve is straightest.
    """
    count = len(curve)
    block = max(1, min(block, count // 8))
    is_corner = np.zeros(count, np.int64)
    start, least = 0, math.inf
    for i in range(count):
        arm = 1 if pinned[i] else min(6 * block, count // 4)
        a, b = i - arm, i + arm - count
        bend = abs(curve[a, 0] + curve[b, 0] - 2 * curve[i, 0]) + abs(
            curve[a, 1] + curve[b, 1] - 2 * curve[i, 1]
        )
        if pinned[i] and (bend > 1e-6 or not pinned[a] or not pinned[b]):
            is_corner[i], bend = 1, -1.0
        if bend < least:
            start, least = i, bend

    points, exact, corner = (
        np.empty((count + 1, 2), np.int64),
        np.empty((count + 1, 2)),
        np.zeros(count + 1, np.int64),
    )
    used = 0
    first = 0
    while first <= count:
        # The start and the corners are blocks by themselves.
        last = first + 1
        if first > 0 and not is_corner[(start + first) % count]:
            while last < min(first + block, count) and not is_corner[(start + last) % count]:
                last += 1
        chosen, least = 0, math.inf
        for step in range(first, last):
            i = (start + step) % count
            along_x, along_y = (
                curve[i + 1 - count, 0] - curve[i - 1, 0],
                curve[i + 1 - count, 1] - curve[i - 1, 1],
            )
            off_x, off_y = np.rint(curve[i, 0]) - curve[i, 0], np.rint(curve[i, 1]) - curve[i, 1]
            off = abs(off_x * along_y - off_y * along_x)
            if off < least:
                chosen, least = i, off
        x, y = min(max(curve[chosen, 0], 0.0), right), min(max(curve[chosen, 1], 0.0), top)
        if used == 0 or np.rint(x) != points[used - 1, 0] or np.rint(y) != points[used - 1, 1]:
            points[used, 0], points[used, 1] = np.rint(x), np.rint(y)
            exact[used, 0], exact[used, 1] = x, y
            used += 1
        corner[used - 1] |= is_corner[chosen]
        first = last
    return points[:used], exact[:used], corner[:used]


@kernel
def _cheapest_path(
    points: Ring,
    exact: Curve,
    corner: Indices,
    price: Curve,
    unit: float,
    width: float,
    space: float,
    cosine: float,
) -> tuple[Indices, int]:
    """For each candidate, the one before it on the cheapest path from the first.

    Also returns the number of that path's edges that violate a rule, and lowers `price` around each.
    """
    count = len(points)
    arc = np.zeros(count)
    for j in range(1, count):
        arc[j] = arc[j - 1] + math.hypot(exact[j, 0] - exact[j - 1, 0], exact[j, 1] - exact[j - 1, 1])
    reach = _BEND * max(width, space)
    cost, before = np.zeros(count), np.zeros(count, np.int64)
    head = np.zeros(count, np.int64)  # where the path leaves its first bend, which its last edges face
    second = np.zeros(count, np.int64)  # the path's vertex after the start
    offer, fine = np.zeros(_LONGEST + 1), np.zeros(count)

    for j in range(1, count):
        # Walk back, with running moments of the curve about candidate j.
        xx = xy = yy = 0.0
        offers = 0
        for i in range(j - 1, max(j - _LONGEST, 0) - 1, -1):
            dx, dy = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1]
            squared = dx * dx + dy * dy
            if offers and (arc[j] - arc[i]) ** 2 > _DETOUR**2 * squared + unit * unit:
                break
            x, y = exact[i, 0] - points[j, 0], exact[i, 1] - points[j, 1]
            length = arc[i + 1] - arc[i]
            xx, xy, yy = xx + x * x * length, xy + x * y * length, yy + y * y * length
            error = (dy * dy * xx - 2 * dx * dy * xy + dx * dx * yy) / (max(squared, 1) * unit**3)
            if offers and error > _VIOLATION_COST:
                break
            offer[offers] = cost[i] + error + price[j]
            offers += 1
            if corner[i]:
                break

        # The rule test is the dear part, so offers take it cheapest first, until none can win.
        cost[j] = math.inf
        while True:
            best = 0
            for k in range(1, offers):
                if offer[k] <= offer[best]:
                    best = k
            i = j - 1 - best
            total = bare = offer[best]
            if total >= cost[j]:
                break
            offer[best] = math.inf
            edge = _edge(points, i, j)
            closes = j == count - 1 and barely_bent(edge, _edge(points, j, second[i]))
            if closes or barely_bent(_edge(points, before[i], i), edge):
                total = bare = bare + _FUSION_COST
            k = i
            while k > 0 and total < cost[j]:
                if arc[i] - arc[k] >= reach:
                    if arc[count - 1] - arc[j] >= reach:
                        break
                    k = min(k, head[k])
                short = _shortfall(_edge(points, before[k], k), edge, width, space, cosine)
                if short > 0:
                    total += _VIOLATION_COST * (1 + 0.1 * short / unit)
                k = before[k]
            if total < cost[j]:
                cost[j], before[j], fine[j] = total, i, total - bare
        head[j] = j if arc[before[j]] < reach else head[before[j]]
        second[j] = j if before[j] == 0 else second[before[j]]

    faults = 0
    j = count - 1
    while j > 0:
        if fine[j]:
            faults += 1
            for k in range(count):
                apart = abs(arc[k] - arc[j])
                if min(apart, arc[count - 1] - apart) < reach:
                    price[k] *= _DISCOUNT
        j = before[j]
    return before, faults


@tiny
def _edge(points: Ring, a: int, b: int) -> Segment:
    return float(points[a, 0]), float(points[a, 1]), float(points[b, 0]), float(points[b, 1])


@hot
def _shortfall(a: Segment, b: Segment, width: float, space: float, cosine: float) -> float:
    """By how much two edges are too close, if they meet at less than the rules' angle."""
    if not opposition(a, b) >= max(cosine, 1e-12):
        return 0.0
    first, second = sides(a, b)
    return (width if first + second < 0 else space) - gap(a, b)[0]


@kernel
def _vertices(points: Ring, before: Indices) -> Ring:
    """The path's points in order, without those that lie on the line through their neighbours."""
    ring = np.empty((len(points), 2), np.int64)
    first = len(points)
    j = len(points) - 1
    after = j
    while before[after] > 0:
        after = before[after]
    while j > 0:
        i = before[j]
        ux, uy = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
        vx, vy = points[after, 0] - points[j, 0], points[after, 1] - points[j, 1]
        if ux * vy != uy * vx or ux * vx + uy * vy < 0:
            first -= 1
            ring[first, 0], ring[first, 1] = points[j, 0], points[j, 1]
        after, j = j, i
    return ring[first:]
