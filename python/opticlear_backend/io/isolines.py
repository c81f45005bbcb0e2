"""The outline of the material in an array indexed [x, y]. Lengths are in database units.

No step depends on where a ring starts or which way it runs, so a symmetric array gives a symmetric outline.
"""

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ..geometry.edges import region_of
from ..geometry.regions import clean_outline

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

_TOLERANCE = 0.5  # grid steps by which simplifying may move the contour
_MAX_PASSES = 60
_DIGITS = 6  # decimals that count when mirror images must compare equal


def pixel_region(solid: NDArray[np.bool_], pitch: float, margin: float, grid: int) -> db.Region:
    """The squares of the true values. Those at the array's edge reach `margin` further."""
    borders = []
    for count in solid.shape:
        places = np.arange(count + 1.0) * pitch
        places[[0, -1]] += -margin, margin
        borders.append(_snapped(places, places > count * pitch / 2, grid))
    columns, rows = np.nonzero(np.diff(solid, axis=1, prepend=False, append=False))
    xs, ys = borders
    runs = np.column_stack([xs[columns[::2]], ys[rows[::2]], xs[columns[::2] + 1], ys[rows[1::2]]])
    region = db.Region()
    for run in runs.tolist():
        region.insert(db.Box(*run))
    return clean_outline(region)


def smooth_region(level: Floats, pitch: float, margin: float, grid: int) -> db.Region:
    """Where `level`, interpolated between the squares' centres, is positive, to `margin` past the edge."""
    from contourpy import FillType, contour_generator

    xs, ys = (
        np.r_[-margin, (np.arange(count) + 0.5) * pitch, count * pitch + margin] for count in level.shape
    )
    tracer = contour_generator(xs, ys, np.pad(level.T, 1, "edge"), fill_type=FillType.ChunkCombinedOffset)
    (traced,), (offsets,) = tracer.filled(0, np.inf)  # type: ignore[misc]
    if traced is None or offsets is None:
        return db.Region()
    points = np.asarray(traced, np.float64)
    ring = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    repeats = np.r_[False, (np.abs(np.diff(points, axis=0)).max(axis=1) < 10**-_DIGITS)]
    repeats[offsets[:-1]] = True  # a ring ends with its first point
    points, ring = _simplified(points[~repeats], ring[~repeats], _TOLERANCE * grid)
    if not len(points):
        return db.Region()

    # Ties round towards the centre. A point on a centre line between grid lines becomes one on each side.
    before, after = _neighbours(ring)
    side = np.round(points - np.array(level.shape) * pitch / 2, _DIGITS)
    arriving, leaving = (
        _snapped(points, np.where(side, side, -side[near]) > 0, grid) for near in (before, after)
    )
    # The tracer has the material on its left.
    edges = np.vstack([np.hstack([leaving, arriving]), np.hstack([arriving[after], leaving])])
    return clean_outline(region_of(edges[(edges[:, :2] != edges[:, 2:]).any(axis=1)]))


def _snapped(places: Floats, ties_down: NDArray[np.bool_], grid: int) -> NDArray[np.int64]:
    steps = np.round(places / grid, _DIGITS)
    return np.where(ties_down, np.ceil(steps - 0.5), np.floor(steps + 0.5)).astype(np.int64) * grid


def _neighbours(ring: Indices) -> tuple[Indices, Indices]:
    """The point before and the point after each, given each point's ring."""
    firsts = np.flatnonzero(np.diff(ring, prepend=-1))
    lasts = np.r_[firsts[1:], len(ring)] - 1
    before, after = np.arange(len(ring)) - 1, np.arange(len(ring)) + 1
    before[firsts], after[lasts] = lasts, firsts
    return before, after


def _simplified(points: Floats, ring: Indices, tolerance: float) -> tuple[Floats, Indices]:
    """Drop the points that matter least. On the grid, close points would make jogs that break rules."""
    error = np.zeros(len(points))  # how far the edge after each point is from the contour, at most
    for _ in range(_MAX_PASSES):
        if not len(points):
            break
        before, after = _neighbours(ring)
        chord, offset = points[after] - points[before], points - points[before]
        along = (chord * offset).sum(axis=1) / np.maximum((chord * chord).sum(axis=1), 1e-18)
        height = np.hypot(*(offset - np.clip(along, 0, 1)[:, None] * chord).T)
        cost = np.round(height + np.maximum(error, error[before]), _DIGITS)
        dropped = (cost == 0) | ((cost <= tolerance) & (cost < cost[before]) & (cost < cost[after]))
        if not dropped.any():
            break
        error[before[dropped]] = cost[dropped]
        points, ring, error = points[~dropped], ring[~dropped], error[~dropped]
    return points, ring
