r"""Cut a polygon from vertex to vertex, by way of its triangulation.

    +-----------+       Triangles are glued together again, across the longest diagonals first. A diagonal
    | \         |       stays as a cut if gluing would close a loop around a hole, or make a piece too large.
    |   +---+   |       So cuts are short, and lie at necks.
    |   +---+   |
    +-----------+

Triangle t has the sides 3t, 3t + 1 and 3t + 2. A side has the number of the corner where it starts.
"""

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ..geometry.edges import Edges, Ring
from .fusing import disturbing

Sides = NDArray[np.int64]

_PUNCTUATION = str.maketrans("();,", "    ")


def glued_rings(polygon: db.Polygon, outline: Edges, max_vertices: int) -> list[Ring]:
    """Rings without holes that tile `polygon`, which is a part of what `outline` encloses."""
    text = " ".join(map(db.Polygon.to_s, polygon.delaunay().each()))
    corners = np.array(text.translate(_PUNCTUATION).split(), np.int64).reshape(-1, 3, 2).reshape(-1, 2)
    numbers = np.arange(len(corners))
    following = numbers - numbers % 3 + (numbers + 1) % 3
    diagonals = _diagonals(np.hstack([corners, corners[following]]), outline)
    partner = _glue(diagonals.tolist(), len(corners), max_vertices)
    return [corners[ring] for ring in _rings(partner, following.tolist())]


def _diagonals(sides: Edges, outline: Edges) -> Sides:
    """The pairs of sides that coincide, the worst cuts first."""
    steps = sides[:, 2:] - sides[:, :2]
    forward = (steps[:, 0] > 0) | ((steps[:, 0] == 0) & (steps[:, 1] > 0))
    keys = np.where(forward[:, None], sides, sides[:, [2, 3, 0, 1]])
    order = np.lexsort(keys.T)
    twins = np.flatnonzero(~np.diff(keys[order], axis=0).any(axis=1))
    first, second = order[twins], order[twins + 1]
    worst = np.lexsort((-np.hypot(*steps[first].T), ~disturbing(sides[first], outline)))
    return np.column_stack([first, second])[worst]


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


def _rings(partner: list[int], following: list[int]) -> list[list[int]]:
    """The sides that are not glued, in order around each piece."""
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
