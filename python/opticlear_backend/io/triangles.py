r"""Triangulate an outline on its own vertices, exactly, in one sweep.

This is the monotone method of de Berg et al., "Computational Geometry", chapter 3, with both of its steps
in the same pass. Events are points and not corners, so outlines may touch themselves. KLayout's
`Polygon.delaunay` fails or hangs on those, and takes quadratic time on a long waveguide.

    ----------------- upper edge      The sweep runs along x. The edges that it crosses bound spans of
      o--o                            material. Behind it, each span leaves a funnel: a chain of vertices
    o      \  span                    that cannot be triangulated yet. Where two spans meet, the new span
    ----------------- lower edge      keeps both funnels until its next vertex closes or parts them.
"""

from bisect import bisect_left
from functools import cmp_to_key

import numpy as np
from numpy.typing import NDArray

from ..geometry.edges import Edges

_LOWER, _UPPER = 1, -1

_Edge = tuple[int, int, int, int, int]  # x, y, dx, dy, and the number of the point where it ends


def triangulate(outline: Edges) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The distinct points of a merged outline, and three point numbers for each triangle, clockwise."""
    ends = outline.reshape(-1, 2)
    _, first, numbers = np.unique(ends[:, 0] * 2**32 + ends[:, 1], return_index=True, return_inverse=True)
    points = ends[first]
    sweep = _Sweep(points[:, 0].tolist(), points[:, 1].tolist())
    onward: list[list[int]] = [[] for _ in first]
    for start, end in np.sort(numbers.reshape(-1, 2)).tolist():
        onward[start].append(end)
    for point, targets in enumerate(onward):
        sweep.visit(point, targets)
    return points, np.array(sweep.corners, np.int64).reshape(-1, 3)


def _steeper(a: _Edge, b: _Edge) -> int:
    return a[3] * b[2] - a[2] * b[3]


class _Funnel:
    """A chain of points that bends away from the material, and the side that its last point is on."""

    __slots__ = ("chain", "side")

    def __init__(self, point: int) -> None:
        self.chain = [point]
        self.side = _LOWER


class _Sweep:
    def __init__(self, xs: list[int], ys: list[int]) -> None:
        self.xs, self.ys = xs, ys
        self.corners: list[int] = []
        self.edges: list[_Edge] = []  # from below; span k lies between edges 2k and 2k + 1
        self.spans: list[list[_Funnel]] = []

    def visit(self, point: int, targets: list[int]) -> None:
        """Pass a point, from which edges lead on to `targets`."""
        x, y, edges = self.xs[point], self.ys[point], self.edges

        def height_over_point(edge: _Edge) -> int:
            return edge[3] * (x - edge[0]) - edge[2] * (y - edge[1])

        low = high = bisect_left(edges, 0, key=height_over_point)
        while high < len(edges) and not height_over_point(edges[high]):
            if edges[high][4] != point:  # the point touches this edge half way
                targets.append(edges[high][4])
            high += 1
        leaving = [(x, y, self.xs[end] - x, self.ys[end] - y, end) for end in targets]
        if len(leaving) > 1:
            leaving.sort(key=cmp_to_key(_steeper))
        edges[low:high] = leaving

        met = self.spans[low // 2 : (high + 1) // 2]
        if low == high and low % 2:
            below, above = self._part(met[0], point)
        else:
            below = [self._extend(met[0], point, _UPPER)] if low % 2 else []
            above = [self._extend(met[-1], point, _LOWER)] if high % 2 else []
            for span in met[low % 2 : len(met) - high % 2]:
                for funnel in span:
                    self._add(funnel, point, -funnel.side)
        born = [[_Funnel(point)] for _ in range((len(leaving) - len(below) - len(above)) // 2)]
        spans = [below, *born, above] if leaving else [below + above]
        self.spans[low // 2 : (high + 1) // 2] = [span for span in spans if span]

    def _extend(self, span: list[_Funnel], point: int, side: int) -> _Funnel:
        """Add a point on one side of a span. Of two funnels, that closes the one on this side."""
        kept, closed = (span[0], span[-1]) if side == _UPPER else (span[-1], span[0])
        if closed is not kept:
            self._add(closed, point, -closed.side)
        self._add(kept, point, side)
        return kept

    def _part(self, span: list[_Funnel], point: int) -> tuple[list[_Funnel], list[_Funnel]]:
        """Part a span in two at a point inside it."""
        if len(span) == 1:
            fresh = _Funnel(span[0].chain[-1])
            span = [fresh, span[0]] if span[0].side == _LOWER else [span[0], fresh]
        self._add(span[0], point, _UPPER)
        self._add(span[1], point, _LOWER)
        return span[:1], span[1:]

    def _add(self, funnel: _Funnel, point: int, side: int) -> None:
        """Join a point to all of the chain that it can see."""
        chain, xs, ys = funnel.chain, self.xs, self.ys
        last, opposite = chain[-1], side != funnel.side
        while len(chain) > 1:
            a, b = chain[-2:]
            turn = (xs[b] - xs[a]) * (ys[point] - ys[b]) - (ys[b] - ys[a]) * (xs[point] - xs[b])
            if turn * side <= 0 and not opposite:
                break
            self.corners += (b, a, point) if funnel.side == _LOWER else (a, b, point)
            chain.pop()
        if opposite:
            chain[0], funnel.side = last, side
        chain.append(point)
