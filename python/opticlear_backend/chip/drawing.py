"""Drawings: sets of polygons that are measured once, however often they are stamped onto the chip."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import klayout.db as db
import numpy as np

from ..drc.fusing import slack
from ..geometry.edges import Box, Boxes, Indices, boxes_of, no_rows, rings_of, rows_of, touching
from ..geometry.spatial import (
    Pairs,
    components,
    enlarged,
    hull,
    hulls,
    pair_chunks,
    pairs,
    ring_successors,
    runs,
)


class Drawing:
    """Polygons as they are drawn, unmerged. Drawings are compared by identity."""

    def __init__(self, polygons: Sequence[db.Polygon]) -> None:
        self.polygons = polygons
        self._groups: dict[int, Indices] = {}

    def region(self) -> db.Region:
        return db.Region(list(self.polygons))

    @cached_property
    def boxes(self) -> Boxes:
        return rows_of(polygon.bbox() for polygon in self.polygons)

    @cached_property
    def box(self) -> Box:
        return hull(self.boxes)

    @cached_property
    def _traces(self) -> tuple[Boxes, Indices]:
        """Boxes around every edge that a check can see, in the order of the polygons, and their polygons."""
        contours = rings_of(self.polygons)
        sizes = np.array([len(points) for points in contours])
        points, ring, following = np.vstack(contours), runs(sizes)[0], ring_successors(sizes)
        steps = (points[following] - points).astype(float)
        # The space check takes a run of nearly collinear edges for its chord, so one box holds the run.
        fuses = slack(*steps.T, *steps[following].T) >= 0
        run = components(len(points), [(np.flatnonzero(fuses), following[fuses])])
        owners = np.empty(run.max() + 1, np.int64)
        owners[run] = runs(np.array([1 + polygon.holes() for polygon in self.polygons]))[0][ring]
        return hulls(boxes_of(np.hstack([points, points[following]])), run), owners

    def traces(self, near: Box) -> tuple[Boxes, Indices]:
        """Boxes around the edges that may touch a box, and the polygon of each."""
        chosen = np.flatnonzero(touching(self.boxes, near))
        if not len(chosen):
            return no_rows(), chosen
        boxes, owners = self._traces
        first = np.searchsorted(owners, chosen)
        which, rank = runs(np.searchsorted(owners, chosen, "right") - first)
        rows = first[which] + rank
        rows = rows[touching(boxes[rows], near)]
        return boxes[rows], owners[rows]

    def near(self, boxes: Boxes) -> Pairs:
        """The indices of each box and polygon that may touch. None that do is missing."""
        traces, owners = self.traces(hull(boxes))
        found = _distinct((box, owners[trace]) for box, trace in pair_chunks(boxes, traces))
        box, polygon = _distinct([found, self.covering(boxes, boxes[:, :2])])
        return box, polygon

    def covering(self, boxes: Boxes, points: Indices) -> Pairs:
        """The indices of each box and each polygon that spans it and holds the box's point."""
        box, polygon = pairs(boxes, self.boxes)
        outer = self.boxes[polygon]
        spans = (outer[:, :2] < boxes[box, :2]).all(axis=1) & (outer[:, 2:] > boxes[box, 2:]).all(axis=1)
        box, polygon = box[spans], polygon[spans]
        tests = zip(polygon.tolist(), points[box].tolist(), strict=True)
        holds = np.array([self.polygons[k].inside(db.Point(x, y)) for k, (x, y) in tests], np.bool_)
        return box[holds], polygon[holds]

    @cached_property
    def corners(self) -> Indices:
        """One vertex of each polygon."""
        return np.array([(p.x, p.y) for p in (polygon.point_hull(0) for polygon in self.polygons)], np.int64)

    def groups(self, distance: int) -> Indices:
        """Label the polygons so that those that overlap or come within `distance` share a label."""
        if len(self.polygons) == 1:
            return np.zeros(1, np.int64)
        if distance not in self._groups:
            traces, owners = self._traces
            close = ((owners[a], owners[b]) for a, b in pair_chunks(enlarged(traces, -(-distance // 2))))
            links = (link for part in (close, [self.covering(self.boxes, self.corners)]) for link in part)
            self._groups[distance] = components(len(self.polygons), links)
        return self._groups[distance]

    def contacts(self, other: "Drawing", dx: int, dy: int, distance: int) -> Pairs:
        """The polygons of this drawing and of the moved `other` that overlap or come within `distance`."""
        shift = np.array([dx, dy, dx, dy])
        theirs, their_owners = other.traces(hull(enlarged(self.box - shift[None], distance)))
        ours, our_owners = self.traces(hull(enlarged(other.box + shift[None], distance)))
        close = pair_chunks(enlarged(ours, distance), theirs + shift)
        found = [_distinct((our_owners[a], their_owners[b]) for a, b in close)]
        inner = np.unique(their_owners)
        box, polygon = self.covering(other.boxes[inner] + shift, other.corners[inner] + shift[:2])
        found.append((polygon, inner[box]))
        inner = np.unique(our_owners)
        box, polygon = other.covering(self.boxes[inner] - shift, self.corners[inner] - shift[:2])
        return _distinct([*found, (inner[box], polygon)])


def _distinct(chunks: Iterable[Pairs]) -> Pairs:
    codes = np.unique(np.concatenate([np.empty(0, np.int64), *(np.unique(a << 32 | b) for a, b in chunks)]))
    return codes >> 32, codes & 0xFFFFFFFF


class Stamp(NamedTuple):
    """A drawing, moved to a place on the chip."""

    drawing: Drawing
    x: int
    y: int

    def polygon(self, index: int) -> db.Polygon:
        return self.drawing.polygons[index].moved(self.x, self.y)


def flattened(polygon: db.Polygon, trans: db.ICplxTrans, exact: bool) -> db.Polygon:
    """The polygon as it stands in the drawing of its placement's stamp."""
    placed = polygon.transformed(trans)
    if not exact:
        placed.compress(False)  # like KLayout, drop the vertices that rounding has put in line
    return placed.move(-trans.disp)


class Drawings:
    """Hands out one `Drawing` for each distinct list of polygons."""

    def __init__(self) -> None:
        self._known: dict[tuple[db.Polygon, ...], Drawing] = {}
        self._turned: dict[tuple[Drawing, int], Drawing] = {}
        self.empty = self.of([])

    def of(self, polygons: Iterable[db.Polygon]) -> Drawing:
        key = tuple(polygons)
        return self._known.setdefault(key, Drawing(key))

    def stamp(self, drawing: Drawing, trans: db.ICplxTrans, exact: bool) -> Stamp:
        """The drawing as flattening would place it. An `exact` transformation rounds nothing."""
        shift = trans.disp
        if not exact:
            # Rounding depends on where a placement lies, so only the outcome tells which ones are alike.
            moved = (flattened(polygon, trans, exact) for polygon in drawing.polygons)
            return Stamp(self.of(polygon for polygon in moved if polygon.num_points()), shift.x, shift.y)
        if turn := trans.rot():
            if (drawing, turn) not in self._turned:
                rotation = db.Trans(turn % 4, turn >= 4, 0, 0)
                self._turned[drawing, turn] = self.of(each.transformed(rotation) for each in drawing.polygons)
            drawing = self._turned[drawing, turn]
        return Stamp(drawing, shift.x, shift.y)
