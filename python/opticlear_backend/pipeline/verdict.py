"""KLayout's violations as a run presents them: counted, revalidated and explained."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

import klayout.db as db

from ..drc import Violation
from ..limits import Limits
from ..rules import GridRules

PIN, KEPT_AREA, REGION, SKIPPED_CELL = "pin", "kept area", "region", "skipped cell"


@dataclass(frozen=True)
class Counts:
    """How many violations KLayout reports, and how they divide on the drawn edges.

    Attributes:
        raw: Every report. A layout is clean only if this is 0, since a foundry runs no filter.
        discarded: Reports that only merging produced: the drawn edges keep the rule.
        true: The others.
    """

    raw: int
    discarded: int
    true: int


@dataclass(frozen=True)
class Finding:
    """One violation, in database units.

    Attributes:
        kind: "width", "space", "area", "hole area" or "grid".
        box: Its bounding box.
        pair: The two edges, for width and space.
        discarded: Whether the drawn edges keep the rule.
        reason: What stood in the way of its repair: "pin", "kept area", "region", "skipped cell" or None.
        cell: The name of that skipped cell.
    """

    kind: str
    box: db.Box
    pair: db.EdgePair | None
    discarded: bool = False
    reason: str | None = None
    cell: str | None = None


class Violations(Protocol):
    """A list, or the lazy copies of a chip's repeated cells."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Violation]: ...


Explanation = tuple[str | None, str | None]  # a finding's reason and cell


def _unexplained(violation: Violation) -> Explanation:
    return None, None


@dataclass(frozen=True)
class Findings:
    """A layer's violations. A chip can have millions, so each is spelled out only when it is asked for."""

    true: Sequence[Violations]
    discarded: Violations
    explain: Callable[[Violation], Explanation] = _unexplained

    @property
    def counts(self) -> Counts:
        true = sum(map(len, self.true))
        return Counts(true + len(self.discarded), len(self.discarded), true)

    def __len__(self) -> int:
        return self.counts.raw

    def __iter__(self) -> Iterator[Finding]:
        for group, discarded in (*((group, False) for group in self.true), (self.discarded, True)):
            for each in group:
                yield Finding(each.kind.value, each.box, each.pair, discarded, *self.explain(each))

    def first(self, count: int) -> list[Finding]:
        return list(islice(self, count))


def explainer(
    limits: Limits, rules: GridRules, skipped_cell: Callable[[Violation], str | None] | None = None
) -> Callable[[Violation], Explanation]:
    """Names the limit that stands between a violation and its repair, if one is near enough to do so."""
    areas = [(KEPT_AREA, _indexed(limits.keep)), (PIN, _indexed(limits.pins))]

    def explain(violation: Violation) -> Explanation:
        if skipped_cell is not None and (cell := skipped_cell(violation)) is not None:
            return SKIPPED_CELL, cell
        for box in (violation.box, violation.box.enlarged(rules.distance)):  # touching comes before near
            for reason, shapes in areas:
                if any(shape.polygon.touches(box) for shape in shapes.each_touching(box)):
                    return reason, None
            if limits.within is not None and not box.inside(limits.within):
                return REGION, None
        return None, None

    return explain


def _indexed(area: db.Region) -> db.Shapes:
    shapes = db.Shapes()
    shapes.insert(area)
    return shapes
