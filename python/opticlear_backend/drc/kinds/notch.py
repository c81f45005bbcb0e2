"""The two halves of the space rule: within one polygon, and between two."""

import klayout.db as db

from ..layer import Layer
from ..rule import Rule
from .pairs import EdgeRule
from .space import Space


class Notch(EdgeRule):
    name = "notch"

    def suspects(self, layer: Layer) -> db.EdgePairs:
        return self.large(layer.merged.notch_check(*self.arguments))

    def plain(self) -> Rule:
        return Space(self.value, angle=self.angle)


class Isolation(Notch):
    name = "isolation"

    def suspects(self, layer: Layer) -> db.EdgePairs:
        return self.large(layer.merged.isolated_check(*self.arguments))
