"""Repair without a change of topology. The solver keeps it by itself, and this catches what gets past it."""

from collections.abc import Callable
from dataclasses import replace

import klayout.db as db

from ..drc.rule import GridRules
from ..geometry.topology import Event, events
from ..limits import Limits
from ..options import Options
from ..outcome import Outcome

_TURNS = 4


def keeping_topology(
    source: db.Region, rules: GridRules, options: Options, limits: Limits, legalize: Callable[..., Outcome]
) -> Outcome:
    """A place whose topology has changed is repaired again behind a fence, and failing that is kept."""
    kept, fences = limits.keep, db.Region()
    for turn in range(-1, _TURNS):
        outcome = legalize(source, rules, options, replace(limits, keep=kept + fences))
        found = events(source, outcome.region)
        if not found:
            return outcome
        if turn < 0:
            for event in found:
                fences += _fence(source, event, 3 * rules.distance)
        if turn >= 0 or fences.is_empty():
            growth = 1 + max(0, turn) * rules.distance
            kept = kept + db.Region([db.Polygon(event.box.enlarged(growth)) for event in found])
    return Outcome(source)


def _fence(source: db.Region, event: Event, reach: int) -> db.Region:
    """A thin line off the larger of two linked features, which keeps the smaller out of its old place."""
    frame = db.Region(event.box.enlarged(reach))
    features = source & frame if event.added else frame - source
    linked = list(features.interacting(db.Region(event.box.enlarged(1))).each())
    if event.whole or len(linked) < 2:
        return db.Region()
    larger = db.Region(max(linked, key=lambda each: each.area2()))
    return ((larger.sized(2) - larger.sized(1)) & frame) - features.sized(1)
