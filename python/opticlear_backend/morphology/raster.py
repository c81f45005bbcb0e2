"""From outlines to masks, and the frame that relates database units to pixels."""

import math
from dataclasses import dataclass

import numpy as np
from numba import uint64

from ..compiled import kernel
from ..geometry.edges import Box, Edges
from .bits import Bits, Words


@dataclass(frozen=True)
class Frame:
    """Square pixels of `pixel` database units that cover `box`. Row 0 is at the bottom."""

    box: Box
    pixel: float

    @property
    def size(self) -> tuple[int, int]:
        """The box's width and height, in database units."""
        return self.box[2] - self.box[0], self.box[3] - self.box[1]

    @property
    def shape(self) -> tuple[int, int]:
        """The mask's height and width, in pixels."""
        width, height = (math.ceil(length / self.pixel - 1e-9) for length in self.size)
        return height, width

    @property
    def origin(self) -> Edges:
        """What to subtract from an edge to measure it from the lower left corner."""
        return np.array(self.box[:2] * 2, np.int64)


def rasterize(edges: Edges, frame: Frame) -> Bits:
    """Set the pixels whose centres the closed `edges` enclose. The edges may leave the frame."""
    bits = Bits.zeros(*frame.shape)
    _fill(np.ascontiguousarray(edges - frame.origin), float(frame.pixel), bits.words, bits.width)
    return bits


@kernel
def _fill(edges: Edges, pixel: float, words: Words, width: int) -> None:
    """Flip the first pixel above each crossing of an edge with a column, then carry the flips upwards."""
    strips, height = words.shape
    for i in range(len(edges)):
        x1, y1, x2, y2 = edges[i, 0], edges[i, 1], edges[i, 2], edges[i, 3]
        if x1 > x2:
            x1, y1, x2, y2 = x2, y2, x1, y1
        for x in range(max(0, math.ceil(x1 / pixel - 0.5)), min(width, math.ceil(x2 / pixel - 0.5))):
            crossing = y1 + ((x + 0.5) * pixel - x1) * (y2 - y1) / (x2 - x1)
            y = max(0, math.ceil(crossing / pixel - 0.5))
            if y < height:
                words[x >> 6, y] ^= uint64(1) << uint64(x & 63)
    for strip in range(strips):
        inside = uint64(0)
        for y in range(height):
            inside ^= words[strip, y]
            words[strip, y] = inside
