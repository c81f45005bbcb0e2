"""`opticlear rules`: what a rule set holds, and what a run does about each check of a deck."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..geometry.layers import layer_label
from ..io.atomic import check_writable, same_file, write_text
from ..reports.wording import describe_rules
from ..rule_files import RuleSet, Use, built_in, is_deck
from ..rule_files.ini import text_of
from ..rule_files.rule_set import has_width_or_space
from ..rules import as_json
from .console import say
from .parser import DEFAULT_RULES
from .request import rule_set_of

_USES = {
    Use.ALWAYS: "",
    Use.OFFENDING: ", if it draws the offending edges",
    Use.NAMED: ", only with --layer",
}


def list_rules(arguments: Namespace) -> None:
    name, output = arguments.rules, arguments.output
    if output is not None:
        if name is None:
            raise InputError("-o writes one rule set. Name it, as in: opticlear rules ebeam -o mine.ini")
        if same_file(output, name) or is_deck(output):
            raise InputError(f"-o {output} is no name for a new rule file. Give another, such as rules.ini.")
        check_writable(output)
    names = [name] if name is not None else sorted(built_in(), key=lambda name: name != DEFAULT_RULES)
    rule_sets = [rule_set_of(arguments, name) for name in names]
    lines = [line for rule_set in rule_sets for line in _lines(rule_set)]
    if output is not None:
        write_text(output, text_of(rule_sets[0], _remarks(rule_sets[0])))
        lines.append(f"Wrote {output}.")
    record = {"version": 1, "rule_sets": list(map(_entry, rule_sets))}
    say(json.dumps(record) if arguments.json else "\n".join(lines), sys.stdout)


def _entry(rule_set: RuleSet) -> dict[str, Any]:
    layers = [
        {"name": each.name, "layer": layer_label(each.layer), **as_json(each.rules), "use": each.use.value}
        for each in rule_set.layers
    ]
    pins = None if rule_set.pins is None else layer_label(rule_set.pins)
    entry = {"name": rule_set.name, "pin_layer": pins, "layers": layers}
    return entry if rule_set.deck is None else {**entry, "checks": list(_checks(rule_set))}


def _checks(rule_set: RuleSet) -> Iterator[dict[str, Any]]:
    if rule_set.deck is None:
        return
    from ..rule_files.decks import treatment

    for check in rule_set.deck.checks:
        how, readings = treatment(check, rule_set)
        yield {
            "name": check.name,
            "description": check.description,
            "place": check.place,
            "treatment": how,
            "layers": sorted(check.layers),
            "rules": [
                {"layer": each.layer, "text": each.rule.describe(), "filtered": each.filtered}
                for each in readings
            ],
        }


def _lines(rule_set: RuleSet) -> Iterator[str]:
    yield (
        rule_set.name if rule_set.pins is None else f"{rule_set.name} (pins on {layer_label(rule_set.pins)})"
    )
    if rule_set.deck is None:
        for each in rule_set.layers:
            yield f"  {each.name} {layer_label(each.layer)}{_USES[each.use]}: {describe_rules(each.rules)}"
        return
    checks = list(_checks(rule_set))
    column = min(28, max(len(check["name"]) for check in checks))
    for check in checks:
        how = "only verified" if check["treatment"] == "verified" else check["treatment"]
        yield f"  {how:<15}{' '.join(check['name'].split()):<{column}}  {_meaning(check)}"
    drawn = [each for each in rule_set.layers if has_width_or_space(each.rules)]
    for use, phrase in _USES.items():
        if labels := [layer_label(each.layer) for each in drawn if each.use is use]:
            yield f"Layers to repair{phrase.replace('it draws', 'they draw')}: {', '.join(labels)}"


def _meaning(check: dict[str, Any]) -> str:
    rules = (
        f"{rule['layer']}: {rule['text']}{', where the deck reports it' if rule['filtered'] else ''}"
        for rule in check["rules"]
    )
    return "; ".join(rules) or f"a check of its own, at {check['place']}"


def _remarks(rule_set: RuleSet) -> Iterator[str]:
    yield f"The rules of {Path(rule_set.name).name}. Lengths are in nm and angles in degrees."
    if rule_set.deck is not None and rule_set.deck.asks:
        yield "The deck looks at which layers a layout has. These are its rules for one that has them all."
    for check in _checks(rule_set):
        if not check["rules"]:
            yield f"Only the deck itself checks: {check['name']} ({check['place']})"
