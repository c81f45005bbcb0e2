"""From masks to outlines: trace the pixels' borders, smooth them, and fit polygons on the grid."""

import math

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ..compiled import kernel, tiny
from ..drc.edge_pairs_compiled import meet, opposition, segment
from ..drc.rule import GridRules
from ..geometry.edges import Edges, Floats, Ring, edges_of, edges_of_rings, region_of
from .bits import Bits, Words
from .contour_fit import Curve, fit_ring
from .raster import Frame

_BLUR = 0.1  # the smoothing's standard deviation, as a share of the smallest radius to keep
_BLUR_RANGE = (1.5, 8.0)  # in pixels: enough to remove a staircase, and more than any staircase needs


def polygonize(
    mask: Bits, frame: Frame, radius: float, rules: GridRules | None = None, workers: int = 1
) -> Edges:
    """Outline a mask with closed edges that do not cross, with the material on their right.

    Material that reaches the frame is cut off straight along it.

    Args:
        radius: The smallest radius of curvature to follow, in database units. Sharper corners are rounded.
        rules: If given, vertices lie on the rules' grid, counted from the frame's corner, and are chosen
            so that the edges around a bend keep the rules' distances.
    """
    grid = rules.grid if rules else 1
    checks = (rules.width / grid, rules.space / grid) if rules else (0.0, 0.0)
    cosine = math.cos(math.radians(rules.angle)) if rules else 1.0
    scale = frame.pixel / grid
    blur = min(max(_BLUR * radius / frame.pixel, _BLUR_RANGE[0]), _BLUR_RANGE[1])
    right, top = (length // grid for length in frame.size)

    staircases = trace(mask)
    rings: list[Ring] = list(staircases)

    def fit_rings(part: int, parts: int) -> None:
        for i in range(part, len(rings), parts):
            curve, pinned = _smooth(staircases[i], mask.width, mask.height, round(2 * blur**2), scale)
            rings[i] = fit_ring(curve, pinned, right, top, scale, *checks, cosine) * grid

    mask.share(fit_rings, workers)
    edges = edges_of_rings(ring for ring in rings if len(ring) >= 3)
    if _any_touch(edges.astype(float), np.argsort(np.minimum(edges[:, 0], edges[:, 2]))):
        edges = edges_of(region_of(edges))  # only features about a pixel wide come to this
    return edges + frame.origin


def trace(mask: Bits) -> list[Ring]:
    """The closed chains of pixel corners around the material, longest first, clockwise on hulls."""
    words = mask.words
    tops = words.copy()
    tops[:, :-1] &= ~words[:, 1:]
    sides = Bits(words & ~(words << np.uint64(1)), mask.width).count()  # at least the true number
    starts = Bits(tops, mask.width).count()
    points = np.empty((2 * (starts + sides), 2), np.int64)
    ends = np.zeros(starts + 1, np.int64)
    count = _trace(words, tops, points, ends)
    return sorted((points[ends[i] : ends[i + 1]] for i in range(count)), key=len, reverse=True)


@tiny
def _is_set(words: Words, x: int, y: int) -> bool:
    if x < 0 or y < 0 or x >> 6 >= words.shape[0] or y >= words.shape[1]:
        return False
    return words[x >> 6, y] >> uint64(x & 63) & uint64(1) != 0


@kernel
def _trace(words: Words, tops: Words, points: Ring, ends: NDArray[np.int64]) -> int:
    """Follow each ring from a pixel's top side, clearing those sides in `tops`. Returns the ring count."""
    rings = used = 0
    for strip in range(words.shape[0]):
        for row in range(words.shape[1]):
            bit = 0
            while tops[strip, row]:
                while not tops[strip, row] >> uint64(bit) & uint64(1):
                    bit += 1
                x, y, dx, dy = 64 * strip + bit, row + 1, 1, 0
                while dx != 1 or _is_set(tops, x, y - 1):
                    if dx == 1:
                        tops[x >> 6, y - 1] ^= uint64(1) << uint64(x & 63)
                    points[used, 0], points[used, 1] = x, y
                    used += 1
                    x, y = x + dx, y + dy
                    if _is_set(words, x + (dx - dy - 1) // 2, y + (dy + dx - 1) // 2):
                        dx, dy = -dy, dx
                    elif not _is_set(words, x + (dx + dy - 1) // 2, y + (dy - dx - 1) // 2):
                        dx, dy = dy, -dx
                rings += 1
                ends[rings] = used
    return rings


@kernel
def _smooth(ring: Ring, width: int, height: int, passes: int, scale: float) -> tuple[Curve, Curve]:
    """Blur a ring along its length, and add back the blurred remainder so that bends do not shrink.

    Returns the curve times `scale`, and 1 for each point that is pinned to the mask's border.
    """
    count = len(ring)
    curve, pinned = np.zeros((count, 2)), np.zeros(count)
    old, new = np.empty(count + 2), np.empty(count + 2)
    for i in range(count):
        if ring[i, 0] == 0 or ring[i, 0] == width or ring[i, 1] == 0 or ring[i, 1] == height:
            pinned[i] = 1.0
    for axis in range(2):
        for _ in range(2):
            for i in range(count):
                old[i + 1] = ring[i, axis] - curve[i, axis]
            for _ in range(min(passes, count * count // 256)):  # a full blur would collapse a speck
                old[0], old[count + 1] = old[count], old[1]
                for i in range(count):
                    pull = (old[i] + old[i + 2]) * 0.25 - old[i + 1] * 0.5
                    new[i + 1] = old[i + 1] + pull * (1.0 - pinned[i])
                old, new = new, old
            for i in range(count):
                curve[i, axis] += old[i + 1]
        for i in range(count):
            curve[i, axis] *= scale
    return curve, pinned


@kernel
def _any_touch(edges: Floats, by_left: NDArray[np.int64]) -> bool:
    """Whether two edges meet, other than where one continues the other."""
    for rank in range(len(edges)):
        a = segment(edges, by_left[rank])
        for later in range(rank + 1, len(edges)):
            b = segment(edges, by_left[later])
            if min(b[0], b[2]) > max(a[0], a[2]):
                break
            if opposition(a, b) > 1 - 1e-14 if a[2:] == b[:2] or a[:2] == b[2:] else meet(a, b):
                return True
    return False
