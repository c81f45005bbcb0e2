"""From a layer as it was drawn to the outline that it stands for."""

from collections.abc import Callable, Iterable

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ..bounds import check_extent
from .edges import Boxes, among, edges_of, region_of, rings_of, rows_of
from .spatial import touched

_MAX_MERGES = 8


def plain_copy(region: db.Region) -> db.Region:
    """The same polygons, flat, without properties, and with KLayout's default way of merging.

    Properties would keep touching shapes apart in a merge, which no foundry's deck does.
    """
    copy = db.Region()
    copy.insert(region)
    copy.remove_properties()
    return copy


def as_drawn(region: db.Region) -> db.Region:
    """A copy on which filters and `edges` see each polygon as it is, unmerged."""
    copy = plain_copy(region)
    copy.merged_semantics = False
    return copy


def same_polygons(first: db.Region, second: db.Region) -> bool:
    """Whether both hold the same polygons, vertex for vertex."""
    return first.count() == second.count() and sorted(first.each()) == sorted(second.each())


def clean_outline(drawn: db.Region) -> db.Region:
    """The merged equivalent of any drawn layer.

    Overlaps, shared edges, cut lines and shapes without area disappear. Both lobes of a self-crossing
    polygon are material. Corners that touch at a point stay, in one polygon, for the check to find.

    Rounding a crossing to the grid can make edges cross anew, so the merge repeats until it changes nothing.
    """
    check_extent(drawn.bbox())
    current = _without_slivers(drawn)
    for _ in range(_MAX_MERGES):
        previous, current = current, plain_copy(current).merged()
        if same_polygons(previous, current):
            break
    return current


def _without_slivers(drawn: db.Region) -> db.Region:
    """Drop what covers nothing: a merge would still put a rounded vertex on each edge that it crosses."""
    shapes = as_drawn(drawn)
    suspects = shapes.with_area(0, 1, False)
    if suspects.is_empty():
        return shapes
    solid = plain_copy(shapes.with_area(0, 1, True))
    for polygon in filter(has_area, suspects.each()):
        solid.insert(polygon)
    return solid


def has_area(polygon: db.Polygon) -> bool:
    """Whether a polygon covers anything. The lobes of a bow tie cancel in its signed area."""
    return bool(polygon.area2() or db.EdgeProcessor().simple_merge_p2p([polygon], False, False))


class Index(db.Shapes):
    """Boxes, each enlarged by `distance`, that can be searched by place."""

    def __init__(self, boxes: Iterable[db.Box], distance: int = 0) -> None:
        super().__init__()
        for box in boxes:
            self.insert(box.enlarged(distance))

    def touches(self, box: db.Box) -> bool:
        return any(True for _ in self.each_touching(box))


def parted_by(region: db.Region, boxes: Boxes) -> tuple[db.Region, db.Region]:
    """The polygons whose bounding boxes touch one of `boxes`, and the others."""
    polygons = [polygon.downcast() for polygon in region.each()]
    near = touched(rows_of(polygon.bbox() for polygon in polygons), boxes)
    if near.all():
        return region, db.Region()
    working, resting = (db.Region([polygons[k] for k in np.flatnonzero(part)]) for part in (near, ~near))
    return working, resting


def clipped_area(polygons: Iterable[db.Polygon], frame: db.Box, within: db.Box | None) -> db.Region:
    """What a frame sees of some polygons, and of all that lies outside `within`."""
    window = db.Region(frame)
    area = db.Region() if within is None else window - db.Region(within)
    for polygon in polygons:
        # Clipping lets distant frames look alike, but it would bend a slanted border.
        area += db.Region(polygon) & window if polygon.is_rectilinear() else db.Region(polygon)
    return area


def snapped(
    merged: db.Region,
    grid: int,
    but: db.Region | None = None,
    held: Callable[[Boxes], NDArray[np.bool_]] | None = None,
) -> db.Region:
    """The region with its vertices on the grid, except those that `but` has too and those that are `held`.

    A tie goes away from the centre, so that mirror images round alike. Edges that come to cross are rounded
    anew, so it takes a few turns.
    """
    for _ in range(_MAX_MERGES if grid > 1 else 0):
        points = edges_of(merged).reshape(-1, 2)
        stray = np.asarray((points % grid).any(axis=1))
        if but is not None and stray.any():
            stray[stray] = ~among(points[stray], edges_of(but)[:, :2])
        if held is not None and stray.any():
            stray[stray] = ~held(np.tile(points[stray], 2))
        if not stray.any():
            break
        centre = merged.bbox().center()
        ties = 0.25 * np.sign(points[stray] - (centre.x, centre.y))
        points[stray] = np.floor((points[stray] + ties) / grid + 0.5) * grid
        merged = region_of(points.reshape(-1, 4))
    return merged


def square_ends(source: db.Region, length: int) -> list[db.Edge]:
    """Edges on the bounding box that join two flanks at right angles, each at least `length` long."""
    frame, ends = source.bbox(), []
    inner = frame.enlarged(-1)
    for ring in rings_of(polygon for polygon in source.each_merged() if not polygon.bbox().inside(inner)):
        steps = np.roll(ring, -1, axis=0) - ring
        straight = (steps == 0).any(axis=1) & (np.abs(steps).sum(axis=1) >= length)
        upright = (steps[:, 0] == 0) & np.isin(ring[:, 0], (frame.left, frame.right))
        level = (steps[:, 1] == 0) & np.isin(ring[:, 1], (frame.bottom, frame.top))
        for k in np.flatnonzero((upright | level) & straight & np.roll(straight, 1) & np.roll(straight, -1)):
            ends.append(db.Edge(*ring[k].tolist(), *(ring[k] + steps[k]).tolist()))
    return ends
