"""Mirror and rotation symmetries of an outline: finding them, and folding a change so that it has them.

A group is an array of maps `xx, xy, yx, yy, dx, dy`, the identity first.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..compiled import brief
from ..options import Symmetry
from .edges import Box, Floats
from .edges_compiled import shared, without

IDENTITY = np.array([[1.0, 0, 0, 1, 0, 0]])
_MATRICES = {
    Symmetry.MIRROR_X: (-1, 0, 0, 1),
    Symmetry.MIRROR_Y: (1, 0, 0, -1),
    Symmetry.DIAGONAL: (0, 1, 1, 0),
    Symmetry.ANTIDIAGONAL: (0, -1, -1, 0),
    Symmetry.ROTATE_180: (-1, 0, 0, -1),
    Symmetry.ROTATE_90: (0, -1, 1, 0),
}
_ALL = [(1, 0, 0, 1), *_MATRICES.values(), (0, 1, -1, 0)]
_MEMBERS = {
    **{name: [_ALL[0], matrix] for name, matrix in _MATRICES.items()},
    Symmetry.NONE: _ALL[:1],
    Symmetry.MIRROR_XY: [_ALL[k] for k in (0, 1, 2, 5)],
    Symmetry.ROTATE_90: [_ALL[k] for k in (0, 5, 6, 7)],
    Symmetry.SQUARE: _ALL,
    Symmetry.AUTO: _ALL,
}
_RAYS = np.array([(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)], float)


def group_of(symmetry: Symmetry, box: Box) -> Floats:
    """The maps of a named symmetry about the centre of a box."""
    matrices = np.array(_MEMBERS[symmetry], float)
    centre = np.array([box[0] + box[2], box[1] + box[3]]) / 2
    return np.hstack([matrices, centre - matrices.reshape(-1, 2, 2) @ centre])


def on_grid(maps: Floats, grid: int) -> Floats:
    """The maps that take grid points to grid points."""
    return maps[(maps[:, 4:] % grid == 0).all(axis=1)]


def names_of(maps: Floats) -> tuple[str, ...]:
    matrices = [tuple(row) for row in maps[:, :4].tolist()]
    return tuple(name.value for name, matrix in _MATRICES.items() if matrix in matrices)


def mirrors(row: Floats) -> bool:
    return bool(row[0] * row[3] < row[1] * row[2])


def mapped(edges: Floats, row: Floats) -> Floats:
    """The image of edges, with material still on their right and a chain still in order."""
    return images(edges, row[None])


def mapped_box(box: Box, row: Floats) -> Box:
    x1, y1, x2, y2 = (int(value) for value in mapped(np.array([box], float), row)[0])
    return min(x1, x2), min(y1, y2), max(x1, x2), max(y1, y2)


def images(edges: Floats, maps: Floats) -> Floats:
    return _images(np.ascontiguousarray(edges, float), np.ascontiguousarray(maps, float))


@brief
def _images(edges: Floats, maps: Floats) -> Floats:
    found = np.empty((len(maps) * len(edges), 4))
    for g in range(len(maps)):
        mirrored = maps[g, 0] * maps[g, 3] < maps[g, 1] * maps[g, 2]
        for i in range(len(edges)):
            row = g * len(edges) + (len(edges) - 1 - i if mirrored else i)
            for k in range(0, 4, 2):
                x, y, column = edges[i, k], edges[i, k + 1], 2 - k if mirrored else k
                found[row, column] = maps[g, 0] * x + maps[g, 1] * y + maps[g, 4] + 0.0
                found[row, column + 1] = maps[g, 2] * x + maps[g, 3] * y + maps[g, 5] + 0.0
    return found


def holds_for(edges: Floats, maps: Floats) -> bool:
    return all(shared(mapped(edges, maps[g]), edges).all() for g in range(1, len(maps)))


def held(maps: Floats, *outlines: tuple[Floats, Floats]) -> Floats:
    """The group of those maps that take the first edges of each pair into the second."""
    return group_within(
        maps[[all(shared(mapped(some, row), every).all() for some, every in outlines) for row in maps]]
    )


def group_within(found: Floats) -> Floats:
    """The maps if they form a group, and otherwise the identity alone."""
    matrices = {tuple(row) for row in found[:, :4].tolist()}
    squares = found[:, :4].reshape(-1, 2, 2)
    is_group = all(tuple((a @ b).ravel().tolist()) in matrices for a in squares for b in squares)
    return found if is_group else IDENTITY


def _centre(maps: Floats) -> Floats:
    """The images of the origin surround the centre, or straddle the one mirror axis."""
    return maps[:, 4:].mean(axis=0)


def folds(before: Floats, after: Floats, maps: Floats, grid: int) -> Iterator[Floats]:
    """The result of `fold` for each wedge whose copies join up."""
    for row in maps:
        folded = fold(before, after, maps, grid, _centre(maps) + row[:4].reshape(2, 2) @ (2.0, 1.0))
        if folded is not None:
            yield folded


def fold(before: Floats, after: Floats, maps: Floats, grid: int, spot: Floats) -> Floats | None:
    """Make `after` symmetric by copying the wedge around `spot` into the others.

    `before` is symmetric and has the same loose ends as `after`. Edges whose images are all there already
    stay whole. Returns None if the copies do not join up.
    """
    if len(maps) == 1:
        return after
    stable = np.logical_and.reduce([shared(after, mapped(after, row)) for row in maps])
    centre = _centre(maps)
    axes = [
        k
        for k in range(8)
        if any(mirrors(row) and (row[:4].reshape(2, 2) @ _RAYS[k] == _RAYS[k]).all() for row in maps)
    ]
    step = 8 // len(maps)
    heading = np.arctan2(spot[1] - centre[1], spot[0] - centre[0])
    first = max(axes or range(8), key=lambda k: np.cos((k + step / 2) * np.pi / 4 - heading))
    rays = _RAYS[(first + step * np.arange(len(maps))) % 8]
    wedge = _clipped(
        after[~stable], centre, np.array([(-rays[0, 1], rays[0, 0]), (rays[1, 1], -rays[1, 0])]), grid
    )
    edges = np.concatenate([after[stable], images(wedge, maps)])
    loose = Counter(map(tuple, np.concatenate([edges[:, 2:], before[:, :2]]).tolist()))
    loose.subtract(map(tuple, np.concatenate([edges[:, :2], before[:, 2:]]).tolist()))
    ends = [(point, count) for point, count in loose.items() if count]
    units = rays / np.hypot(*rays.T)[:, None]
    links = []
    for k, unit in enumerate(units):
        on_ray = [(float(unit @ (p - centre)), p, n) for p, n in ends if np.argmax(units @ (p - centre)) == k]
        flow, last = 0, (0.0, 0.0)
        for _, point, count in sorted(on_ray):
            links += [(*last, *point)] * flow + [(*point, *last)] * -flow
            flow, last = flow + count, point
        if flow:
            return None
    edges = np.concatenate([edges, np.reshape(links, (-1, 4))])
    edges = without(edges, edges[:, [2, 3, 0, 1]].copy())
    return edges if holds_for(edges, maps) else None


def _clipped(edges: Floats, centre: Floats, normals: Floats, grid: int) -> Floats:
    """The parts of edges on the positive side of two lines through the centre, cut at grid points."""
    low, high = np.zeros(len(edges)), np.ones(len(edges))
    for normal in normals:
        start, end = (edges[:, :2] - centre) @ normal, (edges[:, 2:] - centre) @ normal
        share = start / np.where(start == end, 1, start - end)
        low = np.where(start < 0, np.maximum(low, share), low)
        high = np.where(np.maximum(start, end) <= 0, -1, np.where(end < 0, np.minimum(high, share), high))
    edges, shares = edges[low < high], np.column_stack([low, high])[low < high, :, None]
    exact = edges[:, None, :2] + shares * (edges[:, None, 2:] - edges[:, None, :2])
    points = np.floor(exact / grid + 0.5) * grid
    for normal in normals:
        inward = np.floor(exact / grid + 0.5 + 0.499 * normal) * grid
        points = np.where(((points - centre) @ normal < 0)[..., None], inward, points)
    parts = np.where((shares == 0) | (shares == 1), exact, points).reshape(-1, 4)
    return parts[(parts[:, :2] != parts[:, 2:]).any(axis=1)]
