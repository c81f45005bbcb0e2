r"""Triangulate an outline on its own vertices, exactly, in one sweep.

This is the monotone method of de Berg et al., "Computational Geometry", chapter 3, with both of its steps
in the same pass. Events are points and not corners, so outlines may touch themselves. KLayout's
`Polygon.delaunay` fails or hangs on those, and takes quadratic time on a long waveguide.

    ----------------- upper edge      The sweep runs along x. The edges that it crosses bound spans of
      o--o                            material. Behind it, each span leaves a funnel: a chain of vertices
    o      \  span                    that cannot be triangulated yet. Where two spans meet, the new span
    ----------------- lower edge      keeps both funnels until its next vertex closes or parts them.

The loops index flat tables and no more, so that `loops_compiled` can compile them for large polygons.
"""

from typing import Any, NamedTuple

import numpy as np

from ...geometry.edges import Edges, Indices

Table = Any  # of whole numbers: a list, or in compiled code an array

_LOWER, _UPPER = 1, -1
_FUNNELS, _NODES, _CORNERS = range(3)


class _Funnels(NamedTuple):
    """Each is a stack of points that bends away from the material."""

    xs: Table
    ys: Table
    top: Table  # each funnel's last node
    side: Table  # the side that this node is on
    point: Table  # of each node
    under: Table  # the node before it, or -1
    corners: Table  # of the triangles so far
    counts: Table  # of funnels, nodes and corners


def table(size: int, value: int) -> Table:
    return [value] * size


def events(outline: Edges) -> tuple[Indices, Indices]:
    """The distinct points of a merged outline from left to right, and each edge's two in the same order."""
    ends = outline.reshape(-1, 2)
    _, first, numbers = np.unique(ends[:, 0] * 2**32 + ends[:, 1], return_index=True, return_inverse=True)
    edges = np.sort(numbers.reshape(-1, 2))
    return ends[first], edges[np.argsort(edges[:, 0], kind="stable")]


def sweep(xs: Table, ys: Table, lefts: Table, rights: Table) -> Table:
    """Three point numbers for each triangle, clockwise, from the columns of `events`."""
    size = len(lefts) + 2
    stacks = table(size, 0), table(size, 0), table(6 * size, 0), table(6 * size, 0)
    funnels = _Funnels(xs, ys, stacks[0], stacks[1], stacks[2], stacks[3], table(9 * size, 0), table(3, 0))
    # The edges that the sweep crosses, from below. Edges 2k and 2k + 1 bound a span, and name its funnels.
    start, end, funnel, crossed = table(size, 0), table(size, 0), table(size, 0), 0
    leaving, edge = table(size, 0), 0
    for point in range(len(xs)):
        low, high, count = 0, crossed, 0
        while low < high:
            middle = (low + high) // 2
            if _turn(xs, ys, start[middle], end[middle], point) > 0:
                low = middle + 1
            else:
                high = middle
        while edge < len(lefts) and lefts[edge] == point:
            count, edge = _insert(xs, ys, leaving, count, point, rights[edge]), edge + 1
        while high < crossed and _turn(xs, ys, start[high], end[high], point) == 0:
            if end[high] != point:  # the point touches this edge half way
                count = _insert(xs, ys, leaving, count, point, end[high])
            high += 1
        below, above = _passed(funnels, funnel, low, high, point)
        shift = low + count - high
        for column in (start, end, funnel):
            _shift(column, high, crossed, shift)
        crossed, high = crossed + shift, high + shift
        for k in range(low, high):
            start[k], end[k] = point, leaving[k - low]
            if k % 2:
                funnel[k] = below if k == low else funnel[k - 1]
            else:
                funnel[k] = above if k == high - 1 else _born(funnels, point)
        if low % 2:
            funnel[low - 1] = below
        if high % 2:
            funnel[high] = above
    return funnels.corners[: funnels.counts[_CORNERS]]


def _turn(xs: Table, ys: Table, a: int, b: int, c: int) -> Any:
    """Positive if point c lies to the left of the way from a to b."""
    return (xs[b] - xs[a]) * (ys[c] - ys[a]) - (ys[b] - ys[a]) * (xs[c] - xs[a])


def _shift(column: Table, first: int, stop: int, shift: int) -> None:
    if shift > 0:
        for k in range(stop - 1, first - 1, -1):
            column[k + shift] = column[k]
    elif shift < 0:
        for k in range(first, stop):
            column[k + shift] = column[k]


def _insert(xs: Table, ys: Table, leaving: Table, count: int, point: int, target: int) -> int:
    """Add an edge to those that leave a point, in the order of their slopes."""
    k = count
    while k and _turn(xs, ys, point, leaving[k - 1], target) < 0:
        leaving[k], k = leaving[k - 1], k - 1
    leaving[k] = target
    return count + 1


def _passed(funnels: _Funnels, funnel: Table, low: int, high: int, point: int) -> tuple[int, int]:
    """Pass a point that lies on the edges from `low` to `high`. Returns the funnels below and above it."""
    below, above = funnel[low - 1] if low % 2 else -1, funnel[high] if high % 2 else -1
    if low % 2 and low == high and below == above:  # it parts a span
        fresh = _born(funnels, funnels.point[funnels.top[below]])
        below, above = (fresh, above) if funnels.side[below] == _LOWER else (below, fresh)
    for k in range(low, high):
        if funnel[k] != below and funnel[k] != above and (k == low or funnel[k] != funnel[k - 1]):
            _add(funnels, funnel[k], point, -funnels.side[funnel[k]])  # which closes it
    if low % 2:
        _add(funnels, below, point, _UPPER)
    if high % 2:
        _add(funnels, above, point, _LOWER)
    return below, above


def _born(funnels: _Funnels, point: int) -> Any:
    funnel, node = funnels.counts[_FUNNELS], funnels.counts[_NODES]
    funnels.counts[_FUNNELS], funnels.counts[_NODES] = funnel + 1, node + 1
    funnels.top[funnel], funnels.side[funnel] = node, _LOWER
    funnels.point[node], funnels.under[node] = point, -1
    return funnel


def _add(funnels: _Funnels, funnel: int, new: int, side: int) -> None:
    """Join a point to all of the funnel that it can see."""
    xs, ys, top, sides, point, under, corners, counts = funnels
    node, opposite = top[funnel], side != sides[funnel]
    last = point[node]
    while under[node] >= 0:
        a, b, at = point[under[node]], point[node], counts[_CORNERS]
        if not opposite and _turn(xs, ys, a, b, new) * side <= 0:
            break
        corners[at], corners[at + 1] = (b, a) if sides[funnel] == _LOWER else (a, b)
        corners[at + 2], counts[_CORNERS], node = new, at + 3, under[node]
    if opposite:
        point[node], sides[funnel] = last, side
    top[funnel] = fresh = counts[_NODES]
    point[fresh], under[fresh], counts[_NODES] = new, node, fresh + 1
