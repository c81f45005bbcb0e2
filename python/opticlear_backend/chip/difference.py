"""How a result differs from its source, from one comparison of each distinct cluster."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import klayout.db as db
import numpy as np

from .. import drc
from ..drc import Violation
from ..drc.rule import GridRules
from ..geometry.regions import clean_outline
from ..geometry.rings import Rings
from ..geometry.spatial import members, numbered
from ..geometry.topology.changes import Change, Pieces
from ..geometry.topology.overlay import Event, counts, ring_events
from .drawing import Drawing, Stamp
from .placed import Offsets, Placed
from .survey import Spread, Survey

_SOURCE, _RESULT = 1, 2

Counts = tuple[int, int]  # islands, holes


@dataclass
class Difference:
    """Lengths are in database units of `nm` nanometres. Its length is the number of changes.

    Attributes:
        reshaped: The changes that keep the topology.
        restructured: Those that do not.
        off_grid: The new vertices that miss the manufacturing grid.
        islands: Their number on the whole merged layer, before and after.
        holes: Likewise.
        largest_move: See `Pieces.largest_move`.
    """

    nm: float
    reshaped: Placed[Change] = field(default_factory=Placed)
    restructured: Placed[Change] = field(default_factory=Placed)
    events: Placed[Event] = field(default_factory=Placed)
    off_grid: Placed[Violation] = field(default_factory=Placed)
    source_area: int = 0
    added_area: int = 0
    removed_area: int = 0
    islands: tuple[int, int] = (0, 0)
    holes: tuple[int, int] = (0, 0)
    largest_move: float = 0.0

    @classmethod
    def between(cls, source: db.Region, result: db.Region, rules: GridRules) -> "Difference":
        found = cls(rules.nm)
        found.include(source, result, np.zeros((1, 2), np.int64), rules)
        return found

    @property
    def changed_area(self) -> int:
        return self.added_area + self.removed_area

    @property
    def changed_nm2(self) -> float:
        """The area of source XOR result: the paper's L2, at 1 nm per pixel."""
        return self.changed_area * self.nm**2

    @property
    def iou(self) -> float:
        return 1 - self.changed_area / (self.source_area + self.added_area) if self.changed_area else 1.0

    @property
    def largest_move_nm(self) -> float:
        return round(self.largest_move * self.nm, 1)

    @property
    def event_kinds(self) -> Counter[str]:
        return self.events.tally(lambda event: event.kind)

    def __len__(self) -> int:
        return len(self.reshaped) + len(self.restructured)

    def largest(self, count: int, of_topology: int = 0) -> list[Change]:
        """The `count` largest changes, and any others among the largest `of_topology`, largest first."""
        changes = sorted(
            _leaders(self.reshaped, count) + _leaders(self.restructured, max(count, of_topology)), key=_rank
        )
        return changes[:count] + [change for change in changes[count:] if change.topology and of_topology]

    def topology_first(self, count: int) -> list[Change]:
        """At most `count` changes of topology, and then as many others, each largest first."""
        return _leaders(self.restructured, count) + _leaders(self.reshaped, count)

    def largest_events(self, count: int) -> list[Event]:
        return self.events.largest(count, lambda event: event.area)

    def topology(self, count: int | None = None) -> dict[str, Any]:
        """The counts and the largest events, as the JSON report and the library give them."""
        events = self.largest_events(len(self.events) if count is None else count)
        return {
            "islands": list(self.islands),
            "holes": list(self.holes),
            "event_count": len(self.events),
            "events": [
                {
                    "kind": event.kind,
                    "box_um": micrometres(event.box.to_dtype(self.nm / 1000)),
                    "area_nm2": round(event.area * self.nm**2, 3),
                }
                for event in events
            ],
        }

    def include_unchanged(self, source: db.Region, copies: int) -> None:
        """Count copies of a source as drawn that stayed as it was."""
        merged = source.merged()
        self._count(merged, *[counts(merged)] * 2, copies=copies)

    def _count(self, source: db.Region, before: Counts, after: Counts, *, copies: int) -> None:
        self.source_area += source.area() * copies
        self.islands = self.islands[0] + before[0] * copies, self.islands[1] + after[0] * copies
        self.holes = self.holes[0] + before[1] * copies, self.holes[1] + after[1] * copies

    def include(self, source: db.Region, result: db.Region, offsets: Offsets, rules: GridRules) -> None:
        """Count copies of a source as drawn and its result."""
        before, after = clean_outline(source), result.merged()
        self._count(before, counts(before), counts(after), copies=len(offsets))
        added, removed = after - before, before - after
        self.added_area += added.area() * len(offsets)
        self.removed_area += removed.area() * len(offsets)
        old, new = Rings.of(before), Rings.of(after)
        events = ring_events(old, new)
        self.events.add(events, offsets)
        for part in (added, removed):
            if not part.is_empty():
                pieces = Pieces(part, part is added, old, new, events)
                changes = pieces.changes(self.nm)
                self.reshaped.add([change for change in changes if not change.topology], offsets)
                self.restructured.add([change for change in changes if change.topology], offsets)
                self.largest_move = pieces.largest_move(self.largest_move)
        if rules.grid > 1:
            phase = numbered(offsets % rules.grid)
            for alike in members(phase, phase.max() + 1):
                x, y = (offsets[alike[0]] % rules.grid).tolist()
                strays = drc.off_grid(result.moved(x, y), source.moved(x, y), rules)
                self.off_grid.add(strays, offsets[alike] - (x, y))


def difference(before: list[Stamp], after: list[Stamp], survey: Survey, rules: GridRules) -> Difference:
    """Compare two sets of stamps that lie at the same places."""
    found = Difference(rules.nm)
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
            found.include_unchanged(source, len(offsets))
        else:
            found.include(source, clean_outline(result), offsets, rules)
    return found


def micrometres(box: db.DBox) -> list[float]:
    return [round(value, 7) for value in (box.left, box.bottom, box.right, box.top)]


def _leaders(changes: Placed[Change], count: int) -> list[Change]:
    return sorted(changes.largest(count, lambda change: change.area_nm2), key=_rank)


def _rank(change: Change) -> tuple[float, int, int]:
    box = change.polygon.bbox()
    return -change.area_nm2, box.bottom, box.left
