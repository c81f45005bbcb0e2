"""The limits of a chip, as they look from one of its parts."""

import klayout.db as db

from ..geometry.edges import Boxes, rows_of
from ..geometry.regions import clipped_area
from ..geometry.spatial import members, pairs
from ..limits import Limits

Polygons = tuple[db.Polygon, ...]


class Nearby:
    """The kept area and the pins at each of some boxes. What lies outside `limits.within` counts as kept."""

    def __init__(self, limits: Limits, boxes: Boxes) -> None:
        self._boxes, self._within = boxes, limits.within
        self._keep = _at_each(boxes, limits.keep.merged())
        self._pins = _at_each(boxes, limits.pins)

    def seen_from(self, index: int, trans: db.ICplxTrans) -> tuple[Polygons, Polygons]:
        """The kept area and the pins at one box, transformed, and equal wherever they look alike."""
        keep = self._keep[index]
        if keep or self._within is not None:
            area = clipped_area(keep, db.Box(*self._boxes[index].tolist()), self._within)
            keep = [polygon.downcast() for polygon in area.each()]
        kept, pins = (
            tuple(sorted({p.transformed(trans) for p in part})) for part in (keep, self._pins[index])
        )
        return kept, pins


def _at_each(boxes: Boxes, area: db.Region) -> list[list[db.Polygon]]:
    polygons = [polygon.downcast() for polygon in area.each()]
    box, polygon = pairs(boxes, rows_of(each.bbox() for each in polygons))
    return [[polygons[k] for k in near.tolist()] for near in members(box, len(boxes), polygon)]
