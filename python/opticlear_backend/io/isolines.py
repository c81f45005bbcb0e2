"""The outline of the material in an array indexed [x, y]. Lengths are in database units.

No step depends on where a ring starts or which way it runs, so a symmetric array gives a symmetric outline.
"""

from collections.abc import Sequence
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Axis:
    """Where the cells lie along one axis.

    Attributes:
        margin: How much further the cells at both ends reach.
        wraps: The last cell is the first one's neighbour.
    """

    count: int
    pitch: float
    margin: float = 0
    wraps: bool = False

    @property
    def length(self) -> float:
        return self.count * self.pitch

    def borders(self, grid: int) -> NDArray[np.int64]:
        places = np.arange(self.count + 1.0) * self.pitch
        places[[0, -1]] += -self.margin, self.margin
        return _snapped(places, places > self.length / 2, grid)


def pixel_region(solid: NDArray[np.bool_], xs: NDArray[np.int64], ys: NDArray[np.int64]) -> db.Region:
    """The squares of the true values, between the borders `xs` and `ys`."""
    columns, rows = np.nonzero(np.diff(solid, axis=1, prepend=False, append=False))
    runs = np.column_stack([xs[columns[::2]], ys[rows[::2]], xs[columns[::2] + 1], ys[rows[1::2]]])
    region = db.Region()
    for run in runs.tolist():
        region.insert(db.Box(*run))
    return clean_outline(region)


def smooth_region(level: Floats, axes: Sequence[Axis], grid: int) -> db.Region:
    """Where `level`, interpolated between the squares' centres, is positive."""
    from contourpy import FillType, contour_generator

    xs, ys = (
        np.r_[-axis.margin, (np.arange(axis.count) + 0.5) * axis.pitch, axis.length + axis.margin]
        for axis in axes
    )
    padded = np.pad(level, 1, "edge")
    for lines, axis in zip((padded, padded.T), axes, strict=True):
        if axis.wraps:  # both sides of the seam get the same values, and so the same crossings
            lines[[0, -1]] = lines[0] / 2 + lines[-1] / 2
    tracer = contour_generator(xs, ys, padded.T, fill_type=FillType.ChunkCombinedOffset)
    (traced,), (offsets,) = tracer.filled(0, np.inf)  # type: ignore[misc]
    if traced is None or offsets is None:
        return db.Region()
    points = np.asarray(traced, np.float64)
    ring = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    repeats = np.r_[False, (np.abs(np.diff(points, axis=0)).max(axis=1) < 10**-_DIGITS)]
    repeats[offsets[:-1]] = True  # a ring ends with its first point
    size = np.array([axis.length for axis in axes])
    on_seam = (np.round(np.abs(points - size / 2) - size / 2, _DIGITS) == 0) & [axis.wraps for axis in axes]
    leeway = np.where(on_seam.any(axis=1), 0, _TOLERANCE * grid)
    points, ring = _simplified(points[~repeats], ring[~repeats], leeway[~repeats])
    if not len(points):
        return db.Region()

    # Ties round towards the centre. A point on a centre line between grid lines becomes one on each side.
    before, after = _neighbours(ring)
    side = np.round(points - size / 2, _DIGITS)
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


def _simplified(points: Floats, ring: Indices, tolerance: Floats) -> tuple[Floats, Indices]:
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
        cost[cost > tolerance] = np.inf
        dropped = (cost == 0) | ((cost < cost[before]) & (cost < cost[after]))
        if not dropped.any():
            break
        error[before[dropped]] = cost[dropped]
        points, ring, error, tolerance = (each[~dropped] for each in (points, ring, error, tolerance))
    return points, ring
