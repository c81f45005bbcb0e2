"""D's residual and its gradient on the CPU, fused into one visit to each tile.

Flat morphology only picks pixels, so it commutes with tanh and can run on the level set. A cell's level,
rounded to 16 bits, and its place in the tile share one integer key. Plain minima of keys then carry the
winner through both halves of an opening, and the backward pass is one addition at that place.
"""

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ...compiled import kernel
from ...morphology.element import disc_footprint
from .problem import Field

Keys = NDArray[np.signedinteger]  # int32, or int64 if a tile has more than 2**16 places
Table = NDArray[np.int64]

BUFFERS = 5  # the keys, and two sums for each of the opening and the closing
LANES = 16
_LEVELS = np.float32(32000)


def disc_steps(diameter: float) -> Table:
    """Rows of (dy, dx) that build a disc: merge the sum with itself at ±dy, then with the keys at ±dx."""
    heights = disc_footprint(diameter).sum(axis=0) // 2
    radius = len(heights) // 2
    steps = []
    for dx in range(1, radius + 1):
        # The last stretch closes gaps of up to twice the outermost column's half height.
        rise, stride = heights[radius + dx - 1] - heights[radius + dx], 2 * heights[0] + 1
        steps += [(stride, dx - 1)] * (max(rise - 1, 0) // stride)
        steps.append((rise - max(rise - 1, 0) // stride * stride, dx))
    done = 0
    while done < heights[0] or not steps:
        steps.append((min(2 * done + 1, heights[0] - done), radius))
        done += steps[-1][0]
    return np.array(steps, np.int64)


@kernel
def press(
    level: Field,
    mask: Field,
    multipliers: Field,
    gradient: Field,
    penalty: np.float32,
    width_steps: Table,
    space_steps: Table,
    tiles: Table,
    keys: Keys,
) -> float:
    """Add the gradient of λ·r + ρ‖r‖² over `tiles` by M to `gradient`, update λ, and return Σ|r|.

    Tiles are rows of (top, bottom, left, right). Winners lie up to a kernel's diameter outside them.
    """
    halo = 2 * max(width_steps[-1, 1], space_steps[-1, 1])
    size = len(keys) // BUFFERS
    shift = 4 * keys.itemsize
    low_half = (1 << shift) - 1
    flat_mask, flat_gradient = mask.reshape(-1), gradient.reshape(-1)
    width = level.shape[1]
    total = 0.0
    for tile in range(len(tiles)):
        top, bottom, left, right = tiles[tile, 0], tiles[tile, 1], tiles[tile, 2], tiles[tile, 3]
        pitch = (right - left + 2 * halo + LANES - 1) // LANES * LANES
        frame = (top - halo, left - halo, bottom - top + 2 * halo, pitch)
        opened = _open(level, np.int64(0), width_steps, frame, halo, keys, size, 2 * size)
        closed = _open(level, np.int64(-1), space_steps, frame, halo, keys, 3 * size, 4 * size)
        corner, skip, per_row = (top - halo) * width + left - halo, width - pitch, 1.0 / pitch
        for y in range(top, bottom):
            row = (y - top + halo) * pitch + halo
            below, above = uint64(opened + row), uint64(closed + row)
            for i in range(uint64(right - left)):
                lower, upper = ~keys[below + i], keys[above + i]
                if lower >> shift == upper >> shift:
                    continue
                lower, upper = lower & low_half, upper & low_half
                raised = uint64(corner + lower + int((lower + 0.5) * per_row) * skip)
                lowered = uint64(corner + upper + int((upper + 0.5) * per_row) * skip)
                residual = flat_mask[raised] - flat_mask[lowered]
                multiplier = multipliers[y, uint64(left) + i] + penalty * residual
                multipliers[y, uint64(left) + i] = multiplier
                flat_gradient[raised] += multiplier + penalty * residual
                flat_gradient[lowered] -= multiplier + penalty * residual
                total -= residual
    return total


@kernel
def _open(
    level: Field,
    flip: np.int64,
    steps: Table,
    frame: tuple[int, int, int, int],
    halo: int,
    keys: Keys,
    first_sum: int,
    second_sum: int,
) -> int:
    """Open the keys, or with `flip` their complements. Returns where the result's complement starts.

    `frame` is the tile with its halo: (top, left, rows, columns). Each erosion is Horner's scheme, as in
    `morphology.binary`, on the frame as one long row: what wraps around spoils only the halo.
    """
    top, left, rows, pitch = frame
    height, width = level.shape
    shift = 4 * keys.itemsize
    outside = (1 << 8 * keys.itemsize - 2) - 1 << 1 | 1
    radius = steps[-1, 1]
    first, last = max(0, -left), min(pitch, width - left)
    origin = (halo // LANES + 1) * LANES
    result = 0
    for half in range(2):
        low = halo - (2 - half) * radius
        for row in range(low, rows - low):
            start = uint64(origin + row * pitch)
            inside = 0 <= top + row < height
            if not inside or last - first < pitch:
                for i in range(uint64(pitch)):
                    keys[start + i] = outside
            start += uint64(first)
            place = row * pitch + first
            if inside and half == 0:
                for i in range(uint64(last - first)):
                    rounded = np.int32(level[top + row, uint64(left + first) + i] * _LEVELS)
                    keys[start + i] = (rounded << shift | place + np.int64(i)) ^ flip
            elif inside:
                for i in range(uint64(last - first)):
                    keys[start + i] = ~keys[uint64(result + place) + i]

        result, spare, other = origin, first_sum, second_sum
        for step in range(len(steps)):
            low += steps[step, 0]
            dy, dx = uint64(steps[step, 0] * pitch), uint64(steps[step, 1])
            old, new = uint64(result + low * pitch), uint64(spare + low * pitch)
            plain = uint64(origin + low * pitch)
            for i in range(uint64((rows - 2 * low) * pitch)):
                stretched = min(keys[old - dy + i], keys[old + i], keys[old + dy + i])
                keys[new + i] = min(stretched, keys[plain - dx + i], keys[plain + dx + i])
            result, spare, other = spare, other, spare
    return result
