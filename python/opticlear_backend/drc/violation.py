"""One broken rule, and where."""

from dataclasses import dataclass
from enum import Enum

import klayout.db as db


class Kind(str, Enum):
    WIDTH = "width"
    SPACE = "space"
    AREA = "area"
    HOLE_AREA = "hole area"
    GRID = "grid"


@dataclass(frozen=True)
class Violation:
    """A report in database units.

    Attributes:
        box: Around the edge pair, the island, the hole or the vertex.
        pair: For width and space, the parts of the two edges that are too close.
    """

    kind: Kind
    box: db.Box
    pair: db.EdgePair | None = None

    def transformed(self, trans: db.ICplxTrans) -> "Violation":
        if self.pair is None:
            return Violation(self.kind, self.box.transformed(trans))
        pair = self.pair.transformed(trans)
        return Violation(self.kind, pair.bbox(), pair)


def of_pairs(kind: Kind, pairs: db.EdgePairs) -> list[Violation]:
    """Violations in a fixed order, which KLayout's own is not."""
    found = [Violation(kind, pair.bbox(), db.EdgePair.dup(pair)) for pair in pairs.each()]
    return sorted(
        found, key=lambda violation: (violation.box.bottom, violation.box.left, str(violation.pair))
    )


def of_polygons(kind: Kind, region: db.Region) -> list[Violation]:
    return [Violation(kind, box) for box in sorted(polygon.bbox() for polygon in region.each())]
