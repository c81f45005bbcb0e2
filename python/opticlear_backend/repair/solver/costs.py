"""What an edge and a corner cost the polish."""

import math
from typing import Any

from ...compiled import tiny
from ...drc.edge_pairs import Segment
from ...geometry.edges import Floats

_GENTLE = math.cos(math.radians(20))  # a turn by less is no corner
_CHIP = 8.0  # nm: a corner with a shorter edge costs double, or chips would pass for a curve


@tiny
def area_cost(rows: Floats, pitch: float, edge: Segment) -> float:
    """An edge's share of the area that differs from the target's scan lines."""
    x1, y1, x2, y2 = edge
    if y1 == y2:
        return 0.0
    slope = (x2 - x1) / (y2 - y1)
    low, high = min(y1, y2), max(y1, y2)
    row, total = int(low / pitch), 0.0
    while low < high:
        stop = min(high, (row + 1) * pitch)
        x = x1 + (0.5 * (low + stop) - y1) * slope
        # Void less material, from the left side to x.
        integral, sign, k = x, -2.0, 1
        while rows[row, k] < x:
            integral += sign * (x - rows[row, k])
            sign, k = -sign, k + 1
        total += (1.0 - 2.0 * rows[row, 0]) * integral * (stop - low)
        low, row = stop, row + 1
    return total if y2 < y1 else -total


@tiny
def corner_cost(state: Any, a: Segment, b: Segment, a_original: bool, b_original: bool) -> float:
    """Of the vertex at which edge a ends and b starts."""
    ux, uy, vx, vy = a[2] - a[0], a[3] - a[1], b[2] - b[0], b[3] - b[1]
    first, second = ux * ux + uy * uy, vx * vx + vy * vy
    turn = _GENTLE - (ux * vx + uy * vy) / math.sqrt(first * second)
    if turn <= 0 or (a_original and b_original):
        return 0.0
    shorter = second if a_original else first if b_original else min(first, second)
    return state.corner * turn * (1 + _CHIP * state.unit / math.sqrt(shorter))
