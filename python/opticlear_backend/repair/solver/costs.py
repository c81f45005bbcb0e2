"""What an edge and a corner cost the polish."""

import math
from typing import Any

import numpy as np

from ...compiled import brief, tiny
from ...drc.edge_pairs import Segment
from ...geometry.edges import Floats, Indices
from ...simd import WIDTH, Singles, counting, least, load, most, splat, summed

_GENTLE = math.cos(math.radians(20))  # a turn by less is no corner
_CHIP = 8.0  # nm: a corner with a shorter edge costs double, or chips would pass for a curve


@brief
def spans_of(rows: Floats) -> tuple[Singles, Indices]:
    """Scan lines as `area_cost` reads them, in bands of one vector's width.

    Returns where material starts in each line of a band and then where it ends, for one span after another;
    and where each band's first span is.
    """
    bands = np.zeros(len(rows) // WIDTH + 2, np.int64)
    spans, count = np.zeros(len(bands) * WIDTH * (rows.shape[1] + 2), np.float32), 0
    for row in range(len(rows)):
        band, lane = divmod(row, WIDTH)
        at, k, start = bands[band] + lane, 2 - int(rows[row, 0]), 0.0 if rows[row, 0] else rows[row, 1]
        while start < np.inf:
            spans[at], spans[at + WIDTH] = start, rows[row, k]
            at, start, k = at + 2 * WIDTH, rows[row, k + 1] if rows[row, k] < np.inf else np.inf, k + 2
        bands[band + 1] = bands[-1] = count = max(count, at - lane)
    return spans, bands


@tiny
def area_cost(spans: Singles, bands: Indices, pitch: float, edge: Segment) -> float:
    """An edge's share of the area that differs from the target: void less material, left of the edge."""
    x1, y1, x2, y2 = edge
    if y1 == y2:
        return 0.0
    scale = 1 / pitch
    bottom, top = min(y1, y2) * scale, max(y1, y2) * scale
    low, high, zero = splat(bottom), splat(top), splat(0.0)
    start, level, slope = splat(x1), splat(2 * y1 * scale), splat(0.5 * pitch * (x2 - x1) / (y2 - y1))
    total = zero
    for band in range(int(bottom) // WIDTH, int(top) // WIDTH + 1):
        lower, upper = most(counting(WIDTH * band), low), least(counting(WIDTH * band + 1), high)
        x, material = start + (lower + upper - level) * slope, zero
        for at in range(bands[band], bands[band + 1], 2 * WIDTH):
            material = material + most(least(x, load(spans, at + WIDTH)) - load(spans, at), zero)
        total = total + (x - material - material) * most(upper - lower, zero)
    return summed(total) * math.copysign(pitch, y1 - y2)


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
