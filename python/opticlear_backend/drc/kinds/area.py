"""Minimum area: of an island, and of a hole with any islands in it."""

from dataclasses import replace

import klayout.db as db

from ..layer import Layer
from ..rule import GridRules, Rule


class Area(Rule):
    name, unit = "area", "nm²"

    def suspects(self, layer: Layer) -> db.Region:
        return layer.merged.with_area(0, int(self.value), False)

    def hold(self, rules: GridRules) -> GridRules:
        return replace(rules, min_area=int(self.value))


class HoleArea(Rule):
    name, unit = "hole area", "nm²"

    def suspects(self, layer: Layer) -> db.Region:
        holes = layer.merged.holes()
        holes.merged_semantics = False  # or a hole in an island would vanish in the hole around that island
        return holes.with_area(0, int(self.value), False)

    def hold(self, rules: GridRules) -> GridRules:
        return replace(rules, min_hole_area=int(self.value))
