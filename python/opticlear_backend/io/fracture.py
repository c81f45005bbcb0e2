r"""Cut polygons into the form that files can hold, without moving the outline.

GDS and OASIS have no holes, and GDS limits a polygon's vertices. KLayout's writer cuts along straight lines
and rounds where they meet the outline, which bends slanted edges and can break a rule. Here every cut runs
from one vertex to another, so the pieces merge back to exactly the same edges.

    +-----------+       The polygon is triangulated, and the triangles are glued together again, across the
    | \         |       longest diagonals first. A diagonal stays as a cut if gluing would close a loop
    |   +---+   |       around a hole, or make a piece too large. So cuts are short, and lie at necks.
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
    partner = [-1] * sides
    parent = list(range(sides // 3))
    triangles = [1] * len(parent)

    def piece_of(triangle: int) -> int:
        while parent[triangle] != triangle:
            parent[triangle] = parent[parent[triangle]]
            triangle = parent[triangle]
        return triangle

    # The first round leaves room, so that the second can attach the scraps between full pieces.
    for most in (max_vertices * 7 // 8, max_vertices):
        for a, b in diagonals:
            one, other = piece_of(a // 3), piece_of(b // 3)
            if one != other and triangles[one] + triangles[other] + 2 <= most:
                parent[other] = one
                triangles[one] += triangles[other]
                partner[a], partner[b] = b, a
        diagonals = [diagonal for diagonal in diagonals if partner[diagonal[0]] < 0]
    return partner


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
