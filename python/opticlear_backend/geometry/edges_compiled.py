"""Compiled work on edges. `touches` and `shared` are the twins of `touching` and `among` in `edges`."""

import math

import numpy as np
from numpy.typing import NDArray

from ..compiled import brief, tiny
from .edges import Box, Floats, Indices


@tiny
def _slot(x: float, y: float, size: int) -> int:
    return ((int(x) * 73856093 + int(y) * 19349663) >> 3) & (size - 1)


@brief
def index_by_start(edges: Floats) -> Indices:
    """A hash table of the edges' indices, keyed on their first point."""
    size = 16
    while size < 4 * len(edges):
        size *= 2
    table = np.full(size, -1, np.int64)
    for i in range(len(edges)):
        slot = _slot(edges[i, 0], edges[i, 1], size)
        while table[slot] >= 0:
            slot = (slot + 1) & (size - 1)
        table[slot] = i
    return table


@tiny
def holds(edges: Floats, table: Indices, x1: float, y1: float, x2: float, y2: float) -> bool:
    slot = _slot(x1, y1, len(table))
    while table[slot] >= 0:
        i = table[slot]
        if edges[i, 0] == x1 and edges[i, 1] == y1 and edges[i, 2] == x2 and edges[i, 3] == y2:
            return True
        slot = (slot + 1) & (len(table) - 1)
    return False


@brief
def shared(edges: Floats, others: Floats) -> NDArray[np.bool_]:
    """Which of `edges` are also among `others`."""
    table = index_by_start(others)
    found = np.empty(len(edges), np.bool_)
    for i in range(len(edges)):
        found[i] = holds(others, table, edges[i, 0], edges[i, 1], edges[i, 2], edges[i, 3])
    return found


@brief
def selected(edges: Floats, chosen: NDArray[np.bool_], value: bool) -> Floats:
    """The edges for which `chosen` has this value."""
    kept, count = np.empty((len(edges), 4)), 0
    for i in range(len(edges)):
        if chosen[i] == value:
            for column in range(4):
                kept[count, column] = edges[i, column]
            count += 1
    return kept[:count]


def without(edges: Floats, others: Floats) -> Floats:
    return selected(edges, shared(edges, others), False)


def near(edges: Floats, box: Box) -> Floats:
    """The edges whose bounding box touches the box."""
    return selected(edges, touches(edges, *map(float, box)), True)


@brief
def ordered(edges: Floats, dx: float, dy: float) -> Floats:
    """The edges, moved, in the order of `in_order`. Shell's sort is quick to compile."""
    rows, gap = np.empty((len(edges), 4)), 1
    for i in range(len(edges)):
        for column in range(4):
            rows[i, column] = edges[i, column] + (dy if column % 2 else dx)
    while 9 * gap < len(rows):
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, len(rows)):
            j = i - gap
            while j >= 0 and _later(rows, j, j + gap):
                for column in range(4):
                    rows[j, column], rows[j + gap, column] = rows[j + gap, column], rows[j, column]
                j -= gap
        gap //= 3
    return rows


@tiny
def _later(rows: Floats, i: int, j: int) -> bool:
    column = 3
    while column and rows[i, column] == rows[j, column]:
        column -= 1
    return bool(rows[i, column] > rows[j, column])


@brief
def extent(edges: Floats) -> Box:
    """The twin of `bounds`, for the ends of some edges."""
    left, bottom, right, top = np.inf, np.inf, -np.inf, -np.inf
    for i in range(len(edges)):
        for k in range(0, 4, 2):
            left, right = min(left, edges[i, k]), max(right, edges[i, k])
            bottom, top = min(bottom, edges[i, k + 1]), max(top, edges[i, k + 1])
    return math.floor(left), math.floor(bottom), math.ceil(right), math.ceil(top)


@brief
def successors(edges: Floats) -> Indices:
    """For each edge, the one that starts where it ends, or -1. No edge follows two others."""
    table = index_by_start(edges)
    following = np.full(len(edges), -1, np.int64)
    taken = np.zeros(len(edges), np.bool_)
    for i in range(len(edges)):
        slot = _slot(edges[i, 2], edges[i, 3], len(table))
        while table[slot] >= 0:
            j = table[slot]
            if not taken[j] and edges[j, 0] == edges[i, 2] and edges[j, 1] == edges[i, 3]:
                following[i], taken[j] = j, True
                break
            slot = (slot + 1) & (len(table) - 1)
    return following


@brief
def rings(edges: Floats, following: Indices) -> tuple[Indices, Floats]:
    """Each edge's ring (-1 on an open chain), and each ring's area, which is negative for a hole."""
    ring = np.full(len(edges), -1, np.int64)
    seen = np.zeros(len(edges), np.bool_)
    areas = np.empty(len(edges))
    count = 0
    for start in range(len(edges)):
        if seen[start]:
            continue
        i, twice = start, 0.0
        while i >= 0 and not seen[i]:
            seen[i] = True
            twice += (edges[i, 2] - edges[i, 0]) * (edges[i, 1] + edges[i, 3])
            i = following[i]
        if i == start:
            while ring[i] < 0:
                ring[i], i = count, following[i]
            areas[count] = twice / 2
            count += 1
    return ring, areas[:count]


@brief
def touches(edges: Floats, left: float, bottom: float, right: float, top: float) -> NDArray[np.bool_]:
    """Which edges have a bounding box that touches the box."""
    found = np.empty(len(edges), np.bool_)
    for i in range(len(edges)):
        x1, y1, x2, y2 = edges[i, 0], edges[i, 1], edges[i, 2], edges[i, 3]
        found[i] = (
            (max(x1, x2) >= left) & (min(x1, x2) <= right) & (max(y1, y2) >= bottom) & (min(y1, y2) <= top)
        )
    return found


@brief
def touch_any(boxes: Floats, others: Floats) -> NDArray[np.bool_]:
    """Which boxes touch one of a few others."""
    found = np.zeros(len(boxes), np.bool_)
    for i in range(len(boxes)):
        left, bottom, right, top = boxes[i, 0], boxes[i, 1], boxes[i, 2], boxes[i, 3]
        for k in range(len(others)):
            if (
                (others[k, 0] <= right)
                & (left <= others[k, 2])
                & (others[k, 1] <= top)
                & (bottom <= others[k, 3])
            ):
                found[i] = True
                break
    return found


@brief
def without_rings(edges: Floats, island: float, hole: float) -> Floats:
    """The edges, less the islands and the holes that have less than these areas."""
    ring, areas = rings(edges, successors(edges))
    small = np.empty(len(edges), np.bool_)
    for i in range(len(edges)):
        small[i] = ring[i] >= 0 and -hole < areas[ring[i]] < island
    return selected(edges, small, False)
