"""Design rules in nanometres, and their one conversion to database units."""

from dataclasses import dataclass, fields, replace

from .drc import GridRules, Rule
from .drc.kinds import Area, Grid, HoleArea, OnGrid, Radius, Space, Width, rule_of
from .drc.rule import POWERS
from .errors import InputError, is_finite

_MAX_LENGTH = 1_000_000  # database units: coordinates or areas would overflow


@dataclass(frozen=True)
class Rules:
    """The rules for one layer.

    Two facing edges that meet at less than `angle` must be `width` apart through material and
    `space` apart through void.

    Attributes:
        width: Minimum width, in nm. None leaves the rule out.
        space: Minimum space, in nm. None leaves the rule out.
        angle: Edges that meet at this many degrees or more are not checked.
        tolerance: The foundry accepts widths and spaces that fall short by this much, in nm.
        min_area: Minimum area of an island, in nm². 0 turns the rule off.
        min_hole_area: Minimum area of a hole, in nm². 0 turns the rule off.
        grid: New vertices are placed on multiples of this, in nm. 0 means the database unit.
        min_radius: A disc of this radius, in nm, can roll along both sides of the outline. 0 turns it off.
        space_angle: The angle for space, if it is not that for width. 0 means `angle`.
        snap: Every vertex lies on the grid, the source's too.
        more: Rules of any kind. Add them by `with_rule`.
    """

    width: float | None
    space: float | None
    angle: float = 80.0
    tolerance: float = 0.0
    min_area: float = 0.0
    min_hole_area: float = 0.0
    grid: float = 0.0
    min_radius: float = 0.0
    space_angle: float = 0.0
    snap: bool = False
    more: tuple[Rule, ...] = ()

    def __post_init__(self) -> None:
        for name in NUMBERS:
            value = getattr(self, name)
            if value is None and name in ("width", "space"):
                continue
            if not is_finite(value):
                raise InputError(f"The rule '{name}' is {value!r}. Give a finite number.")
            if value < 0:
                raise InputError(f"The rule '{name}' is {value}. Give a number that is not negative.")
            if name in ("width", "space") and is_finite(self.tolerance) and value <= self.tolerance:
                raise InputError(
                    f"The rule '{name}' is {value} nm. "
                    f"Give a distance in nm above the tolerance ({self.tolerance:g} nm), such as 70."
                )
        for name, angle in (("angle", self.angle), ("space_angle", self.space_angle or 90)):
            if not 0 < angle <= 90:
                raise InputError(
                    f"The rule '{name}' is {angle}. Give degrees above 0 and up to 90, such as 80."
                )
        if self.snap and not self.grid:
            raise InputError("Snapping needs a grid. Give one in nm, such as --grid 5.")
        if not isinstance(self.more, tuple) or not all(isinstance(rule, Rule) for rule in self.more):
            raise InputError("'more' holds what is not a rule. Add rules with Rules.with_rule.")

    def with_rule(self, kind: str, value: float = 0, **settings: float | str) -> "Rules":
        """These rules and one more, with the keys of a rule file.

        >>> rules = Rules(70, 70).with_rule("separation", 200, other="5/0")
        """
        return replace(self, more=(*self.more, rule_of(kind, value, **settings)))

    def on_grid(self, dbu: float) -> GridRules:
        """Convert to database units of `dbu` µm, rounding towards the stricter rule."""
        if not is_finite(dbu) or dbu <= 0:
            raise InputError(f"The database unit is {dbu!r}. Give it in µm, such as 0.001.")
        nm, given = float(f"{dbu * 1000:.9g}"), each_rule(self)
        if not given:
            raise InputError("There is no rule to hold. Give a width and a space in nm, such as 70.")
        for rule in given:
            if isinstance(rule, Width | Space | Radius) and rule.value < nm:
                raise InputError(
                    f"The rule '{rule.name}' is {rule.value:g} nm, below the layout's database unit "
                    f"of {nm:g} nm. Rules are in nm, not µm: give 70 for 0.07 µm."
                )
            if rule.value > (_MAX_LENGTH * nm) ** POWERS.get(rule.unit, 1):
                raise InputError(
                    f"The rule '{rule.name}' is {rule.value:g} {rule.unit}, which is far too large. "
                    "Check its unit."
                )
        scaled = (rule.scaled(nm) for rule in given)
        return GridRules.of((rule for rule in scaled if not isinstance(rule, Grid) or rule.value > 1), nm)


NUMBERS = tuple(field.name for field in fields(Rules) if field.name not in ("snap", "more"))


def each_rule(rules: Rules) -> list[Rule]:
    """All that `rules` asks for, in nm and with the tolerance taken off."""
    pairs = (Width, rules.width, rules.angle), (Space, rules.space, rules.space_angle or rules.angle)
    others = (
        (Area, rules.min_area),
        (HoleArea, rules.min_hole_area),
        (Radius, rules.min_radius),
        (OnGrid if rules.snap else Grid, rules.grid),
    )
    return [
        *(kind(value - rules.tolerance, angle=angle) for kind, value, angle in pairs if value is not None),
        *(kind(value) for kind, value in others if value),
        *rules.more,
    ]


def as_json(rules: Rules) -> dict[str, object]:
    more = [{"rule": rule.name, **rule.settings()} for rule in rules.more]
    return {**{name: getattr(rules, name) for name in NUMBERS}, "snap": bool(rules.snap), "more": more}
