"""Cut polygons into the form that files can hold, without moving the outline.

GDS and OASIS have no holes, and GDS limits a polygon's vertices. KLayout's writer cuts along straight lines
and rounds where they meet the outline, which bends slanted edges and can break a rule. Here every cut runs
from one vertex to another, so the pieces merge back to exactly the same edges.
"""

from contextlib import suppress

import klayout.db as db
import numpy as np

from ..geometry.edges import Edges, Ring, edges_of, rings_of
from .fusing import disturbing
from .outline import clean_outline, plain_copy, same_polygons
from .triangles import glued_rings

MAX_VERTICES = 4000
"""GDS allows 8190, but a record of over 4094 is too long for readers that take its length as signed."""

_FEW_HOLES = 16
_SAMPLES = 48  # vertices from which to look for a cut that halves a polygon
_ATTEMPTS = 4


def writable(region: db.Region, max_vertices: int = MAX_VERTICES) -> list[db.Polygon]:
    """Polygons without holes, of at most `max_vertices` each, that merge to the region's outline."""
    pieces = []
    for polygon in sorted(each.downcast() for each in clean_outline(region).each()):
        if _fits(polygon, max_vertices):
            pieces.append(polygon)
        else:
            pieces += sorted(_cut(polygon, edges_of(db.Region(polygon)), max_vertices))
    return pieces


def _fits(polygon: db.Polygon, max_vertices: int) -> bool:
    return not polygon.holes() and polygon.num_points() <= max_vertices


def _cut(polygon: db.Polygon, outline: Edges, max_vertices: int) -> list[db.Polygon]:
    if _fits(polygon, max_vertices):
        return [polygon]
    # KLayout's triangulation takes quadratic time on a long waveguide, which one short cut can halve.
    is_long = polygon.num_points_hull() > max_vertices and polygon.holes() <= _FEW_HOLES
    if is_long and (halves := _halves(polygon, outline)):
        return [piece for half in halves for piece in _cut(half, outline, max_vertices)]
    with suppress(RuntimeError, ValueError):  # a triangulation that failed, or has a flat triangle
        pieces = [_polygon(ring) for ring in glued_rings(polygon, outline, max_vertices)]
        if _tile(pieces, polygon):
            return pieces
    return _rounded_pieces(polygon, max_vertices)


def _halves(polygon: db.Polygon, outline: Edges) -> list[db.Polygon]:
    """The two sides of a short cut between distant vertices of the hull, or nothing if none is found."""
    hull, *holes = rings_of(db.Region(polygon))
    count = len(hull)
    pairs = []
    for start in range(0, count, -(-count // _SAMPLES)):
        distant = (start + np.arange(count // 4, count - count // 4)) % count
        pairs.append(sorted((start, distant[np.hypot(*(hull[distant] - hull[start]).T).argmin()])))
    cuts = hull[np.array(pairs)].reshape(-1, 4)
    best = np.lexsort((np.hypot(*(cuts[:, 2:] - cuts[:, :2]).T), disturbing(cuts, outline)))
    for first, last in (pairs[index] for index in best[:_ATTEMPTS]):
        halves = [_polygon(hull[first : last + 1]), _polygon(np.vstack([hull[last:], hull[: first + 1]]))]
        owners = [halves[0 if halves[0].inside(db.Point(*hole[0].tolist())) else 1] for hole in holes]
        for owner, hole in zip(owners, holes, strict=True):
            owner.insert_hole(_points(hole))
        if _tile(halves, polygon):
            return halves
    return []


def _tile(pieces: list[db.Polygon], polygon: db.Polygon) -> bool:
    """Whether the pieces cover the polygon exactly, and only once."""
    return sum(piece.area2() for piece in pieces) == polygon.area2() and same_polygons(
        db.Region(pieces).merged(), plain_copy(db.Region(polygon)).merged()
    )


def _rounded_pieces(polygon: db.Polygon, max_vertices: int) -> list[db.Polygon]:
    """KLayout's own cuts, as a last resort. The check of the written file shows if they did harm."""
    whole = polygon.resolved_holes()
    if _fits(whole, max_vertices):
        return [whole]
    return [piece for half in polygon.split() for piece in _rounded_pieces(half, max_vertices)]


def _points(ring: Ring) -> list[db.Point]:
    return [db.Point(x, y) for x, y in ring.tolist()]


def _polygon(ring: Ring) -> db.Polygon:
    return db.Polygon(_points(ring))
