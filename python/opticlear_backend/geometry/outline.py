"""A part of an outline, seen through a box: its edges need not close, yet inside and outside are known."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..compiled import brief, tiny
from .edges import Box, Floats
from .edges_compiled import near, ordered

# Reference points sit this far off the integer grid, so that no edge or vertex ever passes through one.
OFF_X, OFF_Y = 0.3183098861837907, 0.2718281828459045


@dataclass(frozen=True)
class Outline:
    """Every edge that touches `box`, and what lies at its lower left corner: material (1) or void (0)."""

    edges: Floats
    box: Box
    corner: int

    @classmethod
    def seen_through(cls, edges: NDArray, box: Box) -> "Outline":
        """Tell material from void by the first edge met from the corner. With no edges, all is void."""
        rows = np.ascontiguousarray(edges, np.float64)
        return cls(rows, box, int(_corner_winding(rows, *map(float, box))))

    @classmethod
    def of_closed(cls, edges: NDArray, box: Box) -> "Outline":
        """From closed edges, which may reach anywhere."""
        rows, y = np.ascontiguousarray(edges, np.float64), box[1] + OFF_Y
        return cls(rows, box, winding_change(rows, -1e10, y, box[0] + OFF_X, y))

    def winding(self, x: float, y: float) -> int:
        """1 in material and 0 in void, for a point in the box."""
        return self.corner + winding_change(self.edges, self.box[0] + OFF_X, self.box[1] + OFF_Y, x, y)

    def with_edges(self, edges: Floats) -> "Outline":
        return Outline(edges, self.box, self.corner)

    def cut(self, box: Box) -> "Outline":
        """The part that touches a smaller box, in coordinates whose origin is that box's corner."""
        edges = ordered(near(self.edges, box), float(-box[0]), float(-box[1]))
        size = (0, 0, box[2] - box[0], box[3] - box[1])
        return Outline(edges, size, self.winding(box[0] + OFF_X, box[1] + OFF_Y))

    def rows(self, pitch: float) -> tuple[Floats, bool]:
        """Scan lines `pitch` apart across a box at the origin, and whether the outline never overlaps itself.

        A row holds the material at its left end (1 or 0), then the x at which that flips, then infinity.
        """
        return _scan(self.edges, self.corner, float(self.box[2]), float(self.box[3]), pitch)


@tiny
def crossing(edges: Floats, i: int, ax: float, ay: float, bx: float, by: float) -> tuple[int, float, float]:
    """How the step from a to b crosses edge `i`.

    Returns +1 into material, -1 out of it or 0, then how far along the step and the edge they meet.
    """
    x1, y1, x2, y2 = edges[i, 0], edges[i, 1], edges[i, 2], edges[i, 3]
    s1 = (bx - ax) * (y1 - ay) - (by - ay) * (x1 - ax)
    s2 = (bx - ax) * (y2 - ay) - (by - ay) * (x2 - ax)
    if (s1 > 0) == (s2 > 0):
        return 0, 0.0, 0.0
    t1 = (x2 - x1) * (ay - y1) - (y2 - y1) * (ax - x1)
    t2 = (x2 - x1) * (by - y1) - (y2 - y1) * (bx - x1)
    if (t1 > 0) == (t2 > 0):
        return 0, 0.0, 0.0
    return (1 if t1 > 0 else -1), t1 / (t1 - t2), s1 / (s1 - s2)


@brief
def winding_change(edges: Floats, ax: float, ay: float, bx: float, by: float) -> int:
    """The winding number at b less that at a."""
    total = 0
    for i in range(len(edges)):
        total += crossing(edges, i, ax, ay, bx, by)[0]
    return total


@brief
def _corner_winding(edges: Floats, left: float, bottom: float, right: float, top: float) -> int:
    ax, ay = left + OFF_X, bottom + OFF_Y
    for i in range(len(edges)):
        # Aim at the part of the edge that is in the box: all that lies on the way there is known.
        low, high = 0.0, 1.0
        for axis in range(2):
            start, step = edges[i, axis], edges[i, axis + 2] - edges[i, axis]
            near, far = (left, right) if axis == 0 else (bottom, top)
            if step != 0:
                low = max(low, min((near - start) / step, (far - start) / step))
                high = min(high, max((near - start) / step, (far - start) / step))
            elif not near <= start <= far:
                high = -1.0
        if low >= high:
            continue
        t = low + OFF_X * (high - low)
        bx = ax + 1.001 * (edges[i, 0] + t * (edges[i, 2] - edges[i, 0]) - ax)
        by = ay + 1.001 * (edges[i, 1] + t * (edges[i, 3] - edges[i, 1]) - ay)
        first, winding = np.inf, -1
        for j in range(len(edges)):
            direction, share, _ = crossing(edges, j, ax, ay, bx, by)
            if direction != 0 and share < first:
                first, winding = share, 0 if direction > 0 else 1
        if winding >= 0:
            return winding
    return 0


@brief
def _scan(edges: Floats, corner: int, width: float, height: float, pitch: float) -> tuple[Floats, bool]:
    count = int(height / pitch) + 1
    sizes = np.zeros(count, np.int64)
    for i in range(len(edges)):
        first, last = _row_range(edges, i, pitch, count)
        for row in range(first, last):
            sizes[row] += 1
    most = 0
    for row in range(count):
        most = max(most, sizes[row])
        sizes[row] = 0
    table = np.empty((count, most + 2))
    signs = np.empty((count, most + 2), np.int8)
    steps = np.zeros(count + 1, np.int64)  # of the winding number, up the left side
    for i in range(len(edges)):
        x1, y1, x2, y2 = edges[i, 0], edges[i, 1], edges[i, 2], edges[i, 3]
        if (x1 > OFF_X) != (x2 > OFF_X):
            y = y1 + (OFF_X - x1) * (y2 - y1) / (x2 - x1)
            row, sign = max(0, min(count, int(np.floor(y / pitch + 0.5)))), 1 if x2 < x1 else -1
            steps[row] += sign
            if y <= OFF_Y:
                steps[0] -= sign
        first, last = _row_range(edges, i, pitch, count)
        for row in range(first, last):
            x = x1 + ((row + 0.5) * pitch - y1) * (x2 - x1) / (y2 - y1)
            if OFF_X < x < width:
                sizes[row] += 1
                k = sizes[row]
                while k > 1 and table[row, k - 1] > x:
                    table[row, k], signs[row, k] = table[row, k - 1], signs[row, k - 1]
                    k -= 1
                table[row, k], signs[row, k] = x, 1 if y2 > y1 else -1
    simple, at_left = True, corner
    for row in range(count):
        at_left += steps[row]
        winding, kept = at_left, 1
        table[row, 0] = 1.0 if winding > 0 else 0.0
        for k in range(1, sizes[row] + 1):
            was_inside = winding > 0
            winding += signs[row, k]
            # Both edges of a vertex on the line cross it at one place, in either order.
            passing = k < sizes[row] and table[row, k + 1] - table[row, k] < 1e-6
            if not 0 <= winding <= 1 and not passing and (row + 0.5) * pitch < height:
                simple = False
            if was_inside != (winding > 0):
                table[row, kept] = table[row, k]
                kept += 1
        table[row, kept] = np.inf
    return table, simple


@tiny
def _row_range(edges: Floats, i: int, pitch: float, count: int) -> tuple[int, int]:
    low, high = min(edges[i, 1], edges[i, 3]), max(edges[i, 1], edges[i, 3])
    return max(0, int(np.floor(low / pitch + 0.5))), min(count, int(np.floor(high / pitch + 0.5)))


@brief
def area_between(first: Floats, second: Floats, width: float, pitch: float) -> float:
    """The area in which two tables of scan lines differ."""
    total = 0.0
    for row in range(len(first)):
        differs, x, i, j = first[row, 0] != second[row, 0], 0.0, 1, 1
        while x < width:
            stop = min(first[row, i], second[row, j], width)
            if differs:
                total += stop - x
            if first[row, i] <= second[row, j]:
                i += 1
            else:
                j += 1
            differs, x = not differs, stop
    return total * pitch
