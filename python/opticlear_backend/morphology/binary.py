"""Erosion and dilation of packed masks by a disc, in O(K) operations for 64 pixels.

A disc is a row of upright chords, which get shorter away from its centre. As in Horner's scheme, the
mask is stretched along y only by the difference between one chord and the next, and the mask shifted by
±dx is then merged in:

    sum = mask
    for dx in 1 .. radius:
        sum = stretch(sum, chord[dx - 1] - chord[dx]) | mask << dx | mask >> dx
    result = stretch(sum, chord[radius])

    >>> point = np.zeros((3, 5), bool)
    >>> point[1, 2] = True
    >>> Cpu().dilate(Bits.pack(point), 2).unpack().astype(int)
    array([[0, 0, 1, 0, 0],
           [0, 1, 1, 1, 0],
           [0, 0, 1, 0, 0]])
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numba import njit, uint64
from numpy.typing import NDArray

from .bits import Bits, Mask, Words
from .skeleton import thin

_TILE = 512  # rows at a time: five buffers of this many words fit the first-level cache


@dataclass(frozen=True)
class Cpu:
    """The `Backend` for packed masks. The number of threads never changes a result."""

    workers: int = 1

    def load(self, bits: Bits) -> Bits:
        return bits

    def store(self, mask: Bits) -> Bits:
        return mask

    def erode(self, mask: Bits, diameter: float) -> Bits:
        return self._spread(mask, diameter, np.uint64(2**64 - 1))

    def dilate(self, mask: Bits, diameter: float) -> Bits:
        return self._spread(mask, diameter, np.uint64(0))

    def thin(self, mask: Bits, rounds: int) -> Bits:
        return thin(mask, rounds, self.workers)

    def count(self, mask: Bits) -> int:
        return mask.count()

    def _spread(self, mask: Bits, diameter: float, flip: np.uint64) -> Bits:
        """Dilate the mask, or with `flip` its complement, which is erosion."""
        steps = _steps(math.floor(diameter**2 / 4))
        radius = int(steps[-1, 1])
        tile = max(_TILE, 4 * radius)
        out = np.empty_like(mask.words)

        def spread_strips(part: int, parts: int) -> None:
            scratch = np.empty((2 * (radius // 64) + 5) * (tile + 2 * radius + 8), np.uint64)
            _spread(mask.words, out, mask.last_strip, flip, steps, tile, scratch, part, parts)

        mask.share(spread_strips, self.workers)
        return Bits(out, mask.width)


def opening(mask: Mask, diameter: float, workers: int = 1) -> Mask:
    """Keep the pixels that a disc can cover without leaving the material."""
    cpu = Cpu(workers)
    return cpu.dilate(cpu.erode(Bits.pack(mask, workers), diameter), diameter).unpack(workers)


def closing(mask: Mask, diameter: float, workers: int = 1) -> Mask:
    """Fill the pixels that a disc cannot cover without leaving the void."""
    cpu = Cpu(workers)
    return cpu.erode(cpu.dilate(Bits.pack(mask, workers), diameter), diameter).unpack(workers)


@lru_cache(maxsize=64)
def _steps(radius_squared: int) -> NDArray[np.int64]:
    """Rows of (dy, dx): merge the sum with itself at ±dy, then with the mask at ±dx."""
    radius = math.isqrt(radius_squared)
    chords = [math.isqrt(radius_squared - dx * dx) for dx in range(radius + 1)] + [0]
    steps = []
    for dx in range(radius + 1):
        done, needed = 0, chords[dx] - chords[dx + 1]
        while needed - done > 2 * done + 1:  # a longer stride would leave gaps
            steps.append((2 * done + 1, dx))
            done += 2 * done + 1
        steps.append((needed - done, min(dx + 1, radius)))
    return np.array(steps, np.int64)


# Indices are unsigned throughout: a signed one may count from the end, which stops the vectorizer.
@njit(cache=True, nogil=True)
def _spread(
    words: Words,
    out: Words,
    last_strip: np.uint64,
    flip: np.uint64,
    steps: NDArray[np.int64],
    tile: int,
    scratch: Words,
    part: int,
    parts: int,
) -> None:
    strips, height = words.shape
    radius = steps[-1, 1]
    side = radius // 64 + 1
    pitch = tile + 2 * radius + 8
    ones = ~uint64(0)
    for strip in range(part, strips, parts):
        valid = last_strip if strip == strips - 1 else ones
        for top in range(0, height, tile):
            rows = min(tile, height - top)
            span = rows + 2 * radius

            # The scratch holds the tile with `side` strips on each side of it, and then two sums.
            seen = uint64(0)
            first, last = max(0, top - radius), min(height, top + rows + radius)
            for slot in range(2 * side + 1):
                source = strip + slot - side
                for i in range(uint64(span)):
                    scratch[uint64(slot * pitch) + i] = 0
                if 0 <= source < strips:
                    pixels = last_strip if source == strips - 1 else ones
                    start = uint64(slot * pitch + first - top + radius)
                    for i in range(uint64(last - first)):
                        word = (words[source, uint64(first) + i] ^ flip) & pixels
                        scratch[start + i] = word
                        seen |= word

            total, spare = uint64(side * pitch), uint64((2 * side + 1) * pitch)
            other = spare + uint64(pitch)
            low = 0  # the sum is needed from this row to `span - low`
            for step in range(len(steps) if seen else 0):
                dy, dx = uint64(steps[step, 0]), steps[step, 1]
                low += steps[step, 0]
                whole = max(dx - 1, 0) // 64
                near, far = uint64(dx - 64 * whole), uint64(64 - dx + 64 * whole)
                left, right = uint64((side - whole) * pitch + low), uint64((side + whole) * pitch + low)
                before, after = left - uint64(pitch), right + uint64(pitch)
                old, new = total + uint64(low), spare + uint64(low)
                # A shift by 64 is undefined, so a word that moves out altogether is masked.
                stay = ones if near < 64 else uint64(0)
                enter = ones if far < 64 else uint64(0)
                near &= uint64(63)
                far &= uint64(63)
                for i in range(uint64(span - 2 * low)):
                    word = scratch[old - dy + i] | scratch[old + i] | scratch[old + dy + i]
                    word |= (scratch[left + i] << near | scratch[right + i] >> near) & stay
                    word |= (scratch[before + i] >> far | scratch[after + i] << far) & enter
                    scratch[new + i] = word
                total, spare, other = spare, other, spare

            for i in range(uint64(rows)):
                out[strip, uint64(top) + i] = (scratch[total + uint64(radius) + i] ^ flip) & valid
