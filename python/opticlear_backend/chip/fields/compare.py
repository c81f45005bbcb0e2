"""The source's violations, and how the result differs from it, field by field."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import klayout.db as db
import numpy as np

from ... import drc
from ...drc import Violation
from ...drc.kinds import Grid
from ...drc.layer import Layer
from ...drc.rule import GridRules
from ...geometry.edges import Boxes, area_of, grown, rows_of
from ...geometry.regions import clean_outline, parted_by
from ...geometry.rings import Rings
from ...geometry.topology.changes import Change, Pieces
from ...geometry.topology.edits import Edits
from ...geometry.topology.overlay import Event, ring_events
from ...progress import Progress
from ...repair.execution.dispatch import Call, Dispatch
from ..difference import Difference
from .check import HERE, Listed, Tally, reports
from .plan import Field, Texts, Tiling, polygons_in, view
from .topology import Stretches, WholeRings

LISTED = 20_000  # of the source's violations, and of each sort of change


def compare_fields(
    source: Sequence[db.Polygon],
    result: Sequence[db.Polygon],
    tiling: Tiling,
    rules: GridRules,
    within: db.Box | None,
    dispatch: Dispatch,
    progress: Progress,
) -> tuple[Tally, Difference]:
    old, new = (tiling.seen(rows_of(polygon.bbox() for polygon in side)) for side in (source, result))

    def calls() -> Iterator[tuple[int, Call]]:
        for k in range(len(old)):
            sides = view(source, old[k]), view(result, new[k])
            yield k, Call(_compare, (*sides, tiling.field(k), rules, within and str(within)))

    before, total = Tally(rules, LISTED), Difference(rules.nm)
    rings = WholeRings(), WholeRings()
    events: list[Event] = []
    links: list[tuple[Event, int, list[int]]] = []
    changes: list[list[Any]] = [[], []]
    counts = [0, 0]
    for k, found in dispatch.results(calls()):
        progress("compare fields", k, len(old))
        before.add(found["violations"])
        total.source_area += found["areas"][0]
        total.added_area += found["areas"][1]
        total.removed_area += found["areas"][2]
        total.largest_move = max(total.largest_move, found["move"])
        total.off_grid.add([Violation(Grid(rules.grid), db.Box.from_s(box)) for box in found["strays"]], HERE)
        for side, record in zip(rings, found["rings"], strict=True):
            side.add(k, record)
        for kind, box, area, added, x, y, whole, ends in found["events"]:
            event = Event(kind, db.Box.from_s(box), area, added, db.Point(x, y), whole)
            links.append((event, k, ends)) if ends else events.append(event)
        for sort, rows in enumerate(found["changes"]):
            counts[sort] += len(rows)
            changes[sort] = heapq.nlargest(LISTED, changes[sort] + rows, lambda row: row[2])

    links.sort(key=lambda link: -link[0].area)
    old_rings, new_rings = (
        side.settle([link for link in links if link[0].added == added])
        for side, added in zip(rings, (True, False), strict=True)
    )
    total.islands, total.holes = (old_rings[0], new_rings[0]), (old_rings[1], new_rings[1])
    total.events.add(events + old_rings[2] + new_rings[2], HERE)
    total.reshaped, total.restructured = map(_listed, changes, counts)
    return before, total


def _listed(rows: list[Any], count: int) -> Listed[Change]:
    changes = [Change(kind, db.Polygon.from_s(text), *rest) for kind, text, *rest in rows]
    return Listed([(changes, HERE)] if changes else [], count - len(changes))


def _compare(
    source: Texts, result: Texts, field: Field, rules: GridRules, within: str | None
) -> dict[str, Any]:
    layer, drawn = Layer(db.Region(polygons_in(source)), nm=rules.nm), db.Region(polygons_in(result))
    before, after = layer.merged, drawn.merged()
    old, new = Rings.of(before), Rings.of(after)
    stretches = [Stretches(side, field) for side in (old, new)]
    # Beyond the sight, the two have different loose ends.
    core, sight = db.Region(field.box()), db.Region(field.box(field.halo - 2))
    edits = Edits(old.edges, new.edges, grown(field.core, field.halo - 2))
    places = edits.restructuring(rules.distance // 4 + 2)
    events = (
        ring_events(*(_seen(side, places, sight) for side in (layer.drawn, drawn))) if len(places) else []
    )
    areas, move = [(before & core).area()], 0.0
    changes: list[Change] = []
    for added, part in ((True, after - before), (False, before - after)):
        part = part.interacting(core)
        part = part if part.bbox().inside(sight.bbox()) else (part & sight).interacting(core)
        areas.append((part & core).area())
        if not part.is_empty():
            pieces = Pieces(part, added, old, new, events)
            found, move = pieces.changes(rules.nm), pieces.largest_move(move)
            changes += compress(found, field.owns_middles(each.polygon.bbox() for each in found))
    strays = drc.off_grid(drawn, layer.drawn, rules)
    own = compress(events, field.owns(np.array([(e.at.x, e.at.y) for e in events]).reshape(-1, 2)))
    return {
        "violations": reports(layer, field, rules, within, as_drawn=False),
        "areas": areas,
        "move": float(move),
        "strays": [str(each.box) for each in compress(strays, field.owns_middles(s.box for s in strays))],
        "rings": [side.record() for side in stretches],
        "events": [
            (e.kind, str(e.box), e.area, e.added, e.at.x, e.at.y, e.whole, ends)
            for e in own
            for ends in [[] if e.whole else stretches[not e.added].ends(e)]
        ],
        "changes": [
            [
                (c.kind, c.polygon.to_s(), c.area_nm2, c.what, c.topology)
                for c in changes
                if c.topology == sort
            ]
            for sort in (False, True)
        ],
    }


def _seen(drawn: db.Region, places: Boxes, sight: db.Region) -> Rings:
    """The outline in some boxes. An edge that both outlines have is cut alike."""
    near = parted_by(drawn, places)[0]
    return Rings.of(clean_outline(near.merged() & (area_of(places) & sight)))
