"""The random changes that the polish tries on a chain."""

import math
from typing import Any

import numpy as np

from ...compiled import tiny
from ...geometry.edges import Floats
from .chain import (
    Chain,
    edge_of,
)

# The kinds of move, as running shares of all moves, fitted for the least cost in a given time. A slide
# moves an edge between its two neighbours and turns none of the three, so it cannot break the angle rule.
_ADD_ORIGINAL, _ADD, _DROP, _PUT_BACK, _CUT_CORNER = 0.07, 0.15, 0.26, 0.34, 0.37
_COLLAPSE, _SHIFT, _SLIDE = 0.40, 0.52, 0.79


@tiny
def uniform(state: Any) -> float:
    """SplitMix-style draws from the chain's own state, so that threads never share a generator."""
    state.random += np.uint64(0x9E3779B97F4A7C15)
    z = state.random
    z = (z ^ (z >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
    return (np.int64(z >> np.uint64(11)) + 0.5) * 2.0**-53


@tiny
def _snap(state: Any, value: float) -> float:
    return np.floor(value / state.grid + 0.5) * state.grid


@tiny
def _size(state: Any, stride: float) -> float:
    """Of a random step: mostly short, and at most about `stride` nm."""
    return max(1.2 * state.grid, state.unit * (1.2 + stride * uniform(state) ** 3))


@tiny
def _step(state: Any, size: float, dx: float, dy: float) -> tuple[float, float]:
    """A random step, longer along the direction (dx, dy) than across it."""
    length, stride = math.sqrt(dx * dx + dy * dy + 1e-9), uniform(state)
    along = (2 * uniform(state) - 1) * (size if stride > 0.4 else max(2.5 * size, stride * stride * length))
    across = (2 * uniform(state) - 1) * size
    return (along * dx - across * dy) / length, (along * dy + across * dx) / length


@tiny
def _nearest_original(originals: Floats, x: float, y: float) -> tuple[float, float]:
    best, bx, by = np.inf, x, y
    for k in range(len(originals)):
        squared = (originals[k, 0] - x) ** 2 + (originals[k, 1] - y) ** 2
        if squared < best:
            best, bx, by = squared, originals[k, 0], originals[k, 1]
    return bx, by


@tiny
def propose(chain: Chain, i: int, stride: float, single: bool) -> tuple[int, int, int]:
    """Put a change at vertex `i` on offer. Returns `offer`'s first, old and new; first is -1 for none.

    With `single`, no two vertices move together.
    """
    state, vertices, points = chain.state[0], chain.vertices, chain.points
    vertex = vertices[i]
    x, y, x2, y2 = edge_of(vertices, i)
    choice, size = uniform(state), _size(state, stride)
    first, old, new = vertex.previous, 1, 1
    if choice < _ADD:
        t = uniform(state)
        t = t * t * (3 - 2 * t)  # more often near an end
        dx, dy = _step(state, size, x2 - x, y2 - y)
        px, py = _snap(state, x + t * (x2 - x) + 0.5 * dx), _snap(state, y + t * (y2 - y) + 0.5 * dy)
        if choice < _ADD_ORIGINAL:
            px, py = _nearest_original(chain.originals, px, py)
        first, old = i, 0
    elif not vertex.movable:
        return -1, 0, 0
    elif choice < _DROP:
        return first, 1, 0
    elif choice < _PUT_BACK:
        px, py = _nearest_original(chain.originals, x, y)
    elif choice < _CUT_CORNER:
        before, s, t = vertices[first], uniform(state), uniform(state)
        px, py = _snap(state, x + s * (before.x - x)), _snap(state, y + s * (before.y - y))
        points[2, 0], points[2, 1] = _snap(state, x + t * (x2 - x)), _snap(state, y + t * (y2 - y))
        new = 2
    elif choice < _SHIFT and not single and vertices[vertex.next].movable:
        dx, dy = _step(state, size, x2 - x, y2 - y)
        old = 2
        if choice < _COLLAPSE:
            px, py = _snap(state, 0.5 * (x + x2) + dx), _snap(state, 0.5 * (y + y2) + dy)
        else:
            px, py, new = _snap(state, x + dx), _snap(state, y + dy), 2
            points[2, 0], points[2, 1] = _snap(state, x2 + px - x), _snap(state, y2 + py - y)
    elif choice < _SLIDE and not single and vertices[vertex.next].movable:
        before, after = vertices[first], vertices[vertices[vertex.next].next]
        height = (2 * uniform(state) - 1) * size * math.sqrt((x2 - x) ** 2 + (y2 - y) ** 2)
        rise = (x - before.x) * (y2 - y) - (y - before.y) * (x2 - x)
        fall = (x2 - after.x) * (y2 - y) - (y2 - after.y) * (x2 - x)
        if min(abs(rise), abs(fall)) <= abs(height):
            return -1, 0, 0
        s, t, old, new = height / rise, height / fall, 2, 2
        px, py = _snap(state, x + s * (x - before.x)), _snap(state, y + s * (y - before.y))
        points[2, 0], points[2, 1] = (
            _snap(state, x2 + t * (x2 - after.x)),
            _snap(state, y2 + t * (y2 - after.y)),
        )
    else:  # move it, often along one of its edges
        other = vertices[first if uniform(state) < 0.5 else vertex.next]
        dx, dy = _step(state, size, other.x - x, other.y - y)
        px, py = _snap(state, x + dx), _snap(state, y + dy)
    if old == new and px == x and py == y:
        return -1, 0, 0
    points[1, 0], points[1, 1] = px, py
    for k in range(1, new + 1):
        if not (state.left <= points[k, 0] <= state.right and state.bottom <= points[k, 1] <= state.top):
            return -1, 0, 0
    return first, old, new
