"""The islands and holes of an endless tiling, for each period."""

import klayout.db as db
import numpy as np

from ..edges import rows_of
from ..period import Period
from ..spatial import components, pairs
from .overlay import Event, events


def surrounded(cell: db.Region, period: Period, distance: int) -> db.Region:
    """A merged period amid as much of its neighbours as shows what its features belong to."""
    margins = (min(max(step, 3 * distance), 40 * distance) for step in period)
    return period.tiling(cell, period.frame(cell.bbox()).enlarged(*margins))


def tiled_events(before: db.Region, after: db.Region, period: Period, distance: int) -> list[Event]:
    """Every change of topology between the tilings of two merged periods, once."""
    found = events(*(surrounded(cell, period, distance) for cell in (before, after)))
    return [event for event in found if period.owns(event.box)]


def tiled_counts(cell: db.Region, period: Period, distance: int) -> tuple[int, int]:
    """The islands and the holes. Pieces that join across the seam are one island, as is an endless line."""
    polygons = [polygon.dup() for polygon in cell.each()]
    boxes, links = rows_of(polygon.bbox() for polygon in polygons), [(0, 0)] * bool(polygons)
    for shift in period.shifts(cell.bbox(), cell.bbox()):
        near = zip(*(side.tolist() for side in pairs(boxes, boxes + (shift.x, shift.y) * 2)), strict=True)
        links += [(i, j) for i, j in near if i < j and polygons[i].touches(polygons[j].moved(shift))]
    islands = int(components(len(polygons), [tuple(np.transpose(links))]).max()) + 1 if polygons else 0
    holes = surrounded(cell, period, distance).holes()
    return islands, sum(period.owns(hole.bbox()) for hole in holes.each())
