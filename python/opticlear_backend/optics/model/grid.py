"""A simulator's grid of square cells, and the exact share of each that an outline covers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...geometry.edges import Floats, Indices
from ...geometry.spatial import runs


class Pieces(NamedTuple):
    """Edges cut wherever they cross from one cell to the next."""

    edge: Indices  # the row that the piece was cut from
    middle: Floats  # where its midpoint lies along that edge, from 0 to 1
    share: Floats  # its part of that edge's length
    centre: Floats  # (n, 2): its midpoint, in cells


@dataclass(frozen=True)
class Grid:
    """Cells indexed [x, y], with cell [0, 0] at `origin`. Lengths are in the unit of the edges."""

    origin: tuple[float, float]
    pitch: float
    shape: tuple[int, int]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        (left, bottom), (columns, rows) = self.origin, self.shape
        return left, bottom, left + columns * self.pitch, bottom + rows * self.pitch

    def pieces(self, edges: NDArray) -> Pieces:
        start = (edges[:, :2] - self.origin) / self.pitch
        end = (edges[:, 2:] - self.origin) / self.pitch
        rows = np.arange(len(edges))
        owners, cuts = [rows, rows], [np.zeros(len(edges)), np.ones(len(edges))]
        for a, b, lines in zip(start.T, end.T, self.shape, strict=True):
            first = np.clip(np.floor(np.minimum(a, b)) + 1, 0, lines + 1)
            last = np.clip(np.ceil(np.maximum(a, b)) - 1, -1, lines)
            counts = np.maximum(last - first + 1, 0).astype(np.int64)
            owner = np.repeat(rows, counts)
            owners.append(owner)
            cuts.append((first[owner] + runs(counts)[1] - a[owner]) / (b - a)[owner])
        owner, cut = np.concatenate(owners), np.concatenate(cuts)
        order = np.argsort(2 * owner + cut, kind="stable")
        owner, cut = owner[order], cut[order]
        inner = np.flatnonzero(owner[1:] == owner[:-1])
        edge, middle = owner[inner], (cut[inner] + cut[inner + 1]) / 2
        centre = start[edge] + middle[:, None] * (end - start)[edge]
        return Pieces(edge, middle, cut[inner + 1] - cut[inner], centre)

    def cell_of(self, centre: Floats) -> Indices:
        """The flat index of the cell at each point of `Pieces.centre`, or -1 outside the grid."""
        x, y = np.floor(centre).astype(np.int64).T
        inside = (x >= 0) & (x < self.shape[0]) & (y >= 0) & (y < self.shape[1])
        return np.where(inside, x * self.shape[1] + y, -1)

    def density(self, edges: NDArray) -> Floats:
        """The covered share of each cell, for the closed outline of a merged region.

        A piece that rises covers the part of its cell to its right, and every cell after that in its row.
        A piece that falls takes the same away.
        """
        columns, rows = self.shape
        pieces = self.pieces(edges)
        x, y = pieces.centre.T
        rise = pieces.share * (edges[:, 3] - edges[:, 1])[pieces.edge] / self.pitch
        counted = (y >= 0) & (y < rows) & (x < columns)
        x, y, rise = np.maximum(x[counted], 0), y[counted], rise[counted]
        cell = x.astype(np.int64) * rows + y.astype(np.int64)
        beyond = rise * (x % 1)
        steps = np.bincount(cell, rise - beyond, self.size + rows)
        steps = steps + np.bincount(cell + rows, beyond, self.size + rows)
        return np.clip(np.cumsum(steps[: self.size].reshape(self.shape), axis=0, dtype=np.float64), 0, 1)


def blurred(values: Floats, sigma: float) -> Floats:
    """A Gaussian blur of `sigma` cells, with zeros beyond the array."""
    for axis, count in enumerate(values.shape):
        padded = count + int(4 * sigma) + 1
        response = np.exp(-2 * (np.pi * sigma * np.fft.rfftfreq(padded)) ** 2)
        spectrum = np.fft.rfft(values, padded, axis) * np.expand_dims(response, 1 - axis)
        values = np.fft.irfft(spectrum, padded, axis).take(np.arange(count), axis)
    return values
