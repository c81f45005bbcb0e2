"""Replace what an outline shows inside a zone, leaving every edge that misses the zone as it is."""

import numpy as np

from ..compiled import brief, tiny
from .edges import Box, Floats, edges_of_rings
from .outline import OFF_X, OFF_Y, Outline, crossing, winding_change

_NUDGE = (0.0137, 0.0291, 0.0137, 0.0291)  # keeps a zone's sides off every vertex and edge


@brief
def zone_of_ring(points: Floats, origin: tuple[int, int], box: Box) -> Floats:
    """The zone inside clockwise `points`, counted from `origin`, with each moved into the box."""
    zone = np.empty((len(points), 4))
    for i in range(len(points)):
        for axis in range(2):
            value = min(max(points[i, axis] - origin[axis], box[axis]), box[axis + 2])
            zone[i, axis] = zone[i - 1, axis + 2] = value
    return zone


def corners_of(box: Box) -> Floats:
    left, bottom, right, top = box
    return np.array([(left, bottom), (left, top), (right, top), (right, bottom)], float)


def zone_of_box(box: Box) -> Floats:
    return edges_of_rings([corners_of(box)]).astype(float)  # type: ignore[list-item]


def uniform(box: Box, material: bool) -> Outline:
    return Outline(np.empty((0, 4)), box, int(material))


def graft(outer: Outline, zone: Floats, inner: Outline, grid: int = 1) -> Floats:
    """The edges of `outer` outside the zone and of `inner` inside it, joined along the zone's sides.

    The zone is a closed outline within the box that both share. New vertices are rounded to `grid`, which
    can leave jogs and, rarely, crossings for the polish to remove.
    """
    x, y = outer.box[0] + OFF_X, outer.box[1] + OFF_Y
    return _graft(outer.edges, outer.corner, inner.edges, inner.corner, x, y, zone + _NUDGE, float(grid))


def closed(outline: Outline) -> Floats:
    """The closed edges of the material in the outline's box, less a rim of one unit."""
    left, bottom, right, top = outline.box
    return graft(
        uniform(outline.box, False), zone_of_box((left + 1, bottom + 1, right - 1, top - 1)), outline
    )


@tiny
def _cut_point(edges: Floats, i: int, share: float, grid: float) -> tuple[float, float]:
    x = edges[i, 0] + share * (edges[i, 2] - edges[i, 0])
    y = edges[i, 1] + share * (edges[i, 3] - edges[i, 1])
    return np.floor(x / grid + 0.5) * grid, np.floor(y / grid + 0.5) * grid


@tiny
def _note(cuts: Floats, count: int, share: float, x: float, y: float, step: float) -> int:
    """Insert a cut in order of its share of the way."""
    k = count
    while k > 0 and cuts[k - 1, 0] > share:
        for column in range(4):
            cuts[k, column] = cuts[k - 1, column]
        k -= 1
    cuts[k, 0], cuts[k, 1], cuts[k, 2], cuts[k, 3] = share, x, y, step
    return count + 1


@tiny
def _emit(out: Floats, count: int, x1: float, y1: float, x2: float, y2: float) -> int:
    if x1 == x2 and y1 == y2:
        return count
    if count < len(out):
        out[count, 0], out[count, 1], out[count, 2], out[count, 3] = x1, y1, x2, y2
    return count + 1


@brief
def _graft(
    outer: Floats,
    outer_corner: int,
    inner: Floats,
    inner_corner: int,
    x0: float,
    y0: float,
    zone: Floats,
    grid: float,
) -> Floats:
    cuts = np.empty((len(outer) + len(inner) + len(zone) + 1, 4))
    count = len(cuts) + 64
    while True:
        out = np.empty((count, 4))
        count = 0
        for wanted in range(2):
            edges = inner if wanted else outer
            for i in range(len(edges)):
                x, y, found = edges[i, 0], edges[i, 1], 0
                inside = winding_change(zone, -1e10, y, x, y)
                for z in range(len(zone)):
                    direction, _, share = crossing(edges, i, zone[z, 0], zone[z, 1], zone[z, 2], zone[z, 3])
                    if direction != 0:
                        px, py = _cut_point(edges, i, share, grid)
                        found = _note(cuts, found, share, px, py, -1.0 * direction)
                found = _note(cuts, found, 2.0, edges[i, 2], edges[i, 3], 0.0)
                for k in range(found):
                    if inside == wanted:
                        count = _emit(out, count, x, y, cuts[k, 1], cuts[k, 2])
                    x, y, inside = cuts[k, 1], cuts[k, 2], inside + int(cuts[k, 3])
        for z in range(len(zone)):
            ax, ay, bx, by = zone[z, 0], zone[z, 1], zone[z, 2], zone[z, 3]
            jump = inner_corner + winding_change(inner, x0, y0, ax, ay)
            jump -= outer_corner + winding_change(outer, x0, y0, ax, ay)
            found = 0
            for wanted in range(2):
                edges = inner if wanted else outer
                for i in range(len(edges)):
                    direction, along, share = crossing(edges, i, ax, ay, bx, by)
                    if direction != 0:
                        px, py = _cut_point(edges, i, share, grid)
                        found = _note(cuts, found, along, px, py, (2.0 * wanted - 1) * direction)
            found = _note(
                cuts, found, 2.0, np.floor(bx / grid + 0.5) * grid, np.floor(by / grid + 0.5) * grid, 0.0
            )
            x, y = np.floor(ax / grid + 0.5) * grid, np.floor(ay / grid + 0.5) * grid
            for k in range(found):
                for _ in range(jump):
                    count = _emit(out, count, x, y, cuts[k, 1], cuts[k, 2])
                for _ in range(-jump):
                    count = _emit(out, count, cuts[k, 1], cuts[k, 2], x, y)
                x, y, jump = cuts[k, 1], cuts[k, 2], jump + int(cuts[k, 3])
        if count <= len(out):
            return out[:count]
