"""A foundry's rules, by layer."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import TYPE_CHECKING

import klayout.db as db

from ..drc import Rule
from ..drc.kinds import Space, Width
from ..errors import InputError
from ..geometry.layers import layer_label
from ..rules import Rules, each_rule

if TYPE_CHECKING:
    from ..drc.deck.checks import ReadDeck


def has_width_or_space(rules: Rules) -> bool:
    """A layer without either, such as a floor plan, is only the context of others."""
    return any(isinstance(rule, Width | Space) for rule in each_rule(rules))


class Use(str, Enum):
    """When a run that names no layer works on this one."""

    ALWAYS = "always"
    OFFENDING = "offending"  # if it is this layer that draws the offending edges of a derived layer
    NAMED = "named"  # never


@dataclass(frozen=True)
class LayerRules:
    """
    Attributes:
        filtered: Those of `rules.more` that count only where the rule set's deck has markers.
    """

    name: str
    layer: db.LayerInfo
    rules: Rules
    use: Use = Use.ALWAYS
    filtered: tuple[Rule, ...] = ()

    @property
    def title(self) -> str:
        label = layer_label(self.layer)
        return label if self.name == label else f"{label} ({self.name})"


@dataclass(frozen=True)
class RuleSet:
    """Rules by layer in the file's order, the layer with the pins, and the deck that they come from."""

    name: str
    layers: tuple[LayerRules, ...]
    pins: db.LayerInfo | None = None
    deck: "ReadDeck | None" = None

    def for_layer(self, layer: db.LayerInfo, fallback: bool = False) -> LayerRules:
        """A layer's rules. Another layer takes the first's, with `fallback` or in a file of one layer."""
        label = layer_label(layer)
        for entry in self.layers:
            if layer_label(entry.layer) == label:
                return entry
        if (len(self.layers) > 1 or self.deck is not None) and not fallback:
            known = ", ".join(entry.title for entry in self.layers)
            raise InputError(
                f"The rule set {self.name} has no rules for layer {label}. "
                f"Choose one of {known}, or give both --width and --space."
            )
        first = self.layers[0].rules
        return LayerRules(label, layer, first if self.deck is None else replace(first, more=()))
