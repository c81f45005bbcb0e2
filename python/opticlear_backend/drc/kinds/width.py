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
        if self not in layer.memo:
            layer.memo[self] = self.large(layer.merged.width_check(*self.arguments, shielded=False))
        return layer.memo[self]

    def reports(self, layer: Layer, rough: bool) -> db.EdgePairs:
        if self in layer.memo and layer.memo[self].is_empty():  # shielding only takes reports away
            return layer.memo[self]
        return self.large(layer.merged.width_check(*self.arguments))

    def other_reports(self, layer: Layer) -> Iterator[db.EdgePairs]:
        yield self.suspects(layer)

    def plain(self) -> Rule:
        return Width(self.value, angle=self.angle)

    def hold(self, rules: GridRules) -> GridRules:
        return replace(rules, width=int(self.value), width_angle=self.angle)
