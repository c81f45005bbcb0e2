"""Gray-level erosion and dilation on the CPU, with the winning index of each pixel.

A flat element is a stack of horizontal chords. For each input row, one running minimum is grown from the
shortest chord to the longest, and merged on the way into the output rows that each chord serves. A disc of
diameter K so costs about 1.3 K vector operations for each pixel, not πK²/4. The idea of sharing chords is
from Urbach and Wilkinson, "Efficient 2-D grayscale morphological transformations with arbitrary flat
structuring elements" (2008).

Every kernel here and in `triton_kernels` follows one rule: pixels outside the image take no part, NaN
beats any number, and of equal pixels the first in raster order wins. With no pixel in reach, the winning
index is -1 and the value is the operation's identity, ±inf.
"""

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ...compiled import kernel
from ..element import Element, Table

Planes = NDArray[np.floating]  # [plane, y, x], contiguous, float32 or float64
Winners = NDArray[np.int32]  # [plane, y, x]
Tiles = NDArray[np.int64]  # rows of (plane, top, bottom, left, right), which do not overlap

_LANES = 16  # loops run to a multiple of this, so that they have no scalar tail
_STRIP = 512  # columns at a time, so that the output rows in progress stay in the cache


def cut(shape: tuple[int, ...], bands: int = 1) -> Tiles:
    """Tiles that cover planes of this shape, each cut into `bands` along y."""
    planes, height, width = shape
    rows = [height * band // bands for band in range(bands + 1)]
    tiles = [
        (plane, top, bottom, left, min(left + _STRIP, width))
        for plane in range(planes)
        for left in range(0, width, _STRIP)
        for top, bottom in zip(rows, rows[1:], strict=False)
        if top < bottom
    ]
    return np.array(tiles, np.int64).reshape(-1, 5)


def select_flat(
    image: Planes, element: Element, largest: bool, tiles: Tiles, out: Planes, won: Winners
) -> None:
    """Within `tiles`, `out[p]` is the smallest or largest `image[p + offset]`, and `won[p]` its index."""
    bits: type[np.signedinteger] = np.int32 if image.itemsize == 4 else np.int64
    columns = int((tiles[:, 4] - tiles[:, 3]).max(initial=0))
    size = (2 * element.radius + 3) * (columns + 2 * element.radius + 5 * _LANES)
    infinity = np.array(np.inf, image.dtype).view(bits)
    limits = np.array([infinity, np.iinfo(bits).max, -1 if largest else 0], bits)
    keys, places = np.zeros(size, bits), np.zeros(size, np.int32)
    _select_flat(
        image.view(bits),
        element.chords_by_length,
        element.radius,
        limits,
        tiles,
        keys,
        places,
        out.view(bits),
        won,
    )


# Indices are unsigned in the inner loops: a signed one may count from the end, which stops the vectorizer.
@kernel
def _select_flat(
    image: NDArray[np.signedinteger],
    chords: Table,
    radius: int,
    limits: NDArray[np.signedinteger],
    tiles: Tiles,
    keys: NDArray[np.signedinteger],
    places: Table,
    out: NDArray[np.signedinteger],
    won: Winners,
) -> None:
    """Floats are read as integer keys of the same order, or of the reverse order to find the largest.

    That leaves one key below all numbers for NaN, and one above them all for the outside. `keys` and
    `places` hold a ring of the output rows in progress, and then two rows for the running minimum.
    """
    infinity, outside, flip = limits[0], limits[1], limits[2]
    height, width = image.shape[1:]
    ring = 2 * radius + 1
    for tile in range(len(tiles)):
        plane, top, bottom, left, right = tiles[tile]
        count = (right - left + _LANES - 1) // _LANES * _LANES
        span = (count + 2 * radius + _LANES - 1) // _LANES * _LANES
        pitch = (span + radius + _LANES) // _LANES * _LANES
        first, last = max(0, left - radius), min(width, right + radius)
        for y in range(top - radius, bottom + radius):
            if y + radius < bottom:
                row = uint64((y + radius) % ring * count)
                for i in range(uint64(count)):
                    keys[row + i] = outside
                    places[row + i] = -1

            run, spare = uint64(ring * count), uint64(ring * count + pitch)
            length = ring + 1
            slot = y % ring
            for chord in range(len(chords) if 0 <= y < height else 0):
                dy, dx, needed, index = chords[chord, 0], chords[chord, 1], chords[chord, 2], chords[chord, 3]
                if not top <= y - dy < bottom:
                    continue
                if needed < length:
                    length = 1
                    for i in range(uint64(span)):
                        keys[run + i] = outside
                        places[run + i] = 0
                    start = run + uint64(first - left + radius)
                    for i in range(uint64(last - first)):
                        bits = image[plane, y, uint64(first) + i]
                        size = bits & outside
                        key = -size if bits ^ flip < 0 else size
                        keys[start + i] = -outside if size > infinity else key
                while length < needed:
                    stride = min(length, needed - length)
                    length += stride
                    ahead = run + uint64(stride)
                    for i in range(uint64((count + 2 * radius - length + _LANES) // _LANES * _LANES)):
                        near, far = keys[run + i], keys[ahead + i]
                        near_place, far_place = places[run + i], np.int32(places[ahead + i] + stride)
                        keys[spare + i] = far if far < near else near
                        places[spare + i] = far_place if far < near else near_place
                    run, spare = spare, run
                target = slot - dy
                target += ring if target < 0 else -ring if target >= ring else 0
                row, start = uint64(target * count), run + uint64(dx + radius)
                for i in range(uint64(count)):
                    old, new = keys[row + i], keys[start + i]
                    old_place, new_place = places[row + i], np.int32(places[start + i] + index)
                    keys[row + i] = new if new < old else old
                    places[row + i] = new_place if new < old else old_place

            if y - radius >= top:
                row = uint64((y - radius) % ring * count)
                for i in range(uint64(right - left)):
                    key = infinity if keys[row + i] == outside else keys[row + i]
                    sign = ~outside if key ^ flip < 0 and key != 0 else 0
                    out[plane, y - radius, uint64(left) + i] = abs(key) | sign
                    won[plane, y - radius, uint64(left) + i] = places[row + i]


@kernel
def select_weighted(
    image: Planes, offsets: Table, weights: Planes, largest: bool, tiles: Tiles, out: Planes, won: Winners
) -> None:
    """As `select_flat`, of `image[p + offset] + weight`. Each pixel visits each active offset."""
    height, width = image.shape[1:]
    for tile in range(len(tiles)):
        plane, top, bottom, left, right = tiles[tile]
        for y in range(top, bottom):
            best, place = out[plane, y], won[plane, y]
            for x in range(left, right):
                best[x], place[x] = -np.inf if largest else np.inf, -1
            for index in range(len(offsets)):
                dy, dx, weight = offsets[index, 0], offsets[index, 1], weights[index]
                first, last = max(left, -dx), min(right, width - dx)
                if not 0 <= y + dy < height or first >= last:
                    continue
                row, here, there = image[plane, y + dy], uint64(first), uint64(first + dx)
                for i in range(uint64(last - first)):
                    old, new, old_place = best[here + i], row[there + i] + weight, place[here + i]
                    holds = new <= old if largest else new >= old
                    better = (old_place < 0) | (not holds) & (old == old)
                    best[here + i] = new if better else old
                    place[here + i] = np.int32(index) if better else old_place


@kernel
def route_to_winners(gradient: Planes, won: Winners, offsets: Table, out: Planes) -> None:
    """Add each pixel's gradient to `out` at the pixel that won there: the backward pass."""
    planes, height, width = won.shape
    for plane in range(planes):
        for y in range(height):
            for x in range(width):
                index = won[plane, y, x]
                if index >= 0:
                    out[plane, y + offsets[index, 0], x + offsets[index, 1]] += gradient[plane, y, x]
