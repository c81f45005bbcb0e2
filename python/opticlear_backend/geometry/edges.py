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
Box = tuple[int, int, int, int]

_PUNCTUATION = str.maketrans("();,", "    ")


def no_rows() -> NDArray[np.int64]:
    return np.empty((0, 4), np.int64)


def rings_of(region: db.Region) -> list[Ring]:
    """The hulls and holes of the region's polygons, as they are: merge the region first."""
    # Parsing the text form is several times faster than visiting each point from Python.
    return [
        np.fromstring(contour.translate(_PUNCTUATION), np.int64, sep=" ").reshape(-1, 2)
        for polygon in region.each()
        for contour in db.Polygon.to_s(polygon).split("/")
    ]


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


def boxes_of(edges: Edges) -> Boxes:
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
