"""The inner loops of `gaps`. A gap is three vertices: one, and the ends of the edge that it faces."""

import math

import numpy as np

from ...compiled import kernel
from ...geometry.edges import Floats, Indices

_STEPS = 320
_RESCAN = 16  # steps between two looks at the gaps that have room to spare
_ROOM = 1.0  # database units, from which a gap has room to spare
_CLOSE = 0.01  # database units by which a gap may stay short


@kernel
def shortfalls(points: Floats, gaps: Indices, normals: Floats, wanted: Floats) -> Floats:
    """How far each gap's vertex must still move along the normal, to be `wanted` away from its edge."""
    missing = np.empty(len(gaps))
    for k in range(len(gaps)):
        vertex, start, end = gaps[k, 0], gaps[k, 1], gaps[k, 2]
        dx, dy = points[end, 0] - points[start, 0], points[end, 1] - points[start, 1]
        x, y = points[vertex, 0] - points[start, 0], points[vertex, 1] - points[start, 1]
        share = min(1.0, max(0.0, (x * dx + y * dy) / max(dx * dx + dy * dy, 1e-9)))
        x, y = x - share * dx, y - share * dy
        ahead, aside = x * normals[k, 0] + y * normals[k, 1], x * normals[k, 1] - y * normals[k, 0]
        missing[k] = math.sqrt(max(0.0, wanted[k] ** 2 - aside**2)) - ahead
    return missing


@kernel
def relax(
    shift: Floats,
    missing: Floats,
    gaps: Indices,
    weights: Floats,
    shares: Floats,
    normals: Floats,
    limit: float,
) -> Floats:
    """Add to `shift` until no gap is short, and return what each still lacks.

    In each step all short gaps vote on the moves of their vertices, so mirror images move alike.

    Args:
        weights: By how much a move of each vertex along the normal widens the gap.
        shares: The move of each vertex, in x and y, that widens it by one unit.
    """
    start, left = shift.copy(), missing.copy()
    votes = np.zeros((len(shift), 3))  # x, y, and their total weight
    moved = np.zeros(len(shift), np.int64)  # the step before which each vertex last moved
    tight, voters = np.empty(len(gaps), np.int64), np.empty(len(shift), np.int64)
    count, rescan = 0, 0
    for step in range(_STEPS + 1):
        everything = step >= rescan or step == _STEPS
        total, count = (len(gaps), 0) if everything else (count, count)
        rescan, moving = step + _RESCAN if everything else rescan, 0
        for index in range(total):
            k = index if everything else tight[index]
            if not everything and max(moved[gaps[k, 0]], moved[gaps[k, 1]], moved[gaps[k, 2]]) < step:
                continue
            lack = missing[k]
            for n in range(3):
                v = gaps[k, n]
                x, y = shift[v, 0] - start[v, 0], shift[v, 1] - start[v, 1]
                lack -= weights[k, n] * (x * normals[k, 0] + y * normals[k, 1])
            left[k] = lack
            if everything and lack > -_ROOM:
                tight[count] = k
                count += 1
            for n in range(3 if lack > _CLOSE else 0):
                v, vote = gaps[k, n], abs(weights[k, n]) * lack
                if vote > 0 and (shares[k, n, 0] != 0 or shares[k, n, 1] != 0):
                    if votes[v, 2] == 0:
                        voters[moving] = v
                        moving += 1
                    votes[v, 0] += vote * shares[k, n, 0] * lack
                    votes[v, 1] += vote * shares[k, n, 1] * lack
                    votes[v, 2] += vote
        if step == _STEPS or (everything and not moving):
            break
        rescan = rescan if moving else step
        for index in range(moving):
            v = voters[index]
            for axis in range(2):
                shift[v, axis] = min(limit, max(-limit, shift[v, axis] + votes[v, axis] / votes[v, 2]))
                votes[v, axis] = 0.0
            votes[v, 2], moved[v] = 0.0, step + 1
    return left
