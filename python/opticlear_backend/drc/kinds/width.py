"""Minimum width: the distance between facing edges, through material."""

from collections.abc import Iterator
from dataclasses import replace

import klayout.db as db

from ..layer import Layer
from ..rule import GridRules, Rule
from .pairs import EdgeRule


class Width(EdgeRule):
    name = "width"

    def suspects(self, layer: Layer) -> db.EdgePairs:
        return self.large(layer.merged.width_check(*self.arguments, shielded=False))

    def reports(self, layer: Layer, rough: bool) -> db.EdgePairs:
        return self.large(layer.merged.width_check(*self.arguments))

    def other_reports(self, layer: Layer) -> Iterator[db.EdgePairs]:
        yield self.suspects(layer)

    def plain(self) -> Rule:
        return Width(self.value, angle=self.angle)

    def hold(self, rules: GridRules) -> GridRules:
        return replace(rules, width=int(self.value), width_angle=self.angle)
