"""The ground that a rule between layers bars, drawn with round corners as the Euclidean check measures it."""

import math
from functools import cache

import klayout.db as db
import numpy as np

from .layer import unmerged


class Barrier:
    """An obstacle that the material, or else the void, must keep `distance` away from.

    Attributes:
        material: Whether it is the material that is barred.
    """

    def __init__(
        self, other: db.Region, outside: bool, distance: int, material: bool, around: db.Region
    ) -> None:
        """The obstacle is `other`, or all that is `outside` it. Only the part `around` is worked out."""
        self.distance, self.material, self._around = distance, material, around
        seen = around.sized(2 * distance + 8)
        self._border = unmerged(other.interacting(seen).edges().interacting(seen))
        self._obstacle = seen - other if outside else other.interacting(seen)

    def within(self, reach: int, spare: int = 0) -> db.Region:
        """All that is within `reach` of the obstacle or, if that is negative, so deep inside it.

        Slanted sides and corners, which the grid cannot follow exactly, reach further by `spare`.
        """
        upright = self._border.with_angle(0, False) + self._border.with_angle(90, False)
        slanted = self._border.with_angle(0, True).with_angle(90, True)
        area = self._obstacle
        for edges, flank, corner in (
            (upright, reach, reach + spare),
            (slanted, reach + spare, reach + spare),
        ):
            if flank:
                band = edges.extended(0, 0, abs(flank), abs(flank), False)
                disc = _disc(abs(corner), abs(flank))
                for edge in edges.each() if corner else ():
                    band.insert(disc.moved(edge.x1, edge.y1))
                    band.insert(disc.moved(edge.x2, edge.y2))
                area = area + band if flank > 0 else area - band
        return area & self._around


@cache
def _disc(radius: int, half_side: int) -> db.Polygon:
    """A polygon around a disc, cut to a square."""
    count = 8 * max(1, math.ceil(math.sqrt(radius) / 2.5))
    angles = (np.arange(count) + 0.5) * 2 * math.pi / count
    points = np.column_stack([np.cos(angles), np.sin(angles)]) * (radius / math.cos(math.pi / count))
    corners = np.clip(np.rint(points), -half_side, half_side).astype(int).tolist()
    return db.Polygon([db.Point(x, y) for x, y in corners])
