"""Structuring elements, in the forms that the gray-level kernels read."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

Table = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Element:
    """The active offsets of a structuring element.

    Attributes:
        offsets: Rows of (dy, dx) in raster order. A pixel's winning index is a row number in this table.
    """

    offsets: Table

    @classmethod
    def of(cls, footprint: NDArray[np.bool_]) -> "Element":
        """The set cells of `footprint`, about its cell (rows // 2, columns // 2)."""
        centre = np.array(footprint.shape) // 2
        return cls(np.ascontiguousarray(np.argwhere(footprint) - centre, np.int32))

    @cached_property
    def reflected(self) -> "Element":
        """The element turned by 180°, which reverses the order of its offsets."""
        return Element(-self.offsets[::-1].copy())

    @cached_property
    def radius(self) -> int:
        """The furthest that an offset reaches along either axis."""
        return int(np.abs(self.offsets).max())

    @cached_property
    def chords(self) -> Table:
        """Rows of (dy, first dx, length, first index), one for each horizontal run of offsets."""
        dy, dx = self.offsets.T
        first = np.flatnonzero(np.r_[True, (np.diff(dy) != 0) | (np.diff(dx) != 1)])
        length = np.diff(np.r_[first, len(dy)])
        return np.column_stack([dy[first], dx[first], length, first]).astype(np.int32)

    @cached_property
    def chords_by_length(self) -> Table:
        """The chords in an order in which one running minimum can grow from each to the next.

        Where a row has several, all first ones come before all second ones, so that ties still go left.
        """
        dy, _, length, _ = self.chords.T
        place_in_row = np.arange(len(dy)) - np.searchsorted(dy, dy)
        return self.chords[np.lexsort((length, place_in_row))]


def disc_footprint(diameter: float) -> NDArray[np.bool_]:
    """The offsets with dx² + dy² ≤ (diameter / 2)², in a square with an odd side."""
    limit = math.floor(diameter**2 / 4)
    squares = np.arange(-math.isqrt(limit), math.isqrt(limit) + 1) ** 2
    return squares[:, None] + squares <= limit


@lru_cache(maxsize=64)
def disc(diameter: float) -> Element:
    return Element.of(disc_footprint(diameter))
