"""As much of a rule set as the dialog shows, as the backend reads it."""

from typing import Any, Dict, List, NamedTuple, Optional

from . import backend
from .backend import Backend
from .process import Job, Steps


class LayerRules(NamedTuple):
    """The distances for one layer, in nm."""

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


def load(found: Backend, name_or_path: Optional[str] = None) -> Steps[Dict[str, RuleSet]]:
    """That rule set under that name, or else all the built-in ones under theirs, the default first."""
    job = Job("Starting the backend", found.command("rules", "--json", *filter(None, [name_or_path])))
    yield job
    listing = next((entry for entry in map(backend.json_object, job.lines) if "rule_sets" in entry), None)
    if listing is None:
        raise backend.refusal(job) or backend.broken(found, job)
    return {name_or_path or entry["name"]: _rule_set(entry) for entry in listing["rule_sets"]}


def _rule_set(entry: Dict[str, Any]) -> RuleSet:
    layers = [LayerRules(rules["layer"], rules["width"], rules["space"]) for rules in entry["layers"]]
    return RuleSet(layers, entry["pin_layer"])
