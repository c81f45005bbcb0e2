"""What the rules between two facing edges of one layer have in common."""

import math
from dataclasses import dataclass, replace

import klayout.db as db

from ...errors import InputError
from ..rule import WORD, Rule, Self, setting

METRICS = {
    "euclidean": db.Metrics.Euclidian,
    "square": db.Metrics.Square,
    "projection": db.Metrics.Projection,
}


@dataclass(frozen=True)
class EdgeRule(Rule):
    """Facing edges that meet at less than `angle` degrees must be `value` apart.

    Attributes:
        length: Only edges that run along each other for at least this far count.
        marker_area: Only pairs with at least this area between them count.
    """

    metric: str = setting("euclidean", WORD, "by the {} metric")
    marker_area: float = setting(0, "nm²", "for markers of {:.10g} nm² or more")
    length: float = setting(0, "nm", "along {:.10g} nm or more")
    angle: float = setting(90.0, "degrees", "below {:g}°")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.angle <= 90:
            raise InputError(
                f"The rule '{self.name}' has the angle {self.angle}. Give over 0° and up to 90°."
            )
        if self.metric not in METRICS:
            raise InputError(f"The metric is {self.metric[:60]!r}. Give one of: {', '.join(METRICS)}.")

    def scaled(self: Self, unit: float, spare: int = 0) -> Self:
        """Rounding that shifts an edge by `spare` commonly turns it too, by up to 4°."""
        assert isinstance(self, EdgeRule)
        angle = max(self.angle, min(self.angle + 4.0, 86.0)) if spare else float(self.angle)
        return replace(Rule.scaled(self, unit, spare), angle=angle)

    def cure(self, turn: int, grid: int) -> Rule:
        """The square metric reaches further at a corner."""
        rule = super().cure(turn, grid)
        return replace(rule, value=math.ceil(rule.value * 2**0.5)) if self.metric == "square" else rule

    @property
    def arguments(self) -> tuple[int, bool, db.Metrics, float, int | None]:
        """As KLayout's checks take them."""
        return int(self.value), False, METRICS[self.metric], self.angle, int(self.length) or None

    def large(self, pairs: db.EdgePairs) -> db.EdgePairs:
        return pairs.with_area(0, int(self.marker_area), True) if self.marker_area else pairs
