"""KLayout's verdict on a flat layer, at a cost that follows the violations."""

from collections.abc import Iterable
from functools import partial

import klayout.db as db

from ..aside import aside
from ..geometry.regions import Index
from .layer import Layer
from .rule import Found, GridRules, Rule
from .violation import Violation, violations_of


def suspects(merged: db.Region, rules: GridRules) -> dict[Rule, Found]:
    """For each rule that a merged region may break, all that some KLayout check could report."""
    layer = Layer(merged, is_merged=True, nm=rules.nm)
    return {rule: found for rule in rules.checks if not (found := rule.suspects(layer)).is_empty()}


def check_merged(merged: db.Region, rules: GridRules) -> list[Violation]:
    """The suspects as violations. It lists more than `check` counts."""
    return [each for rule, found in suspects(merged, rules).items() for each in violations_of(rule, found)]


def check(
    region: db.Region | Layer, rules: GridRules, everywhere: bool = False, rough: bool = False
) -> list[Violation]:
    """KLayout's raw reports on the merged layer or, if there are none, those of any other way to check it.

    The other ways are those of older versions, and the check of the shapes as drawn. So the list is empty
    only if all of them pass.

    Args:
        region: The layer, merged or not.
        everywhere: Always add the places that only the other ways flag. A caller that goes on to ignore
            some of the reports needs this.
        rough: Where many reports would be slow to count, list the suspects, which are some more.
    """
    layer = region if isinstance(region, Layer) else Layer(region, nm=rules.nm)
    likely = everywhere or not rough  # a rough check is of a layer that is expected to fail
    with aside(partial(_other_reports, layer, rules), layer.merged.each() if likely else ()) as other_reports:
        found = [each for rule in rules.checks for each in violations_of(rule, rule.reports(layer, rough))]
        for index, pairs in other_reports() if everywhere or not found else ():
            rule = rules.checks[index]
            known = Index((each.box for each in found if each.rule is rule), rules.distance // 2)
            found += violations_of(rule, db.EdgePairs([p for p in pairs if not known.touches(p.bbox())]))
    return found


def _other_reports(layer: Layer, rules: GridRules) -> list[tuple[int, list[db.EdgePair]]]:
    return [
        (index, list(map(db.EdgePair.dup, pairs.each())))
        for index, rule in enumerate(rules.checks)
        for pairs in rule.other_reports(layer)
    ]


def check_further(layer: Layer, rules: Iterable[Rule], thorough: bool = False) -> dict[Rule, Found]:
    """For each of some rules that is broken, its reports. With `thorough`, its suspects instead."""
    broken = {}
    for rule in rules:
        checked = layer.derived(rule.on)
        found = rule.suspects(checked) if thorough else rule.reports(checked, False)
        if rule.near:
            found = found.interacting(layer.other(rule.near))
        if rule.waived:
            found = found.not_interacting(layer.other(rule.waived))
        if not found.is_empty():
            broken[rule] = found
    return broken


def context_of(layer: Layer, rules: GridRules) -> dict[str, db.Region]:
    """What the repair of a part of the layer must know of the whole."""
    return {label: area for rule in rules.further for label, area in rule.context(layer).items()} | dict(
        layer.others
    )
