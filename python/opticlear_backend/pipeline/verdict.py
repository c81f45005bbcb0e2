"""KLayout's violations as a run presents them: counted, revalidated and explained."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import klayout.db as db

from ..chip import Verdict
from ..chip.difference import Difference
from ..drc import Violation
from ..drc.kinds.between import Between
from ..drc.layer import Layer
from ..drc.rule import GridRules
from ..geometry.regions import Index
from ..limits import Limits

PIN, KEPT_AREA, REGION, SKIPPED_CELL = "pin", "kept area", "region", "skipped cell"
PLACEMENT, OTHER_LAYER, TOPOLOGY = "placement", "other layer", "topology"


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
        reason: What stood in the way of its repair: "pin", "kept area", "region", "skipped cell",
            "placement", "other layer", "topology" or None.
        cell: The name of that skipped cell.
    """

    kind: str
    box: db.Box
    pair: db.EdgePair | None
    discarded: bool = False
    reason: str | None = None
    cell: str | None = None


class Findings:
    """A layer's violations. A chip can have millions, so each is spelled out only when it is asked for."""

    def __init__(
        self,
        verdict: Verdict,
        rules: GridRules,
        limits: Limits | None = None,
        made: Difference | None = None,
        keep_topology: bool = False,
    ) -> None:
        """`limits` held the repair, and it `made` a difference, which alone shows vertices off the grid."""
        self._verdict, self._distance, self._limits = verdict, rules.distance, limits or Limits()
        self._rules, self._repaired, self._keep_topology = rules, limits is not None, keep_topology
        self._true = [verdict.true] if made is None else [verdict.true, made.off_grid]
        self._areas = {KEPT_AREA: db.Shapes(), PIN: db.Shapes()}
        self._areas[KEPT_AREA].insert(self._limits.keep)
        self._areas[PIN].insert(self._limits.pins)

    @property
    def counts(self) -> Counts:
        true, discarded = sum(map(len, self._true)), len(self._verdict.discarded)
        return Counts(true + discarded, discarded, true)

    def __len__(self) -> int:
        return self.counts.raw

    def __iter__(self) -> Iterator[Finding]:
        for group, discarded in (*((group, False) for group in self._true), (self._verdict.discarded, True)):
            for each in group:
                cell = self._verdict.skipped_cell(each)
                reason = self._reason(each) if cell is None else SKIPPED_CELL
                yield Finding(each.kind, each.box, each.pair, discarded, reason, cell)

    def first(self, count: int) -> list[Finding]:
        return list(islice(self, count))

    def _reason(self, violation: Violation) -> str | None:
        """The limit that stands between a violation and its repair, if one is near enough to do so."""
        if self._repaired and violation.rule.plain() is None and violation.rule.layers:
            return PLACEMENT
        for box in (violation.box, violation.box.enlarged(self._distance)):  # touching comes before near
            for reason, shapes in self._areas.items():
                if any(shape.polygon.touches(box) for shape in shapes.each_touching(box)):
                    return reason
            if self._limits.within is not None and not box.inside(self._limits.within):
                return REGION
        if self._repaired and self._walls.touches(violation.box):
            return OTHER_LAYER
        return TOPOLOGY if self._keep_topology else None

    @cached_property
    def _walls(self) -> Index:
        """The edges of the other layers, each with the ground from which it can hold up a repair."""
        layer = Layer(db.Region(), others=self._limits.context, nm=self._rules.nm)
        between = [rule for rule in self._rules.further if isinstance(rule, Between)]
        edges = ((rule, edge) for rule in between for edge in layer.other(rule.other).edges().each())
        return Index((edge.bbox().enlarged(int(rule.value)) for rule, edge in edges), self._distance)
