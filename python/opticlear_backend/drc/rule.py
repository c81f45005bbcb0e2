"""What every kind of rule can do, and a layer's rules in database units."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, TypeVar

import klayout.db as db

from ..errors import InputError, is_finite
from .barrier import Barrier
from .derived import SELF, names_in, sizing_in
from .layer import Layer

Found = db.EdgePairs | db.Region
Self = TypeVar("Self", bound="Rule")

NOISE = 1e-6  # a database unit can read as 0.0010000000000000002
LAYER, WORD = "layer", "word"  # the units of settings that are not numbers
POWERS = {"nm": 1, "nm²": 2}


def setting(default: object, unit: str, phrase: str) -> Any:
    """A field of a rule. Rule files, scaling and reports all follow from its unit and its phrase."""
    return field(default=default, kw_only=True, metadata={"unit": unit, "phrase": phrase})


@dataclass(frozen=True)
class Rule:
    """One check of one layer. Its lengths are in nm as a user writes it, and in database units once `scaled`.

    Attributes:
        name: What rule files and reports call it.
        unit: That of `value`, or "" if the kind has no value.
        certain: Whether each of its `suspects` is one that KLayout reports, in some way of checking.
        on: The derived layer that it checks: see `derived`.
        near, waived: Only reports that touch the first of these layers count, and none that touch the second.
    """

    value: float = 0
    on: str = setting(SELF, LAYER, "on {}")
    near: str = setting("", LAYER, "only at {}")
    waived: str = setting("", LAYER, "waived at {}")

    name: ClassVar[str]
    unit: ClassVar[str] = "nm"
    certain: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for key, unit in self.units().items():
            value = getattr(self, key)
            text = unit in (LAYER, WORD)
            if not (isinstance(value, str) if text else is_finite(value) and value >= 0):
                wanted = f"a {unit}, as text" if text else f"a number in {unit} that is not negative"
                raise InputError(f"The rule '{self.name}' has {key} = {value!r}. Give {wanted}.")
            if unit == LAYER and (SELF in names_in(value)) != (key == "on"):
                need = "must" if key == "on" else "must not"
                raise InputError(f"The rule '{self.name}' has {key} = {value!r}, which {need} read 'self'.")
        if bool(self.value) != bool(self.unit):
            remedy = f"Give one above 0, in {self.unit}" if self.unit else "It takes none"
            raise InputError(f"The rule '{self.name}' has the value {self.value!r}. {remedy}.")

    @classmethod
    def units(cls) -> dict[str, str]:
        """The keys that write a rule of this kind, each with its unit."""
        units = {each.name: each.metadata.get("unit", cls.unit) for each in fields(cls)}
        return {key: unit for key, unit in units.items() if unit}

    def settings(self) -> dict[str, Any]:
        """The keys that differ from their defaults."""
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}

    @property
    def layers(self) -> set[str]:
        """The labels of the other layers that it reads."""
        expressions = (getattr(self, key) for key, unit in self.units().items() if unit == LAYER)
        return set().union(*map(names_in, expressions)) - {SELF}

    def scaled(self: Self, unit: float, spare: int = 0) -> Self:
        """With `spare` added, in a unit of `unit` times the present one, rounded to the stricter side."""
        powers = {key: POWERS[own] for key, own in self.units().items() if own in POWERS}
        values = {key: getattr(self, key) for key in powers}
        if spare and self.value:
            values["value"] = (self.value ** (1 / powers["value"]) + spare) ** powers["value"]
        scaled: dict[str, Any] = {key: math.ceil(values[key] / unit ** powers[key] - NOISE) for key in powers}
        scaled["value"] = max(1, scaled["value"]) if self.value else 0
        return replace(self, **scaled)

    def suspects(self, layer: Layer) -> Found:
        """All that KLayout could report on the merged layer, found quickly."""
        raise NotImplementedError

    def reports(self, layer: Layer, rough: bool) -> Found:
        """What KLayout reports on the merged layer. With `rough`, the suspects do if they are far quicker."""
        return self.suspects(layer)

    def other_reports(self, layer: Layer) -> Iterator[db.EdgePairs]:
        """What other versions of KLayout report, and what it reports on the shapes as drawn."""
        yield from ()

    def plain(self) -> "Rule | None":
        """The rule without conditions or other layers that implies this one, for the solver to hold."""
        return replace(self, on=SELF, near="", waived="")

    def cure(self, turn: int, grid: int) -> "Rule":
        """The plain rule to repair a violation by, after `turn` repairs that have not lasted."""
        plain = self.plain()
        assert plain is not None
        return plain.scaled(1, max(0, turn - 1) * grid)

    def context(self, layer: Layer) -> dict[str, db.Region]:
        """What it reads off the whole layer, as further layers."""
        return {}

    def reach(self, nm: float) -> int:
        """How far from a place other layers can matter, once it is scaled."""
        sized = sum(sizing_in(getattr(self, key)) for key, unit in self.units().items() if unit == LAYER)
        return math.ceil(2 * self.value ** (1 / POWERS.get(self.unit, 1)) + 2 * sized / nm)

    def settled(self, layer: Layer) -> "tuple[Rule, db.Region]":
        """The rule for the repair of this very layer, and an area that it needs kept."""
        return self, db.Region()

    def barrier(self, layer: Layer, around: db.Region) -> Barrier | None:
        """For a rule between layers, the ground that it bars."""
        return None

    def hold(self, rules: "GridRules") -> "GridRules":
        """Add what the solver must hold for a `plain` rule."""
        return rules

    def describe(self) -> str:
        """For a rule in nm."""
        head = f"{self.name} {self.value:.10g} {self.unit}" if self.unit else self.name
        given = [
            (f, self.settings()[f.name]) for f in fields(self) if f.metadata and f.name in self.settings()
        ]
        phrases = [f.metadata["phrase"].format(value) for f, value in reversed(given)]
        return " ".join([head, *phrases])


@dataclass(frozen=True)
class GridRules:
    """A layer's rules in database units of `nm` nanometres each, and what they ask the solver to hold.

    Attributes:
        checks: The rules that the solver holds everywhere. They need no other layer, so a cell is checked
            and repaired once for all its placements.
        further: The others, which are repaired where they are broken: see `repair.further`.
        width_angle, space_angle: 0 if there is no such rule. Its distance then only sets the scale.
    """

    checks: tuple[Rule, ...]
    nm: float
    further: tuple[Rule, ...] = ()
    width: int = 0
    space: int = 0
    width_angle: float = 0.0
    space_angle: float = 0.0
    min_area: int = 0
    min_hole_area: int = 0
    min_radius: int = 0
    grid: int = 1
    snap: bool = False

    @classmethod
    def of(cls, rules: Iterable[Rule], nm: float) -> "GridRules":
        """The solver takes the first plain rule of each kind."""
        checks: dict[type, Rule] = {}
        further = []
        for rule in dict.fromkeys(rules):
            if rule.plain() != rule or checks.setdefault(type(rule), rule) is not rule:
                further.append(rule)
        held = cls(tuple(checks.values()), nm, tuple(further))
        everywhere = [rule for rule in further if rule.plain() is None]  # such as a grid for all vertices
        for rule in (*held.checks, *everywhere):
            held = rule.hold(held)
        lengths = [rule.value for rule in further if hasattr(rule, "angle") and rule.plain() is not None]
        scale = int(
            held.width or held.space or min(lengths, default=0) or 2 * held.min_radius or max(4, 70 / nm)
        )
        return replace(held, width=held.width or scale, space=held.space or scale)

    def scaled(self, scale: float, spare: int = 0) -> "GridRules":
        """The checks in a cell that is magnified by `scale`, with `spare` units for rounding outside it."""
        if scale == 1 and not spare:
            return replace(self, further=())
        return self.of((rule.scaled(scale, spare) for rule in self.checks), self.nm * scale)

    @property
    def distance(self) -> int:
        """How far apart two edges can be and still interact."""
        return max(self.width, self.space, 2 * self.min_radius)

    @property
    def angle(self) -> float:
        return max(self.width_angle, self.space_angle)

    @property
    def layers(self) -> set[str]:
        """The labels of the other layers that the rules read."""
        return set().union(*(rule.layers for rule in self.further))

    def to_dbu(self, nanometres: float) -> float:
        return nanometres / self.nm

    def to_nm(self, length: float) -> float:
        return length * self.nm

    def to_nm2(self, area: float) -> float:
        return area * self.nm**2
