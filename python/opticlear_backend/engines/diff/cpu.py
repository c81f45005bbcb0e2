"""D's descent on the CPU, with a hand-written backward pass and only on the tiles that can change."""

from collections.abc import Callable
from concurrent.futures import Executor
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ...compiled import kernel
from .problem import EPSILON, MEMORY, MOMENTUM, Field, Problem
from .residual import BUFFERS, LANES, Table, disc_steps, press

T = TypeVar("T")

_BAND = 112  # rows: with its halo, a tile's keys stay in the second-level cache
_PLACES = 2**16  # what the lower half of a 32-bit key can count
_CELLS_FOR_THREADS = 100_000  # a step on fewer is over before other threads have woken


class CpuDescent:
    """The `Descent` in Numba. Sums are taken in the same order on any number of threads."""

    def __init__(self, problem: Problem, pool: Executor | None = None) -> None:
        self._problem = problem
        self._discs = disc_steps(problem.width_kernel), disc_steps(problem.space_kernel)
        self._blur = problem.taps(), problem.mirrored(0), problem.mirrored(1)
        radius = max(int(steps[-1, 1]) for steps in self._discs)
        self._bands = _bands(problem.free, radius, max(radius, len(self._blur[0])))
        tiles = np.vstack(self._bands)
        sizes = tiles[:, 1::2] - tiles[:, ::2]
        self._pool = pool if sizes.prod(axis=1).sum() >= _CELLS_FOR_THREADS else None
        self._places = int(max((h + 4 * radius) * _whole_lanes(w + 4 * radius) for h, w in sizes))
        self._buffer = self._places + 2 * _whole_lanes(2 * radius + LANES)
        self._scratch: list[NDArray[np.signedinteger]] = []

        self._beta, self._multipliers = problem.start.copy(), problem.multipliers.copy()
        self._level, self._mask, self._slope, self._gradient, self._mean, self._square = np.zeros(
            (6, *problem.start.shape), np.float32
        )
        self._steps, self._residual = 0, 0.0
        self._project(np.array([[0, len(self._beta), 0, self._beta.shape[1]]], np.int64), 0.0)

    def step(self, rate: float, grayness: float) -> None:
        self._steps += 1
        self._each(lambda tiles: self._project(tiles, grayness), self._bands)
        # A band adds to the gradient in the bands next to it, but never as far as the middle of one.
        self._residual = sum(sum(self._each(self._press, self._bands[odd::2])) for odd in (0, 1))
        self._each(lambda tiles: _scale(self._gradient, self._slope, tiles), self._bands)
        stride = np.float32(rate / (1 - MOMENTUM**self._steps))
        boost = np.float32(1 / (1 - MEMORY**self._steps))
        state = self._gradient, self._problem.free, self._mean, self._square, self._beta
        self._each(lambda tiles: _adam(*state, stride, boost, *self._blur, tiles), self._bands)

    def figures(self) -> tuple[float, float]:
        return float(np.square(self._mask - self._problem.source).sum(dtype=np.float64)), self._residual

    def finish(self) -> tuple[Field, Field]:
        self._each(lambda tiles: self._project(tiles, 0.0), self._bands)
        return self._level, self._multipliers

    def _each(self, work: Callable[[Table], T], bands: list[Table]) -> list[T]:
        return list(self._pool.map(work, bands) if self._pool else map(work, bands))

    def _project(self, tiles: Table, grayness: float) -> None:
        problem = self._problem
        weights = np.array([problem.steepness, problem.distortion, grayness], np.float32)
        outputs = self._level, self._mask, self._slope, self._gradient
        _project(self._beta, problem.source, weights, *outputs, *self._blur, tiles)

    def _press(self, tiles: Table) -> float:
        try:
            keys = self._scratch.pop()
        except IndexError:
            keys = np.zeros(BUFFERS * self._buffer + LANES, np.int32 if self._places <= _PLACES else np.int64)
            keys = keys[-keys.ctypes.data % 64 // keys.itemsize :][
                : BUFFERS * self._buffer
            ]  # on a cache line
        fields = self._level, self._mask, self._multipliers, self._gradient
        residual = press(*fields, np.float32(self._problem.penalty), *self._discs, tiles, keys)
        self._scratch.append(keys)
        return residual


def _whole_lanes(count: int) -> int:
    return -(-count // LANES) * LANES


def _bands(free: NDArray[np.bool_], radius: int, margin: int) -> list[Table]:
    """For each band of rows, tiles (top, bottom, left, right) that cover `margin` around the free cells."""
    height, width = free.shape
    count = max(1, height // max(_BAND, 4 * radius))
    bands = []
    for top, bottom in pairwise(height * band // count for band in range(count + 1)):
        above = max(0, top - margin)
        near = free[above : bottom + margin]
        columns = np.flatnonzero(near.any(axis=0))
        longest = max(_PLACES // (bottom - top + 4 * radius) // LANES * LANES - 4 * radius, 4 * radius, LANES)
        tiles = []
        # A gap narrower than the halos on its two sides costs less to work through than to leave out.
        for run in np.split(columns, np.flatnonzero(np.diff(columns) > 2 * margin + 4 * radius) + 1):
            if len(run):
                first, last = max(0, run[0] - margin), min(width, run[-1] + 1 + margin)
                rows = above + np.flatnonzero(near[:, first:last].any(axis=1))
                extent = max(top, rows[0] - margin), min(bottom, rows[-1] + 1 + margin)
                parts = -(-(last - first) // longest)
                cuts = (first + (last - first) * part // parts for part in range(parts + 1))
                tiles += [(*extent, left, right) for left, right in pairwise(cuts)]
        bands.append(np.array(tiles, np.int64).reshape(-1, 4))
    return bands


# Indices are unsigned in the inner loops: a signed one may count from the end, which stops the vectorizer.
@kernel
def _blur_row(
    field: Field, taps: Field, ys: Table, xs: Table, y: int, left: int, right: int, row: Field, out: Field
) -> None:
    """Write the blurred `field[y, left:right]` to the start of `out`. `row` is scratch."""
    reach = len(taps) - 1
    first, last = max(0, left - reach), min(field.shape[1], right + reach)
    source, target = uint64(first), uint64(first - left + reach)
    weight = taps[0]
    for i in range(uint64(last - first)):
        row[target + i] = weight * field[y, source + i]
    for tap in range(1, reach + 1):
        up, down, weight = ys[y + reach - tap], ys[y + reach + tap], taps[tap]
        for i in range(uint64(last - first)):
            row[target + i] += weight * (field[up, source + i] + field[down, source + i])
    for x in range(left - reach, first):
        row[x - left + reach] = row[xs[x + reach] - left + reach]
    for x in range(last, right + reach):
        row[x - left + reach] = row[xs[x + reach] - left + reach]

    count, weight = uint64((right - left + 63) // 64 * 64), taps[0]
    for i in range(count):
        out[i] = weight * row[uint64(reach) + i]
    for tap in range(1, reach + 1):
        before, after, weight = uint64(reach - tap), uint64(reach + tap), taps[tap]
        for i in range(count):
            out[i] += weight * (row[before + i] + row[after + i])


@kernel
def _project(
    beta: Field,
    source: Field,
    weights: Field,
    level: Field,
    mask: Field,
    slope: Field,
    gradient: Field,
    taps: Field,
    ys: Table,
    xs: Table,
    tiles: Table,
) -> None:
    """Compute the level set, the mask and its slope, and start the gradient by M with the distortion's."""
    steepness, distortion, grayness = weights[0], weights[1], weights[2]
    one, two = np.float32(1), np.float32(2)
    row, out = np.zeros(len(xs) + 64, np.float32), np.zeros(len(xs) + 64, np.float32)
    for tile in range(len(tiles)):
        left, count = uint64(tiles[tile, 2]), uint64(tiles[tile, 3] - tiles[tile, 2])
        for y in range(tiles[tile, 0], tiles[tile, 1]):
            _blur_row(beta, taps, ys, xs, y, tiles[tile, 2], tiles[tile, 3], row, out)
            for i in range(count):
                level[y, left + i] = out[i]
                # exp(-2x) as the 64th power of a short series, which vectorizes where tanh does not.
                x = max(min(steepness * out[i], np.float32(16)), np.float32(-16)) * np.float32(-1 / 32)
                odds = np.float32(1 / 6) + x * (np.float32(1 / 24) + x * np.float32(1 / 120))
                odds = one + x * (one + x * (np.float32(1 / 2) + x * odds))
                for _ in range(6):
                    odds *= odds
                out[i] = odds
            for i in range(count):
                value = one / (one + out[i])
                slope[y, left + i] = two * steepness * out[i] * value * value
                out[i] = value
            for i in range(count):
                mask[y, left + i] = out[i]
                pull = two * (out[i] - source[y, left + i]) + grayness * (one - two * out[i])
                gradient[y, left + i] = distortion * pull


@kernel
def _scale(gradient: Field, slope: Field, tiles: Table) -> None:
    for tile in range(len(tiles)):
        for y in range(tiles[tile, 0], tiles[tile, 1]):
            for x in range(uint64(tiles[tile, 2]), uint64(tiles[tile, 3])):
                gradient[y, x] *= slope[y, x]


@kernel
def _adam(
    gradient: Field,
    free: NDArray[np.bool_],
    mean: Field,
    square: Field,
    beta: Field,
    rate: np.float32,
    boost: np.float32,
    taps: Field,
    ys: Table,
    xs: Table,
    tiles: Table,
) -> None:
    """Carry the gradient back through the blur, and move the free parameters."""
    one = np.float32(1)
    row, out = np.zeros(len(xs) + 64, np.float32), np.zeros(len(xs) + 64, np.float32)
    for tile in range(len(tiles)):
        left, count = uint64(tiles[tile, 2]), uint64(tiles[tile, 3] - tiles[tile, 2])
        for y in range(tiles[tile, 0], tiles[tile, 1]):
            _blur_row(gradient, taps, ys, xs, y, tiles[tile, 2], tiles[tile, 3], row, out)
            for i in range(count):
                x, pull = left + i, out[i] if free[y, left + i] else np.float32(0)
                drift = mean[y, x] + np.float32(1 - MOMENTUM) * (pull - mean[y, x])
                spread = square[y, x] + np.float32(1 - MEMORY) * (pull * pull - square[y, x])
                mean[y, x], square[y, x] = drift, spread
                out[i] = rate * drift / (np.sqrt(spread * boost) + np.float32(EPSILON))
            for i in range(count):
                beta[y, left + i] = max(min(beta[y, left + i] - out[i], one), -one)
