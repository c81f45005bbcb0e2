"""Fit a polygon to the staircase around the pixels of a fine picture.

The polygon runs through corners of pixels, with as few vertices as leave every pixel's centre on its own
side, or on the outline. So it strays by at most half a pixel along x and y. The search is a shortest path,
in which an edge costs a vertex and its squared distances from the middles of its steps.

The staircase is cut wherever it turns back, and each flight is turned into one standard position before it
is fitted. So flights that are mirror images get vertices that are too.
"""

from collections.abc import Sequence
from itertools import pairwise

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ..compiled import kernel
from ..geometry.edges import Floats, Indices, Ring, edges_of_rings, region_of, rings_of
from ..geometry.regions import clean_outline
from .isolines import Axis, pixel_region

_STRAIGHT = 100  # pixels: a step between edges this long is a jog and no slope, as is one between two corners
_LONGEST = 512  # steps that one edge can span
_VERTEX_COST = 2.0  # in the unit of the deviation: pixels squared, for each step


def fitted_region(solid: NDArray[np.bool_], axes: Sequence[Axis], grid: int) -> db.Region:
    """The true values of an array indexed [x, y], in database units."""
    rings = rings_of(pixel_region(solid, *(np.arange(count + 1) for count in solid.shape)))
    # Pixels that touch at a point only would lose their area.
    padded = np.pad(solid, 1)
    low, high = padded[:, :-1], padded[:, 1:]
    saddles = (low[:-1] == high[1:]) & (high[:-1] == low[1:]) & (low[:-1] != low[1:])
    xs, ys = (axis.borders(grid) for axis in axes)
    fitted = (_fitted(ring, saddles[ring[:, 0], ring[:, 1]], solid.shape) for ring in rings)
    edges = edges_of_rings(np.column_stack([xs[ring[:, 0]], ys[ring[:, 1]]]) for ring in fitted)
    return clean_outline(region_of(edges))


def _fitted(corners: Ring, is_saddle: NDArray[np.bool_], shape: tuple[int, ...]) -> Ring:
    runs = np.roll(corners, -1, axis=0) - corners
    lengths, directions = np.abs(runs).sum(axis=1), np.sign(runs)
    before, after = np.roll(lengths, 1), np.roll(lengths, -1)
    turns_back = (np.roll(directions, 1, axis=0) != np.roll(directions, -1, axis=0)).any(axis=1)
    is_corner = np.minimum(before, lengths) > 1  # no curve has two runs of several pixels in a row
    is_jog = (np.minimum(before, after) >= _STRAIGHT) | (np.roll(is_corner, 1) & np.roll(is_corner, -2))
    stays = (
        is_corner
        | ((corners == 0) | (corners == shape)).any(axis=1)
        | (is_jog | np.roll(is_jog, 1))
        | (is_saddle | np.roll(is_saddle, 1) | np.roll(is_saddle, -1))
    )
    if stays.all():
        return corners
    starts = np.cumsum(lengths) - lengths
    middles = [(starts + half)[turns_back] for half in (lengths // 2, (lengths + 1) // 2)]
    steps = np.repeat(directions, lengths, axis=0)
    cuts = np.unique(np.concatenate([starts[stays], *middles]) % len(steps))
    points = corners[0] + np.cumsum(steps, axis=0) - steps
    points, steps = (np.roll(each, -cuts[0], axis=0) for each in (points, steps))
    ends = [*(cuts - cuts[0]), len(steps)]
    kept = np.concatenate([first + _vertices(steps[first:last]) for first, last in pairwise(ends)])
    return points[kept]


def _vertices(steps: Ring) -> Indices:
    """After how many steps a flight has its vertices, from 0 and without its end."""
    count, (dx, dy) = len(steps), steps.sum(axis=0)
    if not (dx and dy):
        return np.zeros(1, np.int64)
    # The standard flight rises to the right, with the material below. It can still be read from either end.
    rises = steps[:, 1 if dx * dy > 0 else 0] != 0
    forward, backward = rises.tobytes(), (~rises[::-1]).tobytes()
    rises = np.frombuffer(min(forward, backward), np.bool_)
    previous, last = _cheapest(rises, forward == backward)
    path = [last]
    while path[-1]:
        path.append(previous[path[-1]])
    places = np.array(path)
    ways = [way for way, text in ((places, forward), (count - places, backward)) if text == rises.tobytes()]
    return np.unique(np.concatenate(ways))[:-1]


@kernel
def _cheapest(rises: NDArray[np.bool_], is_symmetric: bool) -> tuple[Indices, int]:
    """The vertex before each point on its cheapest path, and the path's last point.

    The path of a symmetric flight ends in its first half, at a point that can be joined to its mirror image.
    """
    count = len(rises)
    cost: Floats = np.full(count + 1, np.inf)
    previous = np.zeros(count + 1, np.int64)
    cost[0], last, least = 0, count, np.inf
    for start in range(count // 2 + 1 if is_symmetric else count):
        if is_symmetric and 2 * start == count and 2 * cost[start] < least:
            last = start
        x = y = 0
        # In half pixels from the start: the centres that bound the edge's direction, and sums of squares.
        above_x, above_y, below_x, below_y = -1, 1, 1, -1
        xx = xy = yy = 0
        for end in range(start + 1, min(count, start + _LONGEST) + 1):
            up = 1 if rises[end - 1] else 0
            right = 1 - up
            middle_x, middle_y = 2 * x + right, 2 * y + up
            if above_x * (middle_y + right) < above_y * (middle_x - up):
                above_x, above_y = middle_x - up, middle_y + right
            if below_x * (middle_y - right) > below_y * (middle_x + up):
                below_x, below_y = middle_x + up, middle_y - right
            if below_x * above_y < below_y * above_x:
                break
            x, y = x + right, y + up
            xx, xy, yy = xx + middle_x * middle_x, xy + middle_x * middle_y, yy + middle_y * middle_y
            if above_x * y > above_y * x or below_x * y < below_y * x:
                continue
            price = _VERTEX_COST + (y * y * xx - 2 * x * y * xy + x * x * yy) / (4 * (x * x + y * y))
            if cost[start] + price < cost[end]:
                cost[end], previous[end] = cost[start] + price, start
            if is_symmetric and start + end == count and 2 * cost[start] + price < least:
                last, least = start, 2 * cost[start] + price
    return previous, last
