"""Climbing a merit by moving a legal outline, with as few evaluations as possible.

With only a gradient the steps are limited-memory BFGS. Where the merit is a sum of squares they are
Gauss-Newton steps, by truncated conjugate gradients (Steihaug). Both stay inside a trust radius, and leave
out the vertices that press against the rule or the end of their ladder.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...geometry.edges import Floats
from .normal_offsets import NormalOffsets

Curvature = Callable[[Floats], Floats]
"""Given a move, returns by how much it lowers the slope."""

_FIRST_STEP, _LONGEST_STEP = 0.04, 0.12  # rule distances
_MEMORY = 40
_CG_STEPS = 30
_CG_TOLERANCE = 1e-3
_PATIENCE = 8  # steps for which a vertex remembers that it was stopped, and moves that may come to nothing


class Reading(NamedTuple):
    """A merit, and its derivatives by the heights of the orbits."""

    merit: float
    slope: Floats
    curvature: Curvature | None = None


def ascend(
    offsets: NormalOffsets, heights: Floats, read: Callable[[], Reading]
) -> Iterator[tuple[float, Floats]]:
    """Yield the merit and the heights of each design that is read, while the offsets stand on it.

    The first is the design at `heights`, where the offsets must stand. It ends when no step is left to take.
    """
    best = read()
    yield best.merit, heights
    longest = max(2 * offsets.spacing, _LONGEST_STEP * offsets.rules.distance)
    radius = longest if best.curvature else max(offsets.spacing, _FIRST_STEP * offsets.rules.distance)
    walls = np.zeros(offsets.count)  # the sign is the direction, the size the steps left
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    idle = 0
    while idle < _PATIENCE and radius > offsets.spacing / 4:
        at_the_end = np.where(best.slope > 0, heights >= offsets.high, heights <= offsets.low)
        free = (walls * best.slope <= 0) & ~at_the_end
        slope = best.slope * free
        if not slope.any():
            return
        if best.curvature:
            step = _newton_step(offsets, free, slope, best.curvature, radius)
        else:
            step = _secant_step(offsets, free, slope, history, radius)
        target = np.clip(heights + step * (1 + idle), offsets.low, offsets.high)
        reached = offsets.move(target)
        if np.array_equal(offsets.rungs_at(reached), offsets.rungs_at(heights)):
            idle += 1
            walls = np.where(reached != target, _PATIENCE * np.sign(step), walls)
            continue
        idle = 0
        walls = np.where(reached != target, _PATIENCE * np.sign(step), walls - np.sign(walls))
        reading = read()
        yield reading.merit, reached
        history.append((reached - heights, best.slope - reading.slope))
        if reading.merit > best.merit:
            best, heights, radius = reading, reached, min(longest, 2 * radius)
        else:
            offsets.restore(heights)
            # A short step can fail by rounding alone. A secant step learns from that, so it may try again.
            radius = max(float(np.abs(step).max()), 0 if best.curvature else radius / 2) / 2


def _secant_step(
    offsets: NormalOffsets,
    free: NDArray[np.bool_],
    slope: Floats,
    history: deque[tuple[Floats, Floats]],
    radius: float,
) -> Floats:
    pairs = [(move * free, drop * free) for move, drop in history]
    pairs = [(move, drop) for move, drop in pairs if _dot(move, drop) > 1e-6 * _norm(move) * _norm(drop)]
    shares = []
    for move, drop in reversed(pairs):
        shares.append(_dot(move, slope) / _dot(move, drop))
        slope = slope - shares[-1] * drop
    step = offsets.smooth(slope) * free
    if not pairs:
        return step * (radius / np.abs(step).max())
    move, drop = pairs[-1]
    step *= _dot(move, drop) / _dot(drop, offsets.smooth(drop))
    for (move, drop), share in zip(pairs, reversed(shares), strict=True):
        step += move * (share - _dot(drop, step) / _dot(move, drop))
    return step * (radius / max(radius, np.abs(step).max()))


def _newton_step(
    offsets: NormalOffsets, free: NDArray[np.bool_], slope: Floats, curvature: Curvature, radius: float
) -> Floats:
    step = np.zeros_like(slope)
    direction = offsets.smooth(slope) * free
    size = first_size = _dot(slope, direction)
    for _ in range(_CG_STEPS):
        drop = curvature(direction) * free
        moving = direction != 0
        room = ((radius * np.sign(direction) - step)[moving] / direction[moving]).min()
        bend = _dot(direction, drop)
        if size >= room * bend:
            return step + room * direction
        step, slope = step + size / bend * direction, slope - size / bend * drop
        uphill = offsets.smooth(slope) * free
        size, last_size = _dot(slope, uphill), size
        if size <= _CG_TOLERANCE * first_size:
            break
        direction = uphill + size / last_size * direction
    return step


def _dot(a: Floats, b: Floats) -> float:
    """Not through BLAS, whose rounding depends on its number of threads."""
    return float((a * b).sum())


def _norm(a: Floats) -> float:
    return _dot(a, a) ** 0.5
