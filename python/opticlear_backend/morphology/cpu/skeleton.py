"""Thinning of packed masks, 64 pixels at a time.

The method is algorithm A1 of Guo and Hall, "Parallel thinning with two-subiteration algorithms" (1989),
and the result equals `skimage.morphology.thin`. It keeps the topology and the ends of lines. Only tiles
next to a recent change are visited, so the cost follows the moving front and not the area.
"""

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ...compiled import kernel
from ..bits import Bits, Words

_TILE = 64  # rows


def thin(mask: Bits, rounds: int, workers: int = 1) -> Bits:
    """Peel up to `rounds` layers off the mask. With enough rounds, its skeleton is left."""
    strips, height = mask.words.shape
    out = np.empty_like(mask.words)
    halo = 2 * rounds  # a round is two passes, and each pass looks one row further

    def thin_band(part: int, parts: int) -> None:
        start, stop = height * part // parts, height * (part + 1) // parts
        first, last = max(0, start - halo), min(height, stop + halo)
        tiles = -(-(last - first) // _TILE)
        pair = np.zeros((2, strips + 2, tiles * _TILE + 2), np.uint64)
        pair[:, 1:-1, 1 : 1 + last - first] = mask.words[:, first:last]
        _thin(pair, np.ones((strips + 2, tiles + 2), np.int64), rounds)
        out[:, start:stop] = pair[0, 1:-1, 1 + start - first : 1 + stop - first]

    mask.share(thin_band, min(workers, height // (2 * halo + 1)))
    return Bits(out, mask.width)


@kernel
def _thin(pair: Words, due: NDArray[np.int64], rounds: int) -> None:
    """Thin `pair[0]`, which has a frame of zeros. Passes go to and fro between it and its copy `pair[1]`.

    `due` holds the last pass that must visit each tile. A tile rests once neither kind of pass has
    changed it or a pixel next to it, and by then both copies agree on it.
    """
    one, top = uint64(1), uint64(63)
    pitch = uint64(pair.shape[2])
    for number in range(2 * rounds):
        second = number & 1
        old, new = pair[second].reshape(-1), pair[1 - second].reshape(-1)
        turned = ~uint64(0) if second else uint64(0)
        busy = False
        for strip in range(1, due.shape[0] - 1):
            for tile in range(1, due.shape[1] - 1):
                if due[strip, tile] < number:
                    continue
                start = uint64(strip * pair.shape[2] + (tile - 1) * _TILE + 1)
                changed = uint64(0)
                for offset in range(uint64(_TILE)):
                    i = start + offset
                    here, n, s = old[i], old[i - one], old[i + one]
                    e = here >> one | old[i + pitch] << top
                    ne = n >> one | old[i + pitch - one] << top
                    se = s >> one | old[i + pitch + one] << top
                    w = here << one | old[i - pitch] >> top
                    nw = n << one | old[i - pitch - one] >> top
                    sw = s << one | old[i - pitch + one] >> top

                    # The neighbours form exactly one connected piece...
                    a, b, c, d = ne | n, nw | w, sw | s, se | e
                    p, q, r, t = a & ~e, b & ~n, c & ~w, d & ~s
                    simple = (p ^ q ^ r ^ t) & ~(p & q | r & t)
                    # ... which is neither the rest of a line's end nor nearly all around the pixel...
                    f, g, h, k = e | ne, n | nw, w | sw, s | se
                    several = (a & b | c & d | (a | b) & (c | d)) & (f & g | h & k | (f | g) & (h | k))
                    around = a & b & c & d & f & g & h & k
                    # ... and the pixel lies on the side that this pass peels.
                    sheltered = (a | ~se) & e & ~turned | (c | ~nw) & w & turned

                    gone = here & simple & several & ~(around | sheltered)
                    new[i] = here ^ gone
                    changed |= gone
                if changed:
                    busy = True
                    end = start + uint64(_TILE - 1)
                    left, right = strip - int(changed & one != 0), strip + int(changed >> top != 0)
                    above, below = tile - int(old[start] != new[start]), tile + int(old[end] != new[end])
                    for x in range(left, right + 1):
                        for y in range(above, below + 1):
                            due[x, y] = number + 2
                elif due[strip, tile] > number:
                    busy = True
        if not busy:
            break
