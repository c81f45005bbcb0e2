r"""Cut polygons into the form that files can hold, without moving the outline.

GDS and OASIS have no holes, and GDS limits a polygon's vertices. KLayout's writer cuts along straight lines
and rounds where they meet the outline, which bends slanted edges and can break a rule. Here every cut runs
from one vertex to another, so the pieces merge back to exactly the same edges.

    +-----------+       The polygon is triangulated, and the triangles are glued together again, across the
    | \         |       longest diagonals first. A diagonal stays as a cut if gluing would close a loop
    |   +---+   |       around a hole, and more cuts part what is too large. So cuts are short, and at necks.
    |   +---+   |
    +-----------+       Triangle t has the sides 3t, 3t + 1 and 3t + 2.
"""

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ..drc.fusing import disturbing
from ..geometry.edges import Edges, edges_of
from ..geometry.regions import clean_outline
from .triangles import triangulate

MAX_VERTICES = 4000
"""GDS allows 8190, but a record of over 4094 is too long for readers that take its length as signed."""

_Cut = tuple[int, int, int]  # the rank of a diagonal, its side, and the triangles that it parts from the rest
_NO_CUT = -1, -1, 0


def writable(region: db.Region, max_vertices: int = MAX_VERTICES) -> list[db.Polygon]:
    """Polygons without holes, of at most `max_vertices` each, that merge to the region's outline."""
    pieces = []
    for polygon in sorted(each.downcast() for each in clean_outline(region).each()):
        fits = not polygon.holes() and polygon.num_points() <= max_vertices
        pieces += [polygon] if fits else _cut(polygon, max_vertices)
    return pieces


def _cut(polygon: db.Polygon, max_vertices: int) -> list[db.Polygon]:
    outline = edges_of(db.Region(polygon))
    # A sweep along the longer side puts the diagonals across a waveguide, not along it.
    upright = polygon.bbox().height() > polygon.bbox().width()
    points, triangles = triangulate(outline[:, [1, 0, 3, 2]] if upright else outline)
    points = points[:, ::-1] if upright else points
    starts, ends = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    partner = _glue(_diagonals(points, starts, ends, outline).tolist(), len(starts), max_vertices)
    return [
        db.Polygon([db.Point(x, y) for x, y in points[starts[ring]].tolist()]) for ring in _rings(partner)
    ]


def _diagonals(
    points: NDArray[np.int64], starts: NDArray[np.int64], ends: NDArray[np.int64], outline: Edges
) -> NDArray[np.int64]:
    """The pairs of sides that coincide, the worst cuts first."""
    keys = np.minimum(starts, ends) * len(points) + np.maximum(starts, ends)
    order = np.argsort(keys, kind="stable")
    twins = np.flatnonzero(np.diff(keys[order]) == 0)
    first, second = order[twins], order[twins + 1]
    cuts = np.hstack([points[starts[first]], points[ends[first]]])
    squares = ((cuts[:, 2:] - cuts[:, :2]).astype(float) ** 2).sum(axis=1)
    return np.column_stack([first, second])[np.lexsort((-squares, ~disturbing(cuts, outline)))]


def _glue(diagonals: list[list[int]], sides: int, max_vertices: int) -> list[int]:
    """For each side, the side that it is glued to, or -1."""
    partner, ranks = [-1] * sides, [0] * sides
    parent = list(range(sides // 3))

    def piece_of(triangle: int) -> int:
        while parent[triangle] != triangle:
            parent[triangle] = parent[parent[triangle]]
            triangle = parent[triangle]
        return triangle

    for rank, (a, b) in enumerate(diagonals):
        one, other = piece_of(a // 3), piece_of(b // 3)
        if one != other:
            parent[other] = one
            partner[a], partner[b] = b, a
            ranks[a] = ranks[b] = rank
    if len(parent) + 2 > max_vertices:
        _part(partner, ranks, [k for k, root in enumerate(parent) if k == root], max_vertices - 2)
    return partner


def _part(partner: list[int], ranks: list[int], roots: list[int], most: int) -> None:
    """Cut trees of triangles into pieces of at most `most`, each at the best cut that leaves no scrap."""
    walk = [(root, -1) for root in roots]  # each triangle after its parent, with its side towards that
    for triangle, entry in walk:
        sides = range(3 * triangle, 3 * triangle + 3)
        walk += [
            (partner[side] // 3, partner[side]) for side in sides if side != entry and partner[side] >= 0
        ]
    branches: dict[int, list[tuple[int, int, _Cut]]] = {}  # of each triangle: size, side and best cut

    def branch(size: int, side: int, inner: _Cut = _NO_CUT) -> tuple[int, int, _Cut]:
        return size, side, max(inner, (ranks[side], side, size)) if 4 * size >= most else _NO_CUT

    for triangle, entry in reversed(walk):
        own = sorted(branches.pop(triangle, []))
        while (total := 1 + sum(each[0] for each in own)) > most:
            size, side, (_, cut, taken) = own.pop()
            partner[partner[cut]] = partner[cut] = -1
            own = sorted([*own, branch(size - taken, side)]) if taken < size else own
        if entry >= 0:
            inner = max((each[2] for each in own), default=_NO_CUT)
            branches.setdefault(partner[entry] // 3, []).append(branch(total, entry, inner))


def _rings(partner: list[int]) -> list[list[int]]:
    """The sides that are not glued, in order around each piece."""
    following = [side + 1 if side % 3 < 2 else side - 2 for side in range(len(partner))]
    done = [other >= 0 for other in partner]
    rings = []
    for side in range(len(partner)):
        ring = []
        while not done[side]:
            done[side] = True
            ring.append(side)
            side = following[side]
            while partner[side] >= 0:
                side = following[partner[side]]
        if ring:
            rings.append(ring)
    return rings
