"""Which of a rule set's layers a run works on, when the job names none."""

from collections.abc import Iterator
from dataclasses import replace

import klayout.db as db

from ..drc.check import check_further
from ..drc.derived import SELF
from ..drc.kinds import Notch, Space, Width
from ..drc.layer import Layer
from ..errors import InputError
from ..geometry.layers import layer_label
from ..io.layouts import drawn_region, find_layer
from ..limits import Limits
from ..rule_files import Use
from ..rule_files.rule_set import has_width_or_space
from .job import Job
from .selection import Target, amid, default_layers, targets_of

_EXAMINED = 2000  # edge pairs for each rule


def chosen(job: Job, cell: db.Cell, targets: list[Target]) -> tuple[list[Target], list[str]]:
    """The layers to work on with the job's present rules, and a note on the others that the cell has."""
    present = tuple(layer for layer in default_layers(job) if find_layer(cell, layer) is not None)
    asked = job.layers or present or tuple(each.layer for each in targets)
    targets = targets_of(replace(job, layers=asked), cell, asked)
    if job.layers:
        return targets, []
    uses = {layer_label(entry.layer): entry.use for entry in job.rule_set.layers}
    by_use = {
        use: [each for each in targets if uses.get(layer_label(each.layer), Use.ALWAYS) is use] for use in Use
    }
    taken = by_use[Use.ALWAYS] + _offending(cell, by_use[Use.OFFENDING], by_use[Use.ALWAYS])
    left = [each for each in targets if each not in taken]
    if not taken and job.output is None:
        return left, []
    if not taken:
        raise InputError(
            f"The cell's layers with rules are {_labels(left)}, and none is repaired by default. "
            "Name one with --layer, if joining or parting its shapes does no harm."
        )
    left = [each for each in left if has_width_or_space(each.rules)]
    if job.output is None and job.rule_set.deck is None:  # no deck looks at them, and a check does no harm
        return taken + [each for each in left if each in by_use[Use.NAMED]], []
    if not left or job.output is None:
        return taken, []
    them = ("Layers", "are", "they are") if len(left) > 1 else ("Layer", "is", "it is")
    note = "{} {labels} {} left as {}. To repair other layers, name each with --layer."
    return taken, [note.format(*them, labels=_labels(left))]


def _labels(targets: list[Target]) -> str:
    return ", ".join(layer_label(each.layer) for each in targets)


def _offending(cell: db.Cell, candidates: list[Target], given: list[Target]) -> list[Target]:
    """The fewest layers to add to those given, so that one of them draws an edge of each violation.

    A deck reads alike for a slab less its etch, and for silicon less an area that is exempt. Only the layout
    tells which layer draws the device.
    """
    if not candidates or (len(candidates) == 1 and not given):
        return candidates
    drawn = {each.index: drawn_region(cell, each.index).merged() for each in candidates + given}
    found = {each.index: list(_offences(cell, each, drawn[each.index])) for each in candidates}
    places = [place for pairs in found.values() for pair in pairs for place in pair]
    own = {index: _on_edges(places, region) for index, region in drawn.items()}

    def rank(target: Target) -> tuple[int, int]:
        return len(own[target.index]), drawn[target.index].edges().count()

    ranked = sorted(reversed(candidates), key=rank, reverse=True)
    covered = set().union(*(own[each.index] for each in given))
    taken = []
    for each in ranked:
        if any(own[each.index] & pair and not covered & pair for pair in found[each.index]):
            taken.append(each)
            covered |= own[each.index]
    return taken or ([] if given else ranked[:1])


def _offences(cell: db.Cell, target: Target, merged: db.Region) -> Iterator[set[db.Point]]:
    """The middles of the two edges of each violation on a derived layer."""
    rules = target.rules.on_grid(cell.layout().dbu)
    derived = [rule for rule in rules.further if isinstance(rule, Width | Space | Notch) and rule.on != SELF]
    layer = Layer(merged, True, amid(Limits(), cell, target, {}).layers, rules.nm)
    for pairs in check_further(layer, derived, thorough=True).values():
        assert isinstance(pairs, db.EdgePairs)
        for number, pair in enumerate(pairs.each()):
            if number % (pairs.count() // _EXAMINED + 1) == 0:
                yield {pair.first.bbox().center(), pair.second.bbox().center()}


def _on_edges(points: list[db.Point], region: db.Region) -> set[db.Point]:
    spots = db.Region([db.Polygon(db.Box(point, point).enlarged(2)) for point in points])
    spots.merged_semantics = False
    return {spot.bbox().center() for spot in spots.interacting(region.edges()).each()}
