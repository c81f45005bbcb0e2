"""The coarser grids that D works on, and the way between them and the mask's pixels."""

import math
from dataclasses import dataclass

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ...compiled import kernel
from ...morphology.bits import Mask
from .problem import Field


@dataclass(frozen=True)
class Grid:
    """Square cells of `pitch` pixels, at least one, over the mask's rows and columns in these ranges."""

    rows: range
    columns: range
    pitch: float

    @classmethod
    def around(cls, area: Mask, margin: int, pitch: float) -> "Grid":
        """The grid over the set pixels of `area` and `margin` pixels more, as far as the mask goes."""
        ranges = []
        for axis in (0, 1):
            used = np.flatnonzero(area.any(axis=1 - axis))
            ranges.append(range(max(0, used[0] - margin), min(area.shape[axis], used[-1] + 1 + margin)))
        return cls(ranges[0], ranges[1], pitch)

    @property
    def shape(self) -> tuple[int, int]:
        return self._cells(self.rows), self._cells(self.columns)

    def crop(self, mask: Mask) -> Mask:
        return mask[self.rows.start : self.rows.stop, self.columns.start : self.columns.stop]

    def coverage(self, mask: Mask) -> Field:
        """The share of each cell that the mask covers."""
        out = np.empty(self.shape, np.float32)
        _average(mask.view(np.uint8), self._borders(self.rows), self._borders(self.columns), out)
        return out

    def draw(self, level: Field, where: Mask, mask: Mask) -> None:
        """Set the mask's pixels inside `where` to whether the interpolated level is positive."""
        ys, xs = ((np.arange(len(span)) + 0.5) / self.pitch + 0.5 for span in (self.rows, self.columns))
        _draw(
            np.pad(level, ((1, 2), (1, 2)), "edge"), ys, xs, self.rows.start, self.columns.start, where, mask
        )

    def sample(self, other: "Grid", field: Field) -> Field:
        """The field on `other` at this grid's cells, and 0 where `other` does not reach."""
        indices = []
        for mine, theirs in ((self.rows, other.rows), (self.columns, other.columns)):
            centres = mine.start - theirs.start + (np.arange(self._cells(mine)) + 0.5) * self.pitch
            indices.append(np.clip(np.floor(centres / other.pitch), -1, other._cells(theirs)).astype(int) + 1)
        return np.pad(field, 1)[np.ix_(*indices)]

    def _cells(self, span: range) -> int:
        return max(1, math.ceil(len(span) / self.pitch - 1e-6))

    def _borders(self, span: range) -> NDArray[np.float64]:
        return np.minimum(span.start + np.arange(self._cells(span) + 1) * float(self.pitch), span.stop)


@kernel
def _average(mask: NDArray[np.uint8], ys: NDArray[np.float64], xs: NDArray[np.float64], out: Field) -> None:
    first, last = uint64(xs[0]), uint64(math.ceil(xs[-1]))
    sums = np.empty(mask.shape[1], np.float32)
    for row in range(len(ys) - 1):
        for x in range(first, last):
            sums[x] = 0
        for y in range(int(ys[row]), math.ceil(ys[row + 1])):
            share = np.float32((min(ys[row + 1], y + 1) - max(ys[row], y)) / (ys[row + 1] - ys[row]))
            for x in range(first, last):
                sums[x] += share * np.float32(mask[y, x])
        for column in range(len(xs) - 1):
            total = 0.0
            for pixel in range(int(xs[column]), math.ceil(xs[column + 1])):
                total += sums[pixel] * (min(xs[column + 1], pixel + 1) - max(xs[column], pixel))
            out[row, column] = total / (xs[column + 1] - xs[column])


@kernel
def _draw(
    level: Field,
    ys: NDArray[np.float64],
    xs: NDArray[np.float64],
    top: int,
    left: int,
    where: Mask,
    mask: Mask,
) -> None:
    """`ys` and `xs` are the pixels' positions in `level`, from row `top` and column `left` on."""
    between = np.empty(level.shape[1], np.float32)
    for y in range(len(ys)):
        row = int(ys[y])
        share = np.float32(ys[y] - row)
        for column in range(uint64(len(between))):
            between[column] = level[row, column] + share * (level[row + 1, column] - level[row, column])
        for x in range(uint64(len(xs))):
            if where[top + y, uint64(left) + x]:
                cell = int(xs[x])
                before, after = between[uint64(cell)], between[uint64(cell + 1)]
                mask[top + y, uint64(left) + x] = before + (xs[x] - cell) * (after - before) > 0
