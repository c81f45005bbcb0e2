"""As much of a rule set as the dialog shows, as the backend reads it."""

import os
from pathlib import Path
from typing import Any, Dict, List, NamedTuple, Optional

import pya

from . import snapshot
from .backend import Backend, BackendJob, json_object
from .process import Steps
from .request import Request, deck_arguments, is_deck


class LayerRules(NamedTuple):
    """The distances for one layer, in nm. 0 means that there is no such rule."""

    layer: str
    width: float
    space: float


class RuleSet(NamedTuple):
    layers: List[LayerRules]
    pins: Optional[str]

    def for_layer(self, layer: str) -> LayerRules:
        """The rules of that layer, or else of one with its number, such as its source, or else the first."""
        number = layer.partition("/")[0]
        return min(
            self.layers, key=lambda rules: (rules.layer != layer, rules.layer.partition("/")[0] != number)
        )

    def stood_for(self, layer: str) -> str:
        """The layer with rules whose result this one may be, as 1/100 is of 1/0. Or else, itself."""
        known = self.for_layer(layer).layer
        return known if known.partition("/")[0] == layer.partition("/")[0] else layer

    def inputs(self, request: Request, layout: pya.Layout) -> List[str]:
        """The layers that a run may read. A deck or a rule file can name any."""
        if request.decks() or os.path.isabs(request.rules):
            return snapshot.numbered_layers(layout)
        return list(filter(None, [request.layer, request.keep_layer, self.pins]))


def technology_decks(layout: pya.Layout) -> List[str]:
    """The decks of the layout's technology: those that KLayout lists in its DRC menu."""
    technology = layout.technology()
    folder = technology and technology.base_path()
    if not folder:
        return []
    decks = [path for path in Path(folder, "drc").glob("**/*") if path.suffix in (".lydrc", ".drc")]
    return [str(path) for path in sorted(decks, key=lambda p: (len(p.parts), p.suffix != ".lydrc", p))]


def load(
    found: Backend, name_or_path: str = "", variables: str = "", copy: Optional[Path] = None
) -> Steps[Dict[str, RuleSet]]:
    """That rule set under that name, or else all the built-in ones under theirs, the default first.

    Args:
        variables: For a deck.
        copy: Where to write the rule set as a rule file.
    """
    arguments = ["rules", "--json", *filter(None, [name_or_path]), *([f"--output={copy}"] if copy else [])]
    if is_deck(name_or_path):
        job = BackendJob(f"Reading {Path(name_or_path).name}", found, arguments + deck_arguments(variables))
    else:
        job = BackendJob("Starting the backend", found, arguments)
    yield job
    listing = next((entry for entry in map(json_object, job.lines) if "rule_sets" in entry), None)
    if listing is None:
        raise job.problem()
    return {name_or_path or entry["name"]: _rule_set(entry) for entry in listing["rule_sets"]}


def _rule_set(entry: Dict[str, Any]) -> RuleSet:
    layers = [
        LayerRules(rules["layer"], rules["width"] or 0, rules["space"] or 0) for rules in entry["layers"]
    ]
    return RuleSet(layers, entry["pin_layer"])
