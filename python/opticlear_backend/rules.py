"""Design rules in nanometres, and their one conversion to database units."""

from dataclasses import dataclass, fields

from .drc import GridRules, Rule
from .drc.kinds import Area, Grid, HoleArea, Space, Width
from .errors import InputError, is_finite

_MAX_LENGTH = 1_000_000  # database units


@dataclass(frozen=True)
class Rules:
    """The rules for one layer.

    Two facing edges that meet at less than `angle` must be `width` apart through material and
    `space` apart through void.

    Attributes:
        width: Minimum width, in nm.
        space: Minimum space, in nm.
        angle: Edges that meet at this many degrees or more are not checked.
        tolerance: The foundry accepts widths and spaces that fall short by this much, in nm.
        min_area: Minimum area of an island, in nm². 0 turns the rule off.
        min_hole_area: Minimum area of a hole, in nm². 0 turns the rule off.
        grid: New vertices are placed on multiples of this, in nm. 0 means the database unit.
    """

    width: float
    space: float
    angle: float = 80.0
    tolerance: float = 0.0
    min_area: float = 0.0
    min_hole_area: float = 0.0
    grid: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not is_finite(value):
                raise InputError(f"The rule '{field.name}' is {value!r}. Give a finite number.")
            if value < 0:
                raise InputError(f"The rule '{field.name}' is {value}. Give a number that is not negative.")
        for name in ("width", "space"):
            if getattr(self, name) <= self.tolerance:
                raise InputError(
                    f"The rule '{name}' is {getattr(self, name)} nm. "
                    f"Give a distance in nm above the tolerance ({self.tolerance:g} nm), such as 70."
                )
        if not 0 < self.angle <= 90:
            raise InputError(
                f"The rule 'angle' is {self.angle}. Give degrees above 0 and up to 90, such as 80."
            )

    def on_grid(self, dbu: float) -> GridRules:
        """Convert to database units of `dbu` µm, rounding towards the stricter rule."""
        if not is_finite(dbu) or dbu <= 0:
            raise InputError(f"The database unit is {dbu!r}. Give it in µm, such as 0.001.")
        nm = float(f"{dbu * 1000:.9g}")
        for name in ("width", "space"):
            if getattr(self, name) - self.tolerance < nm:
                raise InputError(
                    f"The rule '{name}' is {getattr(self, name):g} nm, below the layout's database unit "
                    f"of {nm:g} nm. Rules are in nm, not µm: give 70 for 0.07 µm."
                )
        checks = [rule.scaled(nm) for rule in self._each()]
        for rule, given in zip(checks, self._each(), strict=True):
            if rule.value > _MAX_LENGTH**rule.power:  # coordinates or areas would overflow
                raise InputError(
                    f"The rule '{rule.name}' is {given.value:g} {rule.unit}, which is far too large. "
                    "Check its unit."
                )
        return GridRules.of((rule for rule in checks if rule != Grid(1)), nm)

    def _each(self) -> list[Rule]:
        pairs = [
            Width(self.width - self.tolerance, self.angle),
            Space(self.space - self.tolerance, self.angle),
        ]
        others = Area(self.min_area), HoleArea(self.min_hole_area), Grid(self.grid)
        return [*pairs, *(rule for rule in others if rule.value)]
