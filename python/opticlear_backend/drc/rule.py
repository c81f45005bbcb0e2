"""What every kind of rule can do, and a layer's rules in database units."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import klayout.db as db

from .layer import Layer

Found = db.EdgePairs | db.Region
Self = TypeVar("Self", bound="Rule")

NOISE = 1e-6  # a database unit can read as 0.0010000000000000002


@dataclass(frozen=True)
class Rule:
    """One check of one layer. Its lengths are in nm as a user writes it, and in database units once `scaled`.

    Attributes:
        name: What reports call it.
        power: 1 if `value` is a length, and 2 if it is an area.
        certain: Whether each of its `suspects` is one that KLayout reports, in some way of checking.
    """

    value: float

    name: ClassVar[str]
    power: ClassVar[int] = 1
    certain: ClassVar[bool] = True

    def scaled(self: Self, unit: float, spare: int = 0) -> Self:
        """With `spare` added, in a unit of `unit` times the present one, rounded to the stricter side."""
        value = (self.value ** (1 / self.power) + spare) ** self.power if spare else self.value
        return replace(self, value=math.ceil(value / unit**self.power - NOISE))

    def suspects(self, layer: Layer) -> Found:
        """All that KLayout could report on the merged layer, found quickly."""
        raise NotImplementedError

    def reports(self, layer: Layer, rough: bool) -> Found:
        """What KLayout reports on the merged layer. With `rough`, the suspects do if they are far quicker."""
        return self.suspects(layer)

    def other_reports(self, layer: Layer) -> Iterator[db.EdgePairs]:
        """What other versions of KLayout report, and what it reports on the shapes as drawn."""
        yield from ()

    def hold(self, rules: "GridRules") -> "GridRules":
        """Add what the solver must hold."""
        return rules

    def describe(self) -> str:
        return f"{self.name} {self.value:.10g} {self.unit}"

    @property
    def unit(self) -> str:
        return "nm" if self.power == 1 else "nm²"


@dataclass(frozen=True)
class PairRule(Rule):
    """Facing edges that meet at less than `angle` degrees must be `value` apart."""

    angle: float = 90.0

    def scaled(self, unit: float, spare: int = 0) -> "PairRule":
        """Rounding that shifts an edge by `spare` commonly turns it too, by up to 4°."""
        angle = max(self.angle, min(self.angle + 4.0, 86.0)) if spare else float(self.angle)
        return replace(super().scaled(unit, spare), angle=angle)

    @property
    def arguments(self) -> tuple[int, bool, db.Metrics, float]:
        """As KLayout's checks take them."""
        return int(self.value), False, db.Metrics.Euclidian, self.angle


@dataclass(frozen=True)
class GridRules:
    """A layer's `checks` in database units of `nm` nanometres each, and what they ask the solver to hold."""

    checks: tuple[Rule, ...]
    nm: float
    width: int = 0
    space: int = 0
    angle: float = 0.0
    min_area: int = 0
    min_hole_area: int = 0
    grid: int = 1

    @classmethod
    def of(cls, checks: Iterable[Rule], nm: float) -> "GridRules":
        rules = cls(tuple(checks), nm)
        for rule in rules.checks:
            rules = rule.hold(rules)
        return rules

    def scaled(self, scale: float, spare: int = 0) -> "GridRules":
        """The rules in a cell that is magnified by `scale`, with `spare` units for rounding outside it."""
        if scale == 1 and not spare:
            return self
        return self.of((rule.scaled(scale, spare) for rule in self.checks), self.nm * scale)

    @property
    def distance(self) -> int:
        """How far apart two edges can be and still interact."""
        return max(self.width, self.space)

    def to_dbu(self, nanometres: float) -> float:
        return nanometres / self.nm

    def to_nm(self, length: float) -> float:
        return length * self.nm

    def to_nm2(self, area: float) -> float:
        return area * self.nm**2
