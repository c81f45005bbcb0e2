"""The verdict on a surface, field by field."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import klayout.db as db
import numpy as np

from ... import drc
from ...drc import Violation
from ...drc.layer import Layer
from ...drc.rule import Found, GridRules
from ...drc.violation import violations_of
from ...geometry.edges import Box, Boxes, rows_of
from ...geometry.spatial import enlarged, touched
from ...progress import Progress
from ...repair.execution.dispatch import Call, Dispatch, key_of
from ..placed import Placed, T
from .plan import Field, Tiling, polygons_in, view

LISTED = 100_000  # violations that are spelled out; the others are only counted
HERE = np.zeros((1, 2), np.int64)

Row = tuple[int, str, bool, bool]  # a rule's index; its pair or box; if it is true; if this field counts it

# The calls that found nothing. A file that is read back holds what was just checked, unless writing moved it.
_passed: set[bytes] = set()


@dataclass
class Listed(Placed[T]):
    """Some of many things. Its length counts them all."""

    unlisted: int = 0

    def __len__(self) -> int:
        return super().__len__() + self.unlisted


class Tally:
    """Collects the reports of fields, which must come in their order."""

    def __init__(self, rules: GridRules, limit: int = LISTED) -> None:
        self._rules, self._room = rules, limit
        self._counted: tuple[Listed[Violation], Listed[Violation]] = Listed(), Listed()
        self._others: list[Row] = []

    def add(self, rows: Sequence[Row]) -> None:
        self._others = self._others or [(*row[:3], True) for row in rows if not row[3]]
        for holds, listed in zip((True, False), self._counted, strict=True):
            own = [row for row in rows if row[3] and row[2] == holds]
            listed.add([self._violation(*row[:2]) for row in own[: self._room]], HERE)
            listed.unlisted += max(0, len(own) - self._room)
            self._room = max(0, self._room - len(own))

    def result(self) -> tuple[Listed[Violation], Listed[Violation]]:
        """The true and the discarded. A report that every field leaves to another still counts."""
        if not any(map(len, self._counted)):
            self.add(self._others)
        return self._counted

    def _violation(self, rule: int, text: str) -> Violation:
        if text.count("(") == 1:
            return Violation(self._rules.checks[rule], db.Box.from_s(text))
        pair = db.EdgePair.from_s(text)
        return Violation(self._rules.checks[rule], pair.bbox(), pair)


def check_fields(
    polygons: Sequence[db.Polygon],
    rules: GridRules,
    within: db.Box | None,
    dispatch: Dispatch,
    progress: Progress,
) -> Iterator[Sequence[Row]]:
    """The reports of each field that has any."""
    boxes = rows_of(polygon.bbox() for polygon in polygons)
    tiling = Tiling(boxes, rules)
    seen, keys = tiling.seen(boxes), {}
    wider: dict[int, Boxes] = {k: tiling.frames[k : k + 1] for k, own in enumerate(seen) if len(own)}

    def calls(fields: list[int]) -> Iterator[tuple[int, Call]]:
        for k in fields:
            sight = tuple(map(tuple, wider[k].tolist()))
            call = Call(
                _check, (view(polygons, seen[k]), tiling.field(k), sight, rules, within and str(within))
            )
            if (key := key_of(call)) not in _passed:
                keys[k] = key
                yield k, call

    waiting = list(wider)
    while waiting:
        fields, waiting = waiting, []
        for k, found in dispatch.results(calls(fields)):
            progress("check fields", k, len(seen))
            if found["unseen"]:
                wider[k] = np.vstack([wider[k], *(_along(edge, tiling.halo) for edge in found["unseen"])])
                seen[k] = np.flatnonzero(touched(boxes, wider[k]))
                waiting.append(k)
            elif found["rows"]:
                yield found["rows"]
            else:
                _passed.add(keys[k])


def _along(edge: Sequence[int], room: int) -> Boxes:
    start, end = np.reshape(edge, (2, 2))
    points = np.linspace(start, end, np.abs(end - start).max() // room + 2).astype(np.int64)
    return enlarged(np.tile(points, 2), room)


def _check(
    texts: Sequence[str], field: Field, sight: Sequence[Box], rules: GridRules, within: str | None
) -> dict[str, Any]:
    layer = Layer(db.Region(polygons_in(texts)), nm=rules.nm)
    if unseen := _unseen(layer, field, sight, rules):
        return {"unseen": unseen, "rows": []}
    return {"unseen": [], "rows": reports(layer, field, rules, within, as_drawn=True)}


def _unseen(layer: Layer, field: Field, sight: Sequence[Box], rules: GridRules) -> list[Box]:
    """The slanted edges and chords that run from the core out of sight, where shapes could bend them."""
    near, boxes = field.box(rules.distance + 2), [db.Box(*box).enlarged(-2) for box in sight]
    return [
        (edge.x1, edge.y1, edge.x2, edge.y2)
        for edges in (layer.edges, layer.fused)
        for edge in edges.with_length(field.halo // 2, None, False).each()
        if edge.dx() and edge.dy() and edge.clipped(near) is not None
        if not all(any(box.contains(end) for box in boxes) for end in (edge.p1, edge.p2))
    ]


def reports(layer: Layer, field: Field, rules: GridRules, within: str | None, as_drawn: bool) -> list[Row]:
    """All that lies in the core. For space that is every close pair: KLayout's count depends on the rest.

    Args:
        as_drawn: If the merged layer passes, try the other ways to check it.
    """
    counts = _counts(field.box(), db.Box.from_s(within) if within else None)
    first: list[tuple[drc.Rule, Found]] = [
        (rule, rule.reports(layer, True) if rule.certain and not as_drawn else rule.suspects(layer))
        for rule in rules.checks
    ]
    found = list(filter(counts, (each for report in first for each in violations_of(*report))))
    for rule in rules.checks if as_drawn and not found else ():
        found += filter(
            counts, (each for pairs in rule.other_reports(layer) for each in violations_of(rule, pairs))
        )
    return [
        (
            rules.checks.index(each.rule),
            db.EdgePair.to_s(each.pair) if each.pair else str(each.box),
            holds,
            own,
        )
        for holds, part in zip((True, False), drc.revalidate(found, layer.drawn), strict=True)
        for each, own in zip(part, field.owns_middles(each.box for each in part).tolist(), strict=True)
    ]


def _counts(core: db.Box, within: db.Box | None) -> Callable[[Violation], bool]:
    def counts(each: Violation) -> bool:
        if not each.box.touches(core) or (within is not None and not each.box.touches(within)):
            return False
        # The box of a long, slanted pair among the loose ends can reach the core.
        return each.pair is None or each.box.inside(core) or each.pair.normalized().polygon(1).touches(core)

    return counts
