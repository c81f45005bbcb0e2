"""One period of an endless tiling, and its copies. The period runs from the origin."""

from typing import NamedTuple

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from .regions import clean_outline


class Period(NamedTuple):
    """The steps from one copy to the next, in database units. An axis with 0 does not repeat."""

    x: int
    y: int

    @property
    def axes(self) -> list[int]:
        return [axis for axis, step in enumerate(self) if step]

    def frame(self, extent: db.Box) -> db.Box:
        """The period's box. Along an axis that does not repeat, it spans `extent`."""
        extent = db.Box(0, 0, 0, 0) if extent.empty() else extent
        left, right = (0, self.x) if self.x else (extent.left, extent.right)
        bottom, top = (0, self.y) if self.y else (extent.bottom, extent.top)
        return db.Box(left, bottom, right, top)

    def wrapped(self, points: NDArray) -> NDArray:
        """For points [..., x or y], the copy of each that lies in the period."""
        return points - self.offsets(points)

    def offsets(self, points: NDArray) -> NDArray:
        """The corner of the copy in which each point lies."""
        return points // np.maximum(self, 1) * self

    def owns(self, box: db.Box) -> bool:
        """Whether the middle of a box lies in the period. That holds for one of the box's copies."""
        middle = (box.left + box.right) // 2, (box.bottom + box.top) // 2
        return all(0 <= middle[axis] < self[axis] for axis in self.axes)

    def shifts(self, extent: db.Box, box: db.Box) -> list[db.Vector]:
        """The whole periods by which `extent` can move and touch `box`."""
        if extent.empty():
            return []
        spans = (
            (box.left - extent.right, box.right - extent.left),
            (
                box.bottom - extent.top,
                box.top - extent.bottom,
            ),
        )
        xs, ys = (
            range(-(-low // step) * step, high + 1, step) if step else [0]
            for step, (low, high) in zip(self, spans, strict=True)
        )
        return [db.Vector(x, y) for x in xs for y in ys]

    def copies(self, drawn: db.Region, box: db.Box) -> db.Region:
        """Every copy that has a part in the box, whole and as drawn."""
        copies = db.Region()
        for shift in self.shifts(drawn.bbox(), box):
            copies.insert(drawn.moved(shift))
        return copies

    def tiling(self, cell: db.Region, box: db.Box) -> db.Region:
        """The merged copies of a merged cell, cut off at a box."""
        pieces = db.Region()
        for shift in self.shifts(cell.bbox(), box):
            pieces.insert((cell & db.Region(box.moved(-shift))).moved(shift))
        return clean_outline(pieces)
