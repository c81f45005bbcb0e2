"""The limits of a run, as each window sees them."""

from collections.abc import Sequence

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ..geometry.edges import Box, Boxes, Edges, boxes_of, edges_of, no_rows, touching
from ..limits import Limits
from .marks import rows_of
from .spatial import touched

_ROOM = 2  # a clipped area still reaches beyond its window's box


class Fence:
    """The area in which nothing may change: the kept area, and everything outside `limits.within`."""

    def __init__(self, limits: Limits) -> None:
        self._keep = limits.keep.merged()
        self._polygons = [polygon.dup() for polygon in self._keep.each()]
        self._boxes = rows_of([polygon.bbox() for polygon in self._polygons])
        self._border = boxes_of(edges_of(self._keep))
        self._within = limits.within

    def frozen(self, marks: Boxes) -> NDArray[np.bool_]:
        """Which marks lie wholly where nothing may change."""
        frozen = np.zeros(len(marks), np.bool_)
        if self._within is not None:
            frozen |= ~touching(marks, rows_of([self._within])[0])
        near = np.flatnonzero(touched(marks, self._boxes))
        if len(near):
            # A mark of no width stands for the two units around it.
            rows = marks[near] + np.tile(marks[near, :2] == marks[near, 2:], 2) * (-1, -1, 1, 1)
            probes = db.Region([db.Polygon(db.Box(*row)) for row in rows.tolist()])
            probes.merged_semantics = False
            inside = rows_of([polygon.bbox() for polygon in probes.inside(self._keep).each()])
            known = set(map(tuple, inside.tolist()))
            frozen[near] |= [row in known for row in map(tuple, rows.tolist())]
        return frozen

    def touches(self, boxes: Boxes) -> NDArray[np.bool_]:
        """Which boxes may reach into the area."""
        found = self.crosses(boxes)
        found[~found] = self.frozen(boxes[~found])
        return found

    def cutting_grid(self, edge: Sequence[int], grid: int) -> int:
        """The grid for a cut in an edge. A coarse one tilts the whole edge, which the area may forbid."""
        return 1 if grid > 1 and self.touches(boxes_of(np.array([edge], np.int64)))[0] else grid

    def crosses(self, boxes: Boxes) -> NDArray[np.bool_]:
        """Which boxes the fence may run through."""
        crossed = touched(boxes, self._border)
        if self._within is not None:
            within = rows_of([self._within])[0]
            crossed |= (boxes[:, :2] <= within[:2]).any(axis=1) | (boxes[:, 2:] >= within[2:]).any(axis=1)
        return crossed

    def outline(self, box: Box) -> Edges:
        """The closed outline of the part that matters to a window."""
        frame = db.Region(db.Box(*box).enlarged(_ROOM))
        area = db.Region()
        for index in np.flatnonzero(touching(self._boxes, box)).tolist():
            polygon = self._polygons[index]
            # Clipping lets distant windows look alike, but it would bend a slanted border.
            area += db.Region(polygon) & frame if polygon.is_rectilinear() else db.Region(polygon)
        if self._within is not None:
            area += frame - db.Region(self._within)
        return no_rows() if area.is_empty() else edges_of(area.merged())
