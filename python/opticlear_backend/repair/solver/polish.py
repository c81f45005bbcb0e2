"""The polish: simulated annealing of integer vertices, on changed area and a rising penalty."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compiled import hot, kernel, tiny
from ...geometry.edges import Box, Floats, Indices
from ...geometry.edges_compiled import rings, successors
from .chain import (
    ALONG_X,
    HALF,
    HIDDEN,
    STEPS,
    VERTEX,
    Chain,
    book,
    corner_cost,
    edge_cost,
    edge_of,
    is_original,
    offer,
    ring_penalty,
    show,
)

# The kinds of move, as running shares of all moves, fitted for the least cost in a given time. A slide
# moves an edge between its two neighbours and turns none of the three, so it cannot break the angle rule.
_ADD_ORIGINAL, _ADD, _DROP, _PUT_BACK, _CUT_CORNER = 0.07, 0.15, 0.26, 0.34, 0.37
_COLLAPSE, _SHIFT, _SLIDE = 0.40, 0.52, 0.79
_LONG_STRIDE, _SHORT_STRIDE = 6.5, 2.3  # nm, at the start and at the end


class Schedule(NamedTuple):
    """Temperatures are in nm² and weights in nm² per nm of violation, both at a rule of 70 nm."""

    sweeps: int
    hot: float
    cold: float
    soft: float
    hard: float


class Ground(NamedTuple):
    """What all chains of one site share. See `Chain` for the last six."""

    fixed: Floats
    keepout: Floats
    rows: Floats
    originals: Floats
    original_table: Indices
    known: Floats
    known_table: Indices
    marked: Floats


@tiny
def _uniform(state: Any) -> float:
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
    return max(1.2 * state.grid, state.unit * (1.2 + stride * _uniform(state) ** 3))


@tiny
def _step(state: Any, size: float, dx: float, dy: float) -> tuple[float, float]:
    """A random step, longer along the direction (dx, dy) than across it."""
    length, stride = math.sqrt(dx * dx + dy * dy + 1e-9), _uniform(state)
    along = (2 * _uniform(state) - 1) * (size if stride > 0.4 else max(2.5 * size, stride * stride * length))
    across = (2 * _uniform(state) - 1) * size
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
def _propose(chain: Chain, i: int, stride: float, single: bool) -> tuple[int, int, int]:
    """Put a change at vertex `i` on offer. Returns `offer`'s first, old and new; first is -1 for none.

    With `single`, no two vertices move together.
    """
    state, vertices, points = chain.state[0], chain.vertices, chain.points
    vertex = vertices[i]
    x, y, x2, y2 = edge_of(vertices, i)
    choice, size = _uniform(state), _size(state, stride)
    first, old, new = vertex.previous, 1, 1
    if choice < _ADD:
        t = _uniform(state)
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
        before, s, t = vertices[first], _uniform(state), _uniform(state)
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
        height = (2 * _uniform(state) - 1) * size * math.sqrt((x2 - x) ** 2 + (y2 - y) ** 2)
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
        other = vertices[first if _uniform(state) < 0.5 else vertex.next]
        dx, dy = _step(state, size, other.x - x, other.y - y)
        px, py = _snap(state, x + dx), _snap(state, y + dy)
    if old == new and px == x and py == y:
        return -1, 0, 0
    points[1, 0], points[1, 1] = px, py
    for k in range(1, new + 1):
        if not (state.left <= points[k, 0] <= state.right and state.bottom <= points[k, 1] <= state.top):
            return -1, 0, 0
    return first, old, new


@tiny
def _image(maps: Floats, g: int, x: float, y: float) -> tuple[float, float]:
    return maps[g, 0] * x + maps[g, 1] * y + maps[g, 4], maps[g, 2] * x + maps[g, 3] * y + maps[g, 5]


@hot
def _vertex_at(vertices: Any, used: int, x: float, y: float) -> int:
    for i in range(used):
        if vertices[i].x == x and vertices[i].y == y and vertices[i].changeable:
            return i
    return -1


@hot
def _offer_symmetric(
    chain: Chain, maps: Floats, undo: Floats, first: int, old: int, new: int, allowance: float
) -> None:
    """Make a one-vertex change at each of its images, and take all back unless together they pay."""
    state, vertices, points = chain.state[0], chain.vertices, chain.points
    qx, qy = points[1, 0], points[1, 1]
    ax, ay, bx, by = edge_of(vertices, first)
    if old:
        ax, ay = bx, by  # the change is named by the vertex b, or for an addition by the edge a-b
    before, done, whole = state.cost + state.weight * state.penalty, 0, True
    for g in range(len(maps)):
        a, b, q = _image(maps, g, ax, ay), _image(maps, g, bx, by), _image(maps, g, qx, qy)
        if maps[g, 0] * maps[g, 3] - maps[g, 1] * maps[g, 2] < 0:
            a, b = b, a
        repeat = False
        for k in range(done):
            if (undo[k, 0], undo[k, 1]) == a:
                same = new == 0 or (undo[k, 2], undo[k, 3]) == q
                if old or same:
                    repeat, whole = True, same
                else:  # an edge that is its own mirror image gets both points
                    a = undo[k, 2], undo[k, 3]
        if not repeat:
            i = _vertex_at(vertices, state.used, a[0], a[1])
            whole = i >= 0 and (vertices[i].movable if old else edge_of(vertices, i)[2:] == b)
            if whole:
                start = vertices[i].previous if old else i
                undo[done, 0], undo[done, 1], undo[done, 2], undo[done, 3] = a[0], a[1], q[0], q[1]
                undo[done, 4] = start
                points[1, 0], points[1, 1] = q
                # The first image foretells the rest, which spares most refusals the way back.
                hopeless = 2 * allowance + 4 * state.weight * STEPS if g == 0 else np.inf
                whole = offer(chain, start, old, new, hopeless)
                done += whole
        if not whole:
            break
    if whole and state.cost + state.weight * state.penalty - before < allowance * done:
        return
    for k in range(done - 1, -1, -1):
        points[1, 0], points[1, 1] = undo[k, 0], undo[k, 1]
        offer(chain, int(undo[k, 4]), new, old, np.inf)


@kernel
def anneal(chain: Chain, schedule: Schedule, maps: Floats, focus: Box) -> None:
    """Anneal the edges that touch the `focus`, and with them their images under the symmetries `maps`."""
    state, vertices = chain.state[0], chain.vertices
    undo = np.empty((len(maps), 5))
    area = state.unit**2
    for sweep in range(schedule.sweeps):
        t = sweep / max(1, schedule.sweeps - 1)
        temperature = area * schedule.hot * (schedule.cold / schedule.hot) ** t
        state.weight = area / STEPS * schedule.soft * (schedule.hard / schedule.soft) ** t
        for i in range(state.used):
            vertex = vertices[i]
            if not vertex.changeable:
                continue
            # Legal stretches of the target are left alone.
            resting = vertex.original and vertex.penalty == 0
            if resting and vertex.previous >= 0:
                resting = vertices[vertex.previous].original and vertices[vertex.previous].penalty == 0
            if resting and (vertex.ring < 0 or ring_penalty(state, chain.areas[vertex.ring]) == 0):
                continue
            x1, y1, x2, y2 = edge_of(vertices, i)
            if (
                max(x1, x2) < focus[0]
                or max(y1, y2) < focus[1]
                or min(x1, x2) > focus[2]
                or min(y1, y2) > focus[3]
            ):
                continue
            first, old, new = _propose(
                chain, i, _LONG_STRIDE + t * (_SHORT_STRIDE - _LONG_STRIDE), len(maps) > 1
            )
            if first < 0:
                continue
            allowance = -temperature * math.log(_uniform(state))
            if len(maps) == 1:
                offer(chain, first, old, new, allowance)
            elif old <= 1 and new <= 1:
                _offer_symmetric(chain, maps, undo, first, old, new, allowance)


@kernel
def load(blank: Any, loose: Floats, ground: Ground) -> Chain:
    """A chain of the `loose` edges amid the fixed ones, with a copy of the state `blank`."""
    edges, keepout = np.concatenate((loose, ground.fixed)), ground.keepout
    size = (3 * len(loose) + 2 * len(ground.fixed) + 2 * len(keepout) + 128) & -32
    lanes, near = np.zeros((5, size), np.float32), np.zeros(size, np.uint8)
    for i in range(size):
        lanes[ALONG_X, i], lanes[HALF, i] = 1, HIDDEN
    chain = Chain(
        blank.copy(),
        np.zeros(size, VERTEX),
        lanes,
        near,
        near.view(np.uint64),
        np.zeros(len(edges)),
        ground.rows,
        ground.originals,
        ground.original_table,
        ground.known,
        ground.known_table,
        ground.marked,
        np.zeros((4, 2)),
        np.zeros((3, 4)),
    )
    state, vertices = chain.state[0], chain.vertices
    following = successors(edges)
    ring, areas = rings(edges, following)
    used = len(edges)
    for i in range(len(vertices)):
        vertices[i].next = vertices[i].previous = vertices[i].ring = -1
    for i in range(len(edges)):
        j = following[i]
        if j < 0:
            j, used = used, used + 1
        vertices[i].x, vertices[i].y, vertices[i].ring = edges[i, 0], edges[i, 1], ring[i]
        vertices[j].x, vertices[j].y = edges[i, 2], edges[i, 3]
        vertices[i].next, vertices[j].previous, vertices[i].changeable = j, i, i < len(loose)
    for k in range(len(keepout)):
        vertices[used].x, vertices[used].y, vertices[used].keepout = keepout[k, 0], keepout[k, 1], True
        vertices[used + 1].x, vertices[used + 1].y, vertices[used].next = (
            keepout[k, 2],
            keepout[k, 3],
            used + 1,
        )
        show(chain, used)
        used += 2
    state.used, state.spare = used, -1
    for r in range(len(areas)):
        chain.areas[r] = areas[r]
        state.penalty += ring_penalty(state, areas[r])
    for i in range(len(edges)):
        vertex = vertices[i]
        vertex.original = not vertex.changeable or is_original(chain, edge_of(vertices, i))
        if vertex.changeable:
            vertex.cost = edge_cost(chain, edge_of(vertices, i), vertex.original)
            state.cost += vertex.cost
            inside = state.left <= vertex.x <= state.right and state.bottom <= vertex.y <= state.top
            vertex.movable = inside and vertex.previous >= 0 and vertices[vertex.previous].changeable
        book(chain, i, 1.0)
        show(chain, i)
    for i in range(len(edges)):
        vertex, before = vertices[i], vertices[i].previous
        if before >= 0:
            a, b = edge_of(vertices, before), edge_of(vertices, i)
            vertex.corner = corner_cost(state, a, b, vertices[before].original, vertex.original)
            state.cost += vertex.corner
    return chain


@kernel
def unload(chain: Chain) -> Floats:
    """The changeable edges."""
    edges, count = np.empty((chain.state[0].used, 4)), 0
    for i in range(len(edges)):
        if chain.vertices[i].changeable:
            edges[count, 0], edges[count, 1], edges[count, 2], edges[count, 3] = edge_of(chain.vertices, i)
            count += 1
    return edges[:count]


@kernel
def polished(
    blank: Any, loose: Floats, ground: Ground, schedule: Schedule, maps: Floats, focus: Box
) -> tuple[Floats, float, float]:
    """The loose edges after a polish, their cost and their penalty. It is one call, since calls are dear."""
    chain = load(blank, loose, ground)
    anneal(chain, schedule, maps, focus)
    return unload(chain), chain.state[0].cost, chain.state[0].penalty
