"""The hulls and holes of many polygons as one table, on which NumPy and GEOS work without a Python loop."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from .edges import Boxes, Edges, Floats, Indices, numbers_in
from .spatial import hulls, pairs, ring_successors, runs

OUTSIDE = -1


class Rings:
    """Rings in the order of their polygons, each hull before its holes.

    The area just inside a ring is its face: an island for a hull, and void for a hole.

    Attributes:
        texts: Each ring as KLayout prints it, which is the same wherever the ring is the same.
        ring: For each of `points` and `edges`, its ring.
    """

    def __init__(self, texts: Sequence[str], is_hull: NDArray[np.bool_]) -> None:
        self.texts, self.is_hull = texts, is_hull

    @classmethod
    def of(cls, polygons: db.Region | Iterable[db.Polygon]) -> "Rings":
        rings = [db.Polygon.to_s(polygon)[1:-1].split("/") for polygon in polygons]
        rank = runs(np.array([len(each) for each in rings], np.int64))[1]
        return cls([text for each in rings for text in each], rank == 0)

    def __len__(self) -> int:
        return len(self.texts)

    def only(self, chosen: NDArray[np.bool_]) -> "Rings":
        part = Rings([self.texts[k] for k in np.flatnonzero(chosen).tolist()], self.is_hull[chosen])
        if "points" in self.__dict__:
            part.points = self.points[chosen[self.ring]]
        return part

    def among(self, others: "Rings") -> NDArray[np.bool_]:
        known = set(others.texts)
        return np.fromiter((text in known for text in self.texts), np.bool_, len(self))

    @cached_property
    def sizes(self) -> Indices:
        return np.array([text.count(",") for text in self.texts], np.int64)

    @cached_property
    def ring(self) -> Indices:
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def polygon(self) -> Indices:
        """For each ring, its polygon."""
        return np.cumsum(self.is_hull) - 1

    @cached_property
    def points(self) -> Indices:
        return numbers_in(";".join(self.texts)).reshape(-1, 2)

    @cached_property
    def corners(self) -> Indices:
        """One vertex of each ring."""
        return self.points[np.cumsum(self.sizes) - self.sizes]

    @cached_property
    def edges(self) -> Edges:
        return np.hstack([self.points, self.points[ring_successors(self.sizes)]])

    @cached_property
    def boxes(self) -> Boxes:
        return hulls(np.tile(self.points, 2), self.ring)

    @cached_property
    def areas(self) -> Floats:
        """The area that each ring encloses."""
        x1, y1, x2, y2 = (self.edges - np.tile(self.corners[self.ring], 2)).T.astype(float)
        return np.abs(np.bincount(self.ring, x1 * y2 - x2 * y1, len(self))) / 2

    @cached_property
    def lines(self) -> NDArray[np.object_]:
        import shapely

        return shapely.linearrings(self.points, indices=self.ring) if len(self) else np.empty(0, object)

    def shapes(self) -> NDArray[np.object_]:
        """The polygons with their holes, for GEOS."""
        import shapely

        return shapely.polygons(self.lines, indices=self.polygon) if len(self) else self.lines

    def region(self) -> db.Region:
        polygons: list[list[str]] = []
        for text, is_hull in zip(self.texts, self.is_hull.tolist(), strict=True):
            if is_hull:
                polygons.append([])
            polygons[-1].append(text)
        return db.Region([db.Polygon.from_s(f"({'/'.join(rings)})") for rings in polygons])

    def enclose(self, rings: Indices, points: Floats) -> NDArray[np.bool_]:
        """Whether each of these rings goes round the point in the same row."""
        import shapely

        if not len(rings):
            return np.zeros(0, np.bool_)
        filled = shapely.polygons(self.lines)
        shapely.prepare(filled[np.bincount(rings, minlength=len(self)) > 4])
        return shapely.contains_xy(filled[rings], *points.T)

    def faces(self, points: Floats) -> tuple[Indices, Indices]:
        """For each point, the innermost ring around it or `OUTSIDE`, and the number of rings around it."""
        point, ring = pairs(np.tile(np.floor(points).astype(np.int64), 2), self.boxes)
        inside = self.enclose(ring, points[point])
        point, ring = point[inside], ring[inside]
        order = np.lexsort((self.areas[ring], point))
        found, first = np.unique(point[order], return_index=True)
        face = np.full(len(points), OUTSIDE)
        face[found] = ring[order[first]]
        return face, np.bincount(point, minlength=len(points))
