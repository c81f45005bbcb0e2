"""The limits of a run, as each window sees them."""

from collections.abc import Sequence

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ..geometry.edges import Box, Boxes, Edges, among, area_of, boxes_of, edges_of, no_rows, rows_of, touching
from ..geometry.regions import as_drawn, clipped_area
from ..geometry.spatial import enlarged, groups, touched
from ..limits import Limits

_ROOM = 2  # a clipped area still reaches beyond its window's box


class KeepOut:
    """The area in which nothing may change: the kept area, and everything outside `limits.within`."""

    def __init__(self, limits: Limits, with_pins: bool = False) -> None:
        self._keep = (limits.keep + limits.pins if with_pins else limits.keep).merged()
        self._polygons = [polygon.dup() for polygon in self._keep.each()]
        self._boxes = rows_of([polygon.bbox() for polygon in self._polygons])
        self._border = boxes_of(edges_of(self._keep))
        self._within, self._focus = limits.within, limits.focus

    def wanted(self, markers: Boxes) -> NDArray[np.bool_]:
        """Which markers are to be repaired."""
        return ~self.frozen(markers) & (self._focus is None or touched(markers, self._focus))

    def with_conflicts(self, markers: Boxes, reach: int) -> NDArray[np.bool_]:
        """Those `wanted`, and the rest of their conflicts within `reach`: part of a neck has no cure."""
        wanted = self.wanted(markers)
        if self._focus is not None and not wanted.all():
            near = np.flatnonzero(touched(markers, enlarged(markers[wanted], reach)) & ~self.frozen(markers))
            conflict = groups(enlarged(markers[near], 1))
            wanted[near] = np.isin(conflict, conflict[wanted[near]])
        return wanted

    def holds(self, points: Boxes) -> NDArray[np.bool_]:
        """Which vertices, each given as a box of no size, must stay where they are."""
        return ~self.wanted(points)

    def frozen(self, markers: Boxes) -> NDArray[np.bool_]:
        """Which markers lie wholly where nothing may change."""
        frozen = np.zeros(len(markers), np.bool_)
        if self._within is not None:
            frozen |= ~touching(markers, rows_of([self._within])[0])
        near = np.flatnonzero(touched(markers, self._boxes))
        if len(near):
            # A marker of no width stands for the two units around it.
            rows = markers[near] + np.tile(markers[near, :2] == markers[near, 2:], 2) * (-1, -1, 1, 1)
            inside = rows_of(polygon.bbox() for polygon in as_drawn(area_of(rows)).inside(self._keep).each())
            frozen[near] |= among(rows, inside)
        return frozen

    def touches(self, boxes: Boxes) -> NDArray[np.bool_]:
        """Which boxes may reach into the area."""
        found = self.crosses(boxes)
        found[~found] = self.frozen(boxes[~found])
        return found

    def free(self, area: db.Region) -> db.Region:
        """The part of an area that may change."""
        area = area - self._keep.interacting(area).sized(1)
        return area if self._within is None else area & db.Region(self._within.enlarged(-1))

    def cutting_grid(self, edge: Sequence[int], grid: int) -> int:
        """The grid for a cut in an edge. A coarse one tilts the whole edge, which the area may forbid."""
        return 1 if grid > 1 and self.touches(boxes_of(np.array([edge], np.int64)))[0] else grid

    def crosses(self, boxes: Boxes) -> NDArray[np.bool_]:
        """Which boxes the keep-out may run through."""
        crossed = touched(boxes, self._border)
        if self._within is not None:
            within = rows_of([self._within])[0]
            crossed |= (boxes[:, :2] <= within[:2]).any(axis=1) | (boxes[:, 2:] >= within[2:]).any(axis=1)
        return crossed

    def outline(self, box: Box) -> Edges:
        """The closed outline of the part that matters to a window."""
        near = (self._polygons[k] for k in np.flatnonzero(touching(self._boxes, box)).tolist())
        area = clipped_area(near, db.Box(*box).enlarged(_ROOM), self._within)
        return no_rows() if area.is_empty() else edges_of(area.merged())
