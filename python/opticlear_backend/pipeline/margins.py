"""What a deck still reports after a repair, turned into more margin at those places for the next one."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

import klayout.db as db

from ..drc import GridRules, Rule
from ..drc.kinds import Covers, Enclosed, Enclosing, Grid, Inside, Outside, Separation, Space, Width
from ..drc.kinds.between import Between
from ..drc.kinds.pairs import EdgeRule
from ..geometry.layers import layer_label, parse_layer
from ..geometry.regions import Index
from ..io.layouts import find_layer
from ..limits import Limits
from .results import Run
from .selection import Target, spare_label
from .verdict import PLACEMENT

if TYPE_CHECKING:
    from ..drc.deck.checks import ReadDeck
    from ..drc.deck.reports import Category

Places = Mapping[str, list[db.Polygon]]  # of a deck's markers, by category

# For a place that is reported once, twice and so on: the share of the rule to add, and the degrees.
# The place itself grows too, since a deck that smooths reports beside the cause.
_MARGINS = ((0.02, 4), (0.05, 10), (0.1, 15), (0.2, 20), (0.4, 30), (0.7, 45))
_DISTANT: dict[type[Rule], type[Rule]] = {Outside: Separation, Inside: Enclosed, Covers: Enclosing}
_LARGE = 12  # rule distances: a marker of this size each way is about no single neck or gap
_EXAMINED = 50_000  # of our own findings


def places_of(categories: Sequence[Category] | None, cell: db.Cell) -> Places:
    return {each.name: each.places(cell) for each in categories or () if each.markers}


def reported(limits: Limits, target: Target, read: ReadDeck | None, places: Places) -> Limits:
    """The limits, with the places at which the target's filtered rules count."""
    layers, label = dict(limits.layers), layer_label(target.layer)
    for number, rule in enumerate(target.filtered):
        assert read is not None
        names = {name for name in places if rule in read.rules(name, label)}
        layers[spare_label(number)] = db.Region([place for name in sorted(names) for place in places[name]])
    return replace(limits, layers=layers)


def missing(read: ReadDeck, name: str, cell: db.Cell, labels: Sequence[str]) -> list[str]:
    """The layers, such as a floor plan, that a category wants around shapes and that the cell lacks."""
    rules = [rule for label in labels for rule in read.rules(name, label)]
    around = [rule.layers for rule in rules if isinstance(rule, Inside)]
    absent = [each for each in around if all(find_layer(cell, parse_layer(one)) is None for one in each)]
    return sorted(set().union(*absent)) if len(absent) == len(rules) else []


@dataclass(frozen=True)
class Remains:
    """The markers that one repair left in the categories that it could affect.

    Attributes:
        new: Those where the source had none.
        misplaced: Old ones between layers, which the repair saw and left as placement errors.
        curable: Those that more margin may cure.
    """

    new: Places
    misplaced: Places
    curable: Places


def in_reach(run: Run, targets: Sequence[Target]) -> list[Category]:
    """The categories with markers that a change to the targets could cause or cure."""
    read, labels = run.job.rule_set.deck, [layer_label(target.layer) for target in targets]
    assert read is not None
    return [
        each
        for each in run.deck or ()
        if each.markers and read.reads(each.name, labels) and not missing(read, each.name, run.cell, labels)
    ]


def remains_of(run: Run, targets: Sequence[Target], source: Places) -> Remains:
    read = run.job.rule_set.deck
    assert read is not None
    reach = max(target.grid_rules.distance for target in targets)
    findings = list(islice(chain(*(layer.findings for layer in run.layers)), _EXAMINED))
    seen = Index(each.box for each in findings if each.reason == PLACEMENT)
    held = Index(each.box for each in findings if each.reason not in (None, PLACEMENT))
    remains: dict[str, dict[str, list[db.Polygon]]] = defaultdict(lambda: defaultdict(list))
    for name, places in places_of(in_reach(run, targets), run.cell).items():
        rules = [rule for target in targets for rule in read.rules(name, layer_label(target.layer))]
        between = bool(rules) and all(isinstance(rule, Between) for rule in rules)
        before = Index((place.bbox() for place in source.get(name, ())), reach // 2)
        for place, box in ((place, place.bbox()) for place in places):
            if not before.touches(box):
                remains["new"][name].append(place)
            elif between and seen.touches(box):
                remains["misplaced"][name].append(place)
                continue
            elif held.touches(box) or (not rules and min(box.width(), box.height()) > _LARGE * reach):
                continue
            remains["curable"][name].append(place)
    return Remains(remains["new"], remains["misplaced"], remains["curable"])


class Margins:
    """What the repairs so far have taught: where to hold which category with a margin, and what to keep."""

    def __init__(self, read: ReadDeck) -> None:
        self._read = read
        self._places: dict[tuple[str, int], list[db.Polygon]] = defaultdict(list)  # by category and level
        self.keep = db.Region()

    def widen(self, markers: Places, least: int) -> bool:
        """Take each place to its next level, or to the `least`. Whether any had one."""
        widened = False
        for name, places in markers.items():
            tried = [Index(each.bbox() for each in self._places[name, n]) for n in range(len(_MARGINS))]
            for place in places:
                level = max(
                    (n + 1 for n, index in enumerate(tried) if index.touches(place.bbox())), default=0
                )
                if level < len(_MARGINS):
                    self._places[name, min(max(level, least), len(_MARGINS) - 1)].append(place)
                    widened = True
        return widened

    def drop(self, name: str) -> None:
        for level in range(len(_MARGINS)):
            self._places[name, level] = []

    def copy(self) -> Margins:
        other = Margins(self._read)
        other._places.update((key, list(places)) for key, places in self._places.items())
        other.keep = self.keep.dup()
        return other

    def applied(self, target: Target, limits: Limits) -> tuple[Target, Limits]:
        """The target with further rules that count only at those places, which the limits carry."""
        base, layers, more = target.grid_rules, dict(limits.layers), []
        for number, ((name, level), places) in enumerate(self._places.items(), len(target.filtered)):
            rules = list(self._rules(name, level, target)) if places else []
            if rules:
                layers[spare_label(number)] = db.Region(places).sized(level * base.distance // 2)
                more += [replace(rule, near=spare_label(number), waived="") for rule in rules]
        rules_with_more = GridRules.of((*base.checks, *base.further, *more), base.nm)
        return replace(target, grid_rules=rules_with_more), replace(
            limits, layers=layers, keep=limits.keep + self.keep
        )

    def _rules(self, name: str, level: int, target: Target) -> Iterator[Rule]:
        """The category's rules with a margin. For one that was not understood, the width and the space."""
        base, label = target.grid_rules, layer_label(target.layer)
        share, degrees = _MARGINS[level]
        rules = [rule.scaled(base.nm) for rule in self._read.rules(name, label)]
        if not rules and self._read.reads(name, [label]):
            rules = [Width(base.width), Space(base.space)]
        for rule in rules:
            spare = max(level + 1, math.ceil(share * (rule.value or base.width)))
            if isinstance(rule, Between) and type(rule) in _DISTANT:
                settings: dict[str, Any] = {"on": rule.on, "other": rule.other}
                yield _DISTANT[type(rule)](spare, **settings)
            elif isinstance(rule, EdgeRule):
                angle = min(90, rule.angle + degrees)
                yield replace(rule, value=rule.value + spare, angle=angle, length=0, marker_area=0)
            elif rule.value and not isinstance(rule, Grid):
                yield replace(rule, value=rule.value + spare)
