"""Rules between the layer and another, which stays as it is.

Each comes down to one fact: the layer's material, or else its void, must keep `value` away from an obstacle.
"""

from dataclasses import dataclass
from typing import ClassVar

import klayout.db as db

from ...errors import InputError
from ..barrier import Barrier
from ..layer import Layer
from ..rule import LAYER, Rule, setting
from .pairs import EdgeRule


@dataclass(frozen=True)
class Between(Rule):
    """
    Attributes:
        bars_material: Whether it is the material that must keep away, and not the void.
        from_outside: Whether the obstacle is all that lies outside the other layer, and not that layer.
    """

    other: str = setting("", LAYER, "with {}")

    bars_material: ClassVar[bool] = True
    from_outside: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.other:
            raise InputError(f"The rule '{self.name}' needs another layer. Give one, such as other = 5/0.")

    def plain(self) -> None:
        return None

    def barrier(self, layer: Layer, around: db.Region) -> Barrier | None:
        other = layer.other(self.other)
        if other.is_empty():
            return None
        return Barrier(other, self.from_outside, int(self.value), self.bars_material, around)


@dataclass(frozen=True)
class Separation(Between, EdgeRule):
    name = "separation"

    def suspects(self, layer: Layer) -> db.EdgePairs:
        other = layer.other(self.other)
        return self.large(self._at(layer, other).separation_check(other, *self.arguments))

    def _at(self, layer: Layer, other: db.Region) -> db.Region:
        """The polygons that may come near the other layer's edges. On a chip they are few."""
        if other.is_empty():
            return other
        return layer.merged.interacting(other.edges().extents(2 * int(self.value)))


class Enclosed(Separation):
    """The other layer reaches `value` beyond this one."""

    name, from_outside = "enclosed", True

    def suspects(self, layer: Layer) -> db.EdgePairs:
        other = layer.other(self.other)
        return self.large(other.enclosing_check(self._at(layer, other), *self.arguments))


class Enclosing(Separation):
    """This layer reaches `value` beyond the other."""

    name, bars_material = "enclosing", False

    def suspects(self, layer: Layer) -> db.EdgePairs:
        other = layer.other(self.other)
        return self.large(self._at(layer, other).enclosing_check(other, *self.arguments))


class Inside(Between):
    """No material lies outside the other layer."""

    name, unit, from_outside = "inside", "", True

    def suspects(self, layer: Layer) -> db.Region:
        return layer.merged - layer.other(self.other)


class Meets(Inside):
    """No polygon lies wholly outside the other layer, as decks ask of a floor plan."""

    name = "meets"

    def suspects(self, layer: Layer) -> db.Region:
        return layer.merged.outside(layer.other(self.other))


class Outside(Between):
    """No material overlaps the other layer."""

    name, unit = "outside", ""

    def suspects(self, layer: Layer) -> db.Region:
        return layer.merged & layer.other(self.other)


class Covers(Between):
    """All of the other layer lies on material."""

    name, unit, bars_material = "covers", "", False

    def suspects(self, layer: Layer) -> db.Region:
        return layer.other(self.other) - layer.merged
