"""The polish: simulated annealing of integer vertices, on changed area and a rising penalty."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compiled import hot, kernel, tiny
from ...geometry.edges import Box, Floats, Indices
from ...geometry.edges_compiled import rings, successors
from ...simd import WIDTH, Singles
from .chain import (
    ALONG_X,
    HALF,
    HIDDEN,
    LANES,
    STEPS,
    VERTEX,
    Chain,
    book,
    edge_cost,
    edge_of,
    is_original,
    lane_of,
    offer,
    ring_penalty,
    show,
)
from .costs import corner_cost
from .moves import propose, uniform

_LONG_STRIDE, _SHORT_STRIDE = 6.5, 2.3  # nm, at the start and at the end


class Schedule(NamedTuple):
    """Temperatures are in nm² and weights in nm² per nm of violation, both at a rule of 70 nm."""

    sweeps: int
    hot: float
    cold: float
    soft: float
    hard: float


class Ground(NamedTuple):
    """What all chains of one site share. See `Chain` for the last seven."""

    fixed: Floats
    keepout: Floats
    spans: Singles
    bands: Indices
    originals: Floats
    original_table: Indices
    known: Floats
    known_table: Indices
    marked: Floats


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
def _offer_apart(chain: Chain, first: int, old: int, new: int, allowance: float) -> bool:
    """`offer` as a call, since each inlined copy takes long to compile."""
    return offer(chain, first, old, new, allowance)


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
                whole = _offer_apart(chain, start, old, new, hopeless)
                done += whole
        if not whole:
            break
    if whole and state.cost + state.weight * state.penalty - before < allowance * done:
        return
    for k in range(done - 1, -1, -1):
        points[1, 0], points[1, 1] = undo[k, 0], undo[k, 1]
        _offer_apart(chain, int(undo[k, 4]), new, old, np.inf)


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
            first, old, new = propose(
                chain, i, _LONG_STRIDE + t * (_SHORT_STRIDE - _LONG_STRIDE), len(maps) > 1
            )
            if first < 0:
                continue
            allowance = -temperature * math.log(uniform(state))
            if len(maps) == 1:
                offer(chain, first, old, new, allowance)
            elif old <= 1 and new <= 1:
                _offer_symmetric(chain, maps, undo, first, old, new, allowance)


@kernel
def load(blank: Any, loose: Floats, ground: Ground) -> Chain:
    """A chain of the `loose` edges amid the fixed ones, with a copy of the state `blank`."""
    edges, keepout = np.empty((len(loose) + len(ground.fixed), 4)), ground.keepout
    for i in range(len(edges)):  # np.concatenate takes seconds to compile
        for k in range(4):
            edges[i, k] = loose[i, k] if i < len(loose) else ground.fixed[i - len(loose), k]
    size = (3 * len(loose) + 2 * len(ground.fixed) + 2 * len(keepout) + 128) & -32
    lanes = np.zeros(size // WIDTH * LANES, np.float32)
    for i in range(size):
        lanes[lane_of(i) + ALONG_X], lanes[lane_of(i) + HALF] = 1, HIDDEN
    chain = Chain(
        blank.copy(),
        np.zeros(size, VERTEX),
        lanes,
        np.zeros(len(edges)),
        ground.spans,
        ground.bands,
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
