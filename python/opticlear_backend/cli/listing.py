"""`opticlear rules`: the numbers in a rule set."""

import json
import sys
from argparse import Namespace

from ..geometry.layers import layer_label
from ..reports.wording import describe_rules
from ..rule_files import built_in, load_rules
from ..rules import as_json as rules_as_json
from .console import say
from .parser import DEFAULT_RULES


def list_rules(arguments: Namespace) -> None:
    name, as_json = arguments.rules, arguments.json
    names = [name] if name is not None else sorted(built_in(), key=lambda name: name != DEFAULT_RULES)
    entries, lines = [], []
    for rule_set in map(load_rules, names):
        pins = None if rule_set.pins is None else layer_label(rule_set.pins)
        lines.append(f"{rule_set.name} (pins on {pins})" if pins else rule_set.name)
        layers = []
        for layer in rule_set.layers:
            layers.append(
                {"name": layer.name, "layer": layer_label(layer.layer), **rules_as_json(layer.rules)}
            )
            lines.append(f"  {layer.name} {layer_label(layer.layer)}: {describe_rules(layer.rules)}")
        entries.append({"name": rule_set.name, "pin_layer": pins, "layers": layers})
    say(json.dumps({"version": 1, "rule_sets": entries}) if as_json else "\n".join(lines), sys.stdout)
