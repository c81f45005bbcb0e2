"""How a result differs from its source, from one comparison of each distinct cluster."""

from dataclasses import dataclass, field

import klayout.db as db
import numpy as np

from .. import drc
from ..drc import Violation
from ..drc.rule import GridRules
from ..geometry.regions import clean_outline
from ..geometry.spatial import members, numbered
from .drawing import Drawing, Stamp
from .placed import Offsets, Placed
from .survey import Spread, Survey

_SOURCE, _RESULT = 1, 2


@dataclass(frozen=True)
class Change:
    """One connected piece of material that was "added" or "removed"."""

    kind: str
    polygon: db.Polygon
    area_nm2: float


@dataclass
class Difference:
    """Areas are in square database units of `nm` nanometres. Its length is the number of changes.

    Attributes:
        off_grid: The new vertices that miss the manufacturing grid.
    """

    nm: float
    added: Placed[db.Polygon] = field(default_factory=Placed)
    removed: Placed[db.Polygon] = field(default_factory=Placed)
    off_grid: Placed[Violation] = field(default_factory=Placed)
    changed_area: int = 0
    union_area: int = 0

    @classmethod
    def between(cls, source: db.Region, result: db.Region, rules: GridRules) -> "Difference":
        found = cls(rules.nm)
        found.include(source, result, np.zeros((1, 2), np.int64), rules)
        return found

    @property
    def changed_nm2(self) -> float:
        """The area of source XOR result: the paper's L2, at 1 nm per pixel."""
        return self.changed_area * self.nm**2

    @property
    def iou(self) -> float:
        return 1 - self.changed_area / self.union_area if self.changed_area else 1.0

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

    def include(self, source: db.Region, result: db.Region, offsets: Offsets, rules: GridRules) -> None:
        """Count copies of a source as drawn and its result."""
        before = clean_outline(source)
        added, removed = result - before, before - result
        for part, pieces in ((added, self.added), (removed, self.removed)):
            pieces.add([polygon.downcast() for polygon in part.each_merged()], offsets)
        self.changed_area += (added.area() + removed.area()) * len(offsets)
        self.union_area += (before.area() + added.area()) * len(offsets)
        if rules.grid > 1:
            phase = numbered(offsets % rules.grid)
            for alike in members(phase, phase.max() + 1):
                x, y = (offsets[alike[0]] % rules.grid).tolist()
                strays = drc.off_grid(result.moved(x, y), source.moved(x, y), rules)
                self.off_grid.add(strays, offsets[alike] - (x, y))


def difference(before: list[Stamp], after: list[Stamp], survey: Survey, rules: GridRules) -> Difference:
    """Compare two sets of stamps that lie at the same places."""
    found = Difference(rules.nm)
    if before == after:
        return found
    overlays: dict[tuple[Drawing, Drawing], Drawing] = {}
    roles: dict[Drawing, list[int]] = {}
    for old, new in dict.fromkeys(
        (one.drawing, other.drawing) for one, other in zip(before, after, strict=True)
    ):
        if old is new:
            overlays[old, new], roles[old] = old, [_SOURCE | _RESULT] * len(old.polygons)
            continue
        role = dict.fromkeys(old.polygons, _SOURCE)
        for polygon in new.polygons:
            role[polygon] = role.get(polygon, 0) | _RESULT
        overlays[old, new] = Drawing(list(role))
        roles[overlays[old, new]] = list(role.values())
    stamps = [
        Stamp(overlays[one.drawing, other.drawing], one.x, one.y)
        for one, other in zip(before, after, strict=True)
    ]
    for cluster, offsets in survey.clusters(Spread(stamps)).items():
        polygons = [
            (each.polygons[k].moved(x, y), roles[each][k]) for each, indices, x, y in cluster for k in indices
        ]
        source, result = (
            db.Region([p for p, role in polygons if role & side]) for side in (_SOURCE, _RESULT)
        )
        if np.all([role == _SOURCE | _RESULT for _, role in polygons]):
            found.union_area += source.area() * len(offsets)
        else:
            found.include(source, clean_outline(result), offsets, rules)
    return found


def _rank(change: Change) -> tuple[float, int, int]:
    box = change.polygon.bbox()
    return -change.area_nm2, box.bottom, box.left
