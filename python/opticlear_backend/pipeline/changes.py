"""How a result differs from its source."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import klayout.db as db


@dataclass(frozen=True)
class Change:
    """One connected piece of material that was "added" or "removed"."""

    kind: str
    polygon: db.Polygon
    area_nm2: float


class Pieces(Protocol):
    """Polygons, which on a chip are too many to list."""

    def __len__(self) -> int: ...

    def largest(self, count: int, key: Callable[[db.Polygon], int], /) -> list[db.Polygon]: ...


class _FlatPieces(list[db.Polygon]):
    def largest(self, count: int, key: Callable[[db.Polygon], int], /) -> list[db.Polygon]:
        return heapq.nlargest(count, self, key)


@dataclass(frozen=True)
class Difference:
    """Its length is the number of changes.

    Attributes:
        changed_nm2: The area of source XOR result: the paper's L2, at 1 nm per pixel.
        nm: The database unit.
    """

    added: Pieces
    removed: Pieces
    changed_nm2: float
    iou: float
    nm: float

    @classmethod
    def between(cls, source: db.Region, result: db.Region, nm: float) -> "Difference":
        """Compare two flat, merged regions."""
        added, removed = result - source, source - result
        changed, union = added.area() + removed.area(), source.area() + added.area()
        pieces = (_FlatPieces(polygon.dup() for polygon in part.each_merged()) for part in (added, removed))
        return cls(next(pieces), next(pieces), changed * nm**2, 1 - changed / union if union else 1.0, nm)

    def __len__(self) -> int:
        return len(self.added) + len(self.removed)

    def largest(self, count: int) -> list[Change]:
        """At most `count` changes, largest first."""
        changes = [
            Change(kind, polygon, polygon.area2() / 2 * self.nm**2)
            for kind, pieces in (("added", self.added), ("removed", self.removed))
            for polygon in pieces.largest(count, db.Polygon.area2)
        ]
        return sorted(changes, key=_rank)[:count]


def _rank(change: Change) -> tuple[float, int, int]:
    box = change.polygon.bbox()
    return -change.area_nm2, box.bottom, box.left
