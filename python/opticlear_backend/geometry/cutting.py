"""Where to cut a long edge. Cuts lie on the grid, so one that is off the edge tilts its pieces."""

import math

import numpy as np
from numpy.typing import NDArray

from .edges import Box, Edges, Indices, touching
from .spatial import runs

Point = tuple[int, int]
Row = tuple[int, int, int, int]

_CANDIDATES = 256  # lattice points tried for one cut


def lattice_point(row: Row, best: float, worst: float, grid: int) -> Point | None:
    """The lattice point closest to the edge between two places on it. Ties go to the first place."""
    major = int(abs(row[3] - row[1]) > abs(row[2] - row[0]))
    u, v, du, dv = row[major], row[1 - major], row[major + 2] - row[major], row[3 - major] - row[1 - major]
    first, last = (u + round(place * du) for place in (best, worst))
    way = 1 if last >= first else -1
    first += way * (-way * first % grid)
    along = np.arange(first, last + way, way * grid)[:_CANDIDATES]
    if not len(along):
        return None
    across = v % grid + (along - u) * (dv / du)
    steps = np.rint(across / grid)
    k = int(np.abs(across - steps * grid).round(6).argmin())
    point = int(along[k]), v - v % grid + int(steps[k]) * grid
    return point[::-1] if major else point


def even_cuts(edge: NDArray, boxes: NDArray, piece: float, grid: int, exact: bool) -> NDArray:
    """The grid points closest to an edge, about `piece` apart, in the boxes. If `exact`, only those on it."""
    start, step = edge[:2], edge[2:] - edge[:2]
    count = round(math.hypot(*step) / piece)
    shares = np.arange(1, count) / count
    x, y = (start + shares[:, None] * step).T[:, :, None]
    shares = shares[
        ((boxes[:, 0] <= x) & (x <= boxes[:, 2]) & (boxes[:, 1] <= y) & (y <= boxes[:, 3])).any(axis=1)
    ]
    slides = np.array(sorted(range(-16, 17), key=abs)) / (64 * count)
    points = np.floor((start + (shares[:, None] + slides)[..., None] * step) / grid + 0.5) * grid
    offsets = np.abs((points - start) @ (step[1], -step[0]))
    cuts = points[np.arange(len(shares)), offsets.argmin(axis=1)]
    if exact:
        cuts = cuts[offsets.min(axis=1) == 0]
    along = (cuts - start) @ step
    return cuts[(np.diff(along, prepend=0) > 0) & (along < step @ step)]


def cut_exactly(edges: Edges, box: Box, piece: int, grid: int) -> Edges:
    """Cut the edges at the box to about `piece`, at grid points right on them.

    The cuts are the same from either end, so a symmetric outline stays symmetric.
    """
    step = edges[:, 2:] - edges[:, :2]
    cuttable = touching(edges, box) & ~(edges % grid).any(axis=1)
    points = np.where(cuttable, np.gcd(*step.T) // grid, 1)
    counts = np.minimum(np.ceil(np.hypot(*step.T) / piece).astype(np.int64), points)
    counts -= (counts % 2 == 0) * (points % 2)  # an even count needs a point in the middle
    owner, rank = runs(counts)
    count, points = counts[owner], points[owner]

    def cut(k: Indices) -> Indices:
        along = np.where(2 * k <= count, k * points // count, points - (count - k) * points // count)
        return edges[owner, :2] + step[owner] // points[:, None] * along[:, None]

    return np.hstack([cut(rank), cut(rank + 1)])
