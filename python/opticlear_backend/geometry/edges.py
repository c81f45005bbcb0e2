"""Outlines as arrays of directed edges, the form that compiled code and worker processes use.

An edge is a row `x1, y1, x2, y2` in database units, with material on its right as in KLayout: hulls run
clockwise and holes anticlockwise. The order of rows carries no meaning, so a repair is a set of rows to
remove and a set to add, and repairs in different places never disturb each other.
"""

from collections.abc import Iterable

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

Edges = NDArray[np.int64]  # (n, 4): x1, y1, x2, y2
Boxes = NDArray[np.int64]  # (n, 4): left, bottom, right, top
Ring = NDArray[np.int64]  # (n, 2): x, y
Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Box = tuple[int, int, int, int]

_PUNCTUATION = str.maketrans("();,/|", "      ")


def no_rows() -> NDArray[np.int64]:
    return np.empty((0, 4), np.int64)


def numbers_in(text: str) -> NDArray[np.int64]:
    """The coordinates in a shape's text form. That is several times faster than visiting its points."""
    return np.fromstring(text.translate(_PUNCTUATION), np.int64, sep=" ")


def rings_of(polygons: db.Region | Iterable[db.Polygon]) -> list[Ring]:
    """The hulls and holes of polygons, as they are: merge a region first."""
    return [numbers_in(ring).reshape(-1, 2) for each in polygons for ring in db.Polygon.to_s(each).split("/")]


def edges_of_rings(rings: Iterable[Ring]) -> Edges:
    parts = [np.concatenate([ring, np.concatenate([ring[1:], ring[:1]])], axis=1) for ring in rings]
    return np.vstack(parts) if parts else no_rows()


def edges_of(region: db.Region) -> Edges:
    """The edges of the region's polygons, as they are: merge the region first."""
    return edges_of_rings(rings_of(region))


def region_of(edges: Edges) -> db.Region:
    """The merged region that closed `edges` enclose."""
    outline = [db.Edge(*row) for row in edges.tolist()]
    polygons = db.EdgeProcessor().simple_merge_e2p(outline, False, False, 1)
    return db.Region(polygons).merged()


def boxes_of(edges: NDArray) -> NDArray:
    return np.hstack([np.minimum(edges[:, :2], edges[:, 2:]), np.maximum(edges[:, :2], edges[:, 2:])])


def touching(edges: Edges, box: Box) -> NDArray[np.bool_]:
    """Which edges, or boxes, have a bounding box that touches `box`."""
    x1, y1, x2, y2 = edges.T
    return (
        (np.maximum(x1, x2) >= box[0])
        & (np.maximum(y1, y2) >= box[1])
        & (np.minimum(x1, x2) <= box[2])
        & (np.minimum(y1, y2) <= box[3])
    )


def among(edges: Edges, others: Edges) -> NDArray[np.bool_]:
    """Which rows of `edges` are also rows of `others`."""
    known = set(map(tuple, others.tolist()))
    return np.fromiter((row in known for row in map(tuple, edges.tolist())), np.bool_, len(edges))


def rows_of(boxes: Iterable[db.Box]) -> Boxes:
    return np.array([(b.left, b.bottom, b.right, b.top) for b in boxes], np.int64).reshape(-1, 4)


def area_of(boxes: Boxes) -> db.Region:
    return db.Region([db.Polygon(db.Box(*row)) for row in boxes.tolist()])


def bounds(points: NDArray) -> Box:
    (left, bottom), (right, top) = np.floor(points.min(axis=0)), np.ceil(points.max(axis=0))
    return int(left), int(bottom), int(right), int(top)


def grown(box: Box, distance: float) -> Box:
    step = round(distance)
    return box[0] - step, box[1] - step, box[2] + step, box[3] + step


def in_order(rows: NDArray) -> NDArray:
    return rows[np.lexsort(rows.T)]
