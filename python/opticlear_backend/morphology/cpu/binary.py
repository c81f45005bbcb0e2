"""Erosion and dilation of packed masks by a disc, in O(K) operations for 64 pixels.

A disc is a row of upright chords, which get shorter away from its centre. As in Horner's scheme, the
mask is stretched along y only by the difference between one chord and the next, and the mask shifted by
±dx is then merged in:

    sum = mask
    for dx in 1 .. radius:
        sum = stretch(sum, chord[dx - 1] - chord[dx]) | mask << dx | mask >> dx
    result = stretch(sum, chord[radius])

Near the centre, neighbouring chords are equally long. Widening the mask by a pixel first lets one step
stand for three of them, which leaves about 0.3 K steps.

    >>> point = np.zeros((3, 5), bool)
    >>> point[1, 2] = True
    >>> Cpu().dilate(Bits.pack(point), 2).unpack().astype(int)
    array([[0, 0, 1, 0, 0],
           [0, 1, 1, 1, 0],
           [0, 0, 1, 0, 0]])
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ...compiled import kernel
from ..bits import Bits, Mask, Words
from .skeleton import thin

_TILE = 512  # rows at a time: five buffers of this many words fit the first-level cache
_LINE = 8  # words in a cache line; loops over whole, aligned lines run twice as fast


@dataclass(frozen=True)
class Cpu:
    """The `Backend` for packed masks. The number of threads never changes a result."""

    workers: int = 1

    def load(self, bits: Bits) -> Bits:
        return bits

    def store(self, mask: Bits) -> Bits:
        return mask

    def erode(self, mask: Bits, diameter: float) -> Bits:
        return self._spread(mask, diameter, erode=True)

    def dilate(self, mask: Bits, diameter: float) -> Bits:
        return self._spread(mask, diameter, erode=False)

    def thin(self, mask: Bits, rounds: int) -> Bits:
        return thin(mask, rounds, self.workers)

    def count(self, mask: Bits) -> int:
        return mask.count()

    def _spread(self, mask: Bits, diameter: float, erode: bool) -> Bits:
        steps, widen = _plan(math.floor(diameter**2 / 4))
        out = np.empty_like(mask.words)
        mask.share(partial(_spread, mask.words, out, mask.width, erode, steps, widen), self.workers)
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
def _plan(radius_squared: int) -> tuple[NDArray[np.int64], int]:
    """The steps for a disc, and by how many pixels the mask is widened before them.

    A step (dy, dx) merges the sum with itself at ±dy, and then with the widened mask at ±dx.
    """
    radius = math.isqrt(radius_squared)
    chords = [math.isqrt(radius_squared - dx * dx) for dx in range(radius + 1)]
    widen = min(chords[radius], 1)  # a disc that ends in a single pixel has no room for it
    columns = [radius]  # the outermost column of each step
    for column in range(radius - 1, widen, -1):
        if chords[column] > chords[columns[0]] or column < columns[0] - 2 * widen:
            columns.insert(0, column)

    steps: list[tuple[int, int]] = []

    def stretch(length: int, filled: int, dx: int, next_dx: int) -> None:
        """Gaps of up to 2·`filled` rows may be left, since the last stretch closes them."""
        while length > (stride := 2 * filled + 1):
            steps.append((stride, dx))
            length, filled = length - stride, filled + stride
        steps.append((length, next_dx))

    for inner, outer in pairwise([widen, *columns]):
        stretch(chords[inner] - chords[outer], chords[radius], inner - widen, outer - widen)
    stretch(chords[radius], 0, radius - widen, radius - widen)
    return np.array(steps, np.int64), widen


# Indices are unsigned throughout: a signed one may count from the end, which stops the vectorizer.
@kernel
def _spread(
    words: Words,
    out: Words,
    width: int,
    erode: bool,
    steps: NDArray[np.int64],
    widen: int,
    part: int,
    parts: int,
) -> None:
    """Dilate every `parts`-th strip into `out`. Erosion is dilation of the complement."""
    strips, height = words.shape
    ones = ~uint64(0)
    flip = ones if erode else uint64(0)
    last_strip = ones >> uint64(-width & 63)
    radius = steps[-1, 1] + widen
    side = radius // 64 + 1
    tile = max(_TILE, 4 * radius)
    halo = (radius // _LINE + 2) * _LINE

    # The scratch holds a tile with `side` strips on each side of it, and then the same widened.
    # Once they are widened, the first two strips make way for the sums.
    pitch = (tile // _LINE + 1) * _LINE + 2 * halo
    scratch = np.zeros((4 * side + 2) * pitch + _LINE, np.uint64)
    base = -(np.int64(scratch.ctypes.data) // 8) % _LINE
    wide = base + (2 * side + 1) * pitch

    for strip in range(part, strips, parts):
        for top in range(0, height, tile):
            rows = min(tile, height - top)
            first, last = max(0, top - radius), min(height, top + rows + radius)
            some, every = uint64(0), ones
            for source in range(strip - side, strip + side + 1):
                slot = uint64(base + (source - strip + side) * pitch)
                inside = 0 <= source < strips
                if not inside or last - first < rows + 2 * radius:
                    for i in range(uint64(rows + 2 * halo)):
                        scratch[slot + i] = 0
                if inside:
                    pixels = last_strip if source == strips - 1 else ones
                    start = slot + uint64(halo + first - top)
                    excused = uint64(0) if source == strip else ones
                    for i in range(uint64(last - first)):
                        word = (words[source, uint64(first) + i] ^ flip) & pixels
                        scratch[start + i] = word
                        some |= word
                        every &= word | excused

            pixels = last_strip if strip == strips - 1 else ones
            if not some or every == ones:
                for i in range(uint64(rows)):
                    out[strip, uint64(top) + i] = (every ^ flip) & pixels
                continue

            spill = ones if widen else uint64(0)
            for index in range(2 * side + 1):
                old, new = uint64(base + index * pitch), uint64(wide + index * pitch)
                left, right = old - uint64(pitch * (index > 0)), old + uint64(pitch * (index < 2 * side))
                for i in range(uint64(rows + 2 * halo)):
                    word = scratch[old + i]
                    beside = word << uint64(1) | scratch[left + i] >> uint64(63)
                    beside |= word >> uint64(1) | scratch[right + i] << uint64(63)
                    scratch[new + i] = word | beside & spill

            total, spare, other = uint64(wide + side * pitch), uint64(base), uint64(base + pitch)
            reach = radius  # how far beyond the tile the sum is still needed
            for step in range(len(steps)):
                dy, dx = uint64(steps[step, 0]), steps[step, 1]
                reach -= steps[step, 0]
                low, high = (halo - reach) // _LINE * _LINE, -(-(halo + rows + reach) // _LINE) * _LINE
                whole = dx // 64
                near, far = uint64(dx & 63), uint64(-dx & 63)
                left = uint64(wide + (side - whole) * pitch + low)
                right = uint64(wide + (side + whole) * pitch + low)
                apart = uint64(pitch if near else 0)  # no bits cross between strips at a multiple of 64
                old, new = total + uint64(low), spare + uint64(low)
                for i in range(uint64(high - low)):
                    word = scratch[old - dy + i] | scratch[old + i] | scratch[old + dy + i]
                    word |= scratch[left + i] << near | scratch[left - apart + i] >> far
                    word |= scratch[right + i] >> near | scratch[right + apart + i] << far
                    scratch[new + i] = word
                total, spare, other = spare, other, spare

            for i in range(uint64(rows)):
                out[strip, uint64(top) + i] = (scratch[total + uint64(halo) + i] ^ flip) & pixels
