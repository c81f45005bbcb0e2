r"""Pieces without holes, and with few enough vertices.

GDS and OASIS have no holes, and GDS limits a polygon's vertices. KLayout's writer cuts along straight lines
and rounds where they meet the outline, which bends slanted edges and can break a rule. Here every cut runs
from one vertex to another, so the pieces merge back to exactly the same edges.

    +-----------+       The polygon is triangulated, and the triangles are glued together again, across the
    | \         |       longest diagonals first. A diagonal stays as a cut if gluing would close a loop
    |   +---+   |       around a hole, and more cuts part what is too large. So cuts are short, and at necks.
    |   +---+   |
    +-----------+
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ...drc.fusing import disturbing
from ...geometry.edges import Edges, edges_of
from ...geometry.regions import clean_outline
from . import gluing, triangles

MAX_VERTICES = 4000
"""GDS allows 8190, but a record of over 4094 is too long for readers that take its length as signed."""

_MANY = 20_000  # vertices to cut, from which loading compiled code pays


def writable(region: db.Region, max_vertices: int = MAX_VERTICES, many: bool = False) -> list[db.Polygon]:
    """Polygons without holes, of at most `max_vertices` each, that merge to the region's outline.

    Args:
        many: The caller has many more to cut, so compiled code pays however small these are.
    """
    polygons = sorted(each.downcast() for each in clean_outline(region).each())
    sizes = [each.num_points() * (each.holes() > 0 or each.num_points() > max_vertices) for each in polygons]
    compiled = many or sum(sizes) >= _MANY
    return [
        piece
        for polygon, size in zip(polygons, sizes, strict=True)
        for piece in (_cut(polygon, max_vertices, compiled) if size else [polygon])
    ]


def triangulate(outline: Edges, compiled: bool = False) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The distinct points of a merged outline, and three point numbers for each triangle, clockwise."""
    points, edges = triangles.events(outline)
    corners = _run(triangles.sweep, compiled, [*points.T, *edges.T])
    return points, np.array(corners, np.int64).reshape(-1, 3)


def _run(loop: Callable[..., Any], compiled: bool, tables: list[NDArray[np.int64]], *numbers: int) -> Any:
    if not compiled:
        return loop(*(each.tolist() for each in tables), *numbers)
    from . import loops_compiled

    return getattr(loops_compiled, loop.__name__)(*map(np.ascontiguousarray, tables), *numbers)


def _cut(polygon: db.Polygon, max_vertices: int, compiled: bool) -> list[db.Polygon]:
    outline = edges_of(db.Region(polygon))
    # A sweep along the longer side puts the diagonals across a waveguide, not along it.
    upright = polygon.bbox().height() > polygon.bbox().width()
    points, corners = triangulate(outline[:, [1, 0, 3, 2]] if upright else outline, compiled)
    points = points[:, ::-1] if upright else points
    starts, ends = corners.ravel(), np.roll(corners, -1, axis=1).ravel()
    diagonals = _diagonals(points, starts, ends, outline)
    sides, stops = _run(gluing.glue, compiled, [*diagonals.T], len(starts), max_vertices)
    texts = [f"{x},{y}" for x, y in points[starts[sides]].tolist()]
    return [db.Polygon.from_s(f"({';'.join(texts[a:b])})") for a, b in pairwise([0, *stops])]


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
