"""A deck's checks, translated into the kinds of rule that OptiClear knows.

A check is a step that finds markers, then steps that filter or join them. Where a layer or a filter is beyond
translating, the rule that is left would report more than the deck does. Such a rule is `filtered`: it counts
only where the deck has markers.
"""

import re
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ...errors import InputError
from ..derived import SELF, names_in
from ..kinds import rule_of
from ..kinds.pairs import EdgeRule
from ..rule import Rule
from .application import Deck
from .expressions import Expression, Expressions, boolean, combined, is_merge, owned, simplified
from .trace import Sample, Step, trace

_ALONE = {
    "width_check": "width",
    "space_check": "space",
    "notch_check": "notch",
    "isolated_check": "isolation",
}
_INVERSE = {"width": "space", "space": "width", "area": "hole area"}
# The rule for the step's subject, and the same rule as its other layer sees it.
_DISTANCES = {
    "separation_check": ("separation", "separation"),
    "enclosing_check": ("enclosing", "enclosed"),
    "enclosed_check": ("enclosed", "enclosing"),
    "inside_check": ("enclosed", "enclosing"),
}
_RELATIONS = {
    **dict.fromkeys(("-", "not_inside"), ("inside", "covers")),
    **dict.fromkeys(("&", "interacting", "overlapping", "not_outside"), ("outside", "outside")),
    **dict.fromkeys(("outside", "not_interacting", "not_overlapping"), ("meets", "")),
}
_PLACES = {
    **dict.fromkeys(("&", "interacting", "overlapping", "not_outside", "inside_part"), "near"),
    **dict.fromkeys(
        ("-", "outside", "not_interacting", "not_overlapping", "not_inside", "outside_part"), "waived"
    ),
}
_REDRAWN = re.compile(r"polygons|(first_|second_)?edges|extents|extended.*|dup|flatten|collect_to_region")
_DEFAULTS = re.compile(r"No(Opposite|Rect)Filter|IgnoreProperties|NoPropertyConstraint|Include.*")
_METRICS = {"Euclidian": "euclidean", "Square": "square", "Projection": "projection"}


@dataclass(frozen=True)
class Reading:
    """A check as a rule, in nm, of one of the drawn layers that could be changed to pass it.

    Attributes:
        idle: A layer that it needs is empty, so no repair can break it or cure it.
    """

    layer: str
    rule: Rule
    filtered: bool = False
    idle: bool = False


@dataclass(frozen=True)
class Check:
    """One `output` of a deck.

    Attributes:
        name: Its category. Several checks can share one.
        place: Its file and line.
        layers: The labels of the drawn layers that it reads.
    """

    name: str
    description: str
    place: str
    layers: frozenset[str]
    readings: tuple[Reading, ...]


@dataclass(frozen=True)
class ReadDeck:
    """A deck with its checks, as they are on a layout like `sample`.

    Attributes:
        asks: Whether its checks can depend on which layers the layout has.
    """

    deck: Deck
    sample: Sample
    checks: tuple[Check, ...]
    asks: bool

    def among(self, present: Container[str]) -> "ReadDeck":
        """For a layout with these layers. Without its empty ones, a derived layer may be a drawn one."""

        def plainer(each: Reading) -> Reading:
            on, waived = (simplified(text, present) for text in (each.rule.on, each.rule.waived))
            needed = filter(None, (each.rule.near, getattr(each.rule, "other", "")))
            if SELF not in on or not all(simplified(text, present) for text in needed):
                return replace(each, idle=True)
            return replace(each, rule=replace(each.rule, on=on, waived=waived))

        checks = (replace(check, readings=tuple(map(plainer, check.readings))) for check in self.checks)
        return replace(self, checks=tuple(checks))

    def rules(self, name: str, layer: str) -> list[Rule]:
        """What a category asks of a layer, as far as it was understood."""
        readings = (each for check in self.checks if check.name == name for each in check.readings)
        return list(dict.fromkeys(each.rule for each in readings if each.layer == layer))

    def reads(self, name: str, layers: Iterable[str]) -> bool:
        """Whether a category may depend on some layers. One that the trace did not see may."""
        known = [check.layers for check in self.checks if check.name == name]
        return not known or not frozenset().union(*known).isdisjoint(layers)


def read_checks(deck: Deck, sample: Sample) -> ReadDeck:
    traced = trace(deck, sample)
    translator = _Translator(float(f"{traced.dbu * 1000:.9g}"))
    checks = (
        Check(each.name, each.description, each.place, _layers(each.step), translator.readings(each.step))
        for each in traced.outputs
    )
    return ReadDeck(deck, sample, tuple(checks), traced.asks)


def _layers(step: Step) -> frozenset[str]:
    seen, waiting = {step}, [step]
    while waiting:
        new = set(waiting.pop().operands) - seen
        seen |= new
        waiting += new
    return frozenset(label for each in seen if each.name == "input" for label in each.args)


class _Translator:
    def __init__(self, nm: float) -> None:
        self._nm, self._layers = nm, Expressions(nm)
        self._known: dict[Step, tuple[Reading, ...]] = {}

    def readings(self, step: Step) -> tuple[Reading, ...]:
        if step not in self._known:
            self._known[step] = ()
            with suppress(RecursionError):
                self._known[step] = tuple(dict.fromkeys(self._read(step) if step.operands else ()))
        return self._known[step]

    def _read(self, step: Step) -> Iterator[Reading]:
        name, subject = boolean(step) or step.name.removeprefix("select_"), step.operands[0]
        layer = self._layers[subject]
        if name == "|":
            for operand in step.operands:
                yield from self.readings(operand)
        elif name in _ALONE or name in _DISTANCES:
            yield from self._pairs(step)
        elif name == "grid_check":
            steps = set() if subject.name.startswith("snap") else set(step.args[1:3]) - {0, 1}
            for each in sorted(steps):
                yield from _rules("ongrid", each * self._nm, layer, exact=len(set(step.args[1:3])) == 1)
        elif name == "with_area" and (most := _below(step)) and (layer or subject.name == "holes"):
            kind, layer = ("area", layer) if layer else ("hole area", self._layers[subject.operands[0]])
            yield from _rules(kind, most * self._nm**2, layer)
        elif layer is None or (not layer.exact and not boolean(subject) and self.readings(subject)):
            yield from self._filter(step, name)
        elif name in _RELATIONS and len(step.operands) == 2 and self._layers[step.operands[1]]:
            yield from self._relation(step, name)
        elif name in ("interacting", "overlapping", "&") and not self._layers[step.operands[-1]]:
            yield from self.readings(step.operands[-1])  # the polygons or edges that have those markers
        elif name not in _RELATIONS:
            yield from self._filter(step, name)

    def _pairs(self, step: Step) -> Iterator[Reading]:
        value, _, metric, angle, shortest, longest, *more = step.args[len(step.operands) :]
        if True in more[1:]:  # the negative: edges that keep the distance
            return
        exact = longest is None and all(_DEFAULTS.fullmatch(each) for each in more if isinstance(each, str))
        settings: dict[str, Any] = {
            "angle": min(float(angle or 90), 90.0),
            "metric": _METRICS.get(metric, "euclidean"),
            "length": (shortest or 0) * self._nm,
        }
        first, *second = (self._layers[each] for each in step.operands)
        if step.name in _ALONE:
            yield from _rules(_ALONE[step.name], value * self._nm, first, exact=exact, **settings)
            return
        for kind, own, other in zip(_DISTANCES[step.name], (first, *second), (*second, first), strict=True):
            if other is not None:
                yield from _rules(kind, value * self._nm, own, other, exact, **settings)

    def _relation(self, step: Step, name: str) -> Iterator[Reading]:
        first, second = (self._layers[each] for each in step.operands)
        assert first is not None and second is not None
        exact = not any(isinstance(each, int) and each > 1 for each in step.args[2:3])  # a least count
        for kind, own, other in zip(_RELATIONS[name], (first, second), (second, first), strict=True):
            # A grown layer that must not meet another, or leave it, is a rule of distance.
            distant = {"outside": "separation", "inside": "enclosed"}.get(kind)
            if own.grown > 0 and distant:
                yield from _rules(distant, own.grown, replace(own, grown=0), other, exact)
            if kind:
                yield from _rules(kind, 0, replace(own, grown=0), other, exact and not own.grown < 0)

    def _filter(self, step: Step, name: str) -> Iterator[Reading]:
        """A step on markers."""
        second = self._layers[step.operands[1]] if len(step.operands) == 2 else None
        least, *rest = step.args[1:] or (None,)
        redrawn = _REDRAWN.fullmatch(name) or is_merge(step) or (name in ("size", "sized") and least >= 0)
        # Most other steps on a difference of layers check that as a layer, and not as markers.
        if self._layers[step.operands[0]] and not (redrawn or name == "with_area" or name in _PLACES):
            return
        for each in self.readings(step.operands[0]):
            rule = None
            if redrawn or (name == "with_area" and step.args[1:] == (0, True)):
                rule = each.rule
            elif name == "with_area" and rest == [None, False] and isinstance(each.rule, EdgeRule):
                rule = replace(each.rule, marker_area=(least or 0) * self._nm**2)
            elif name in _PLACES and second and second.exact and not second.inverse:
                rule = _placed(each, _PLACES[name], second)
            yield replace(each, rule=rule) if rule else replace(each, filtered=True)


def _below(step: Step) -> int:
    """The area below which a filter takes all polygons, or 0."""
    match step.args[1:]:
        case (None | 0, int(most), False) | (int(most), None, True):
            return most
    return 0


def _placed(reading: Reading, key: str, places: Expression) -> Rule | None:
    known = getattr(reading.rule, key)
    if reading.layer in places.labels or (key == "near" and (known or not places.text)):
        return None
    settings: dict[str, Any] = {key: combined(known, "|", places.whole)}
    return replace(reading.rule, **settings)


def _rules(
    kind: str,
    value: float,
    on: Expression | None,
    other: Expression | None = None,
    exact: bool = True,
    **settings: Any,
) -> Iterator[Reading]:
    """The rule, for each drawn layer in `on`."""
    if on is None or (other is not None and (other.inverse or not other.text)):
        return
    exact = exact and on.exact and not on.grown and (other is None or other.exact)
    if on.inverse:
        kind = _INVERSE.get(kind, "")
    value += on.grown * {
        "width": -2,
        "space": 2,
        "notch": 2,
        "isolation": 2,
        "separation": 1,
        "enclosed": 1,
    }.get(kind, 0)
    for label in on.labels:
        if other is not None:
            settings["other"] = owned(other.whole, label)
        text, filtered = owned(on.text, label), not exact
        # No expression sizes `self`. Without the sizing it is like the deck's.
        if re.search(r"sized\(", text) and not _valid(text):
            text, filtered = (
                re.sub(r"sized\(|, -?[\d.e+]+\)", lambda m: "(" if m[0][0] == "s" else ")", text),
                True,
            )
        with suppress(InputError):  # such as a rule between a layer and a part of itself
            yield Reading(label, rule_of(kind, float(f"{value:.12g}"), on=text, **settings), filtered)


def _valid(text: str) -> bool:
    with suppress(InputError):
        return SELF in names_in(text)
    return False
