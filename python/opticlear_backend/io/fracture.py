"""Cut polygons into the form that files can hold, without moving the outline.

GDS and OASIS have no holes, and GDS limits a polygon's vertices. KLayout's writer cuts along straight lines
and rounds where they meet the outline, which bends slanted edges and can break a rule. Here every cut runs
from one vertex to another, so the pieces merge back to exactly the same edges.

    +-----------+       The polygon is triangulated, and triangles are glued together again, across the
    | \\         |       longest diagonals first. A diagonal stays as a cut if gluing would close a loop
    |   +---+   |       around a hole, or make a piece too large. So cuts are short, and lie at necks.
    |   +---+   |
    +-----------+
"""

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from .outline import clean_outline, plain_copy, same_polygons

MAX_VERTICES = 4000
"""GDS allows 8190, but a record of over 4094 is too long for readers that take its length as signed."""

_PUNCTUATION = str.maketrans("();,", "    ")


def writable(region: db.Region, max_vertices: int = MAX_VERTICES) -> list[db.Polygon]:
    """Polygons without holes, of at most `max_vertices` each, that merge to the region's outline."""
    pieces = []
    for polygon in sorted(clean_outline(region).each()):
        plain = polygon.downcast()
        fits = not plain.holes() and plain.num_points() <= max_vertices
        pieces += [plain] if fits else _cut(plain, max_vertices)
    return pieces


def _cut(polygon: db.Polygon, max_vertices: int) -> list[db.Polygon]:
    corners = _triangles(polygon)
    pieces = [
        db.Polygon([db.Point(x, y) for x, y in corners[ring].tolist()])
        for ring in _rings(_glued(corners, max_vertices))
    ]
    return pieces


def _triangles(polygon: db.Polygon) -> NDArray[np.int64]:
    """The corners of a constrained Delaunay triangulation: three rows for each triangle, clockwise."""
    text = " ".join(db.Polygon.to_s(triangle) for triangle in polygon.delaunay().each())
    return np.array(text.translate(_PUNCTUATION).split(), np.int64).reshape(-1, 2)


def _following(sides: NDArray[np.int64]) -> NDArray[np.int64]:
    """The next side of the same triangle. A side has the number of the corner where it starts."""
    return sides - sides % 3 + (sides + 1) % 3


def _glued(corners: NDArray[np.int64], max_vertices: int) -> NDArray[np.int64]:
    """For each side, the side that it is glued to, or -1."""
    ends = corners[_following(np.arange(len(corners)))]
    keys = np.hstack(
        [np.minimum(corners, ends), np.maximum(corners, ends), np.sign((ends - corners).prod(1))[:, None]]
    )
    order = np.lexsort(keys.T)
    twins = np.flatnonzero((keys[order[1:]] == keys[order[:-1]]).all(axis=1))
    first, second = order[twins], order[twins + 1]
    longest = np.argsort(-np.hypot(*(ends - corners)[first].T), kind="stable")
    diagonals = list(zip(first[longest].tolist(), second[longest].tolist(), strict=True))

    partner = [-1] * len(corners)
    parent = list(range(len(corners) // 3))
    size = [1] * len(parent)

    def piece_of(triangle: int) -> int:
        while parent[triangle] != triangle:
            parent[triangle] = parent[parent[triangle]]
            triangle = parent[triangle]
        return triangle

    # The first round leaves room, so that the second can attach the scraps between full pieces.
    for most in (max_vertices * 7 // 8, max_vertices):
        for a, b in diagonals:
            one, other = piece_of(a // 3), piece_of(b // 3)
            if one != other and size[one] + size[other] + 2 <= most:
                parent[other] = one
                size[one] += size[other]
                partner[a], partner[b] = b, a
        diagonals = [(a, b) for a, b in diagonals if partner[a] < 0]
    return np.array(partner, np.int64)


def _rings(partner: NDArray[np.int64]) -> list[list[int]]:
    """The sides that are not glued, in order around each piece."""
    following = _following(np.arange(len(partner))).tolist()
    across = partner.tolist()
    done = (partner >= 0).tolist()
    rings = []
    for side in np.flatnonzero(partner < 0).tolist():
        ring = []
        while not done[side]:
            done[side] = True
            ring.append(side)
            side = following[side]
            while across[side] >= 0:
                side = following[across[side]]
        if ring:
            rings.append(ring)
    return rings
