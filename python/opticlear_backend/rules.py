"""Design rules in nanometres, and their one conversion to database units."""

import math
from dataclasses import dataclass, fields
from numbers import Real

from .errors import InputError

_NOISE = 1e-6  # a database unit can read as 0.0010000000000000002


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
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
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

    def on_grid(self, dbu: float) -> "GridRules":
        """Convert to database units of `dbu` µm, rounding towards the stricter rule."""
        if isinstance(dbu, bool) or not isinstance(dbu, Real) or not 0 < dbu < math.inf:
            raise InputError(f"The database unit is {dbu!r}. Give it in µm, such as 0.001.")
        nm = float(f"{dbu * 1000:.9g}")
        for name in ("width", "space"):
            if getattr(self, name) - self.tolerance < nm:
                raise InputError(
                    f"The rule '{name}' is {getattr(self, name):g} nm, below the layout's database unit "
                    f"of {nm:g} nm. Rules are in nm, not µm: give 70 for 0.07 µm."
                )
        steps = self.grid / nm
        if steps > 1 and abs(steps - round(steps)) > _NOISE:
            raise InputError(
                f"The rule 'grid' is {self.grid:g} nm. Give a multiple of the database unit, {nm:g} nm."
            )
        return GridRules(
            width=math.ceil((self.width - self.tolerance) / nm - _NOISE),
            space=math.ceil((self.space - self.tolerance) / nm - _NOISE),
            angle=float(self.angle),
            min_area=math.ceil(self.min_area / nm**2 - _NOISE),
            min_hole_area=math.ceil(self.min_hole_area / nm**2 - _NOISE),
            grid=max(1, round(steps)),
            nm=nm,
        )


@dataclass(frozen=True)
class GridRules:
    """Rules in database units of `nm` nanometres each, with the tolerance already taken off."""

    width: int
    space: int
    angle: float = 80.0
    min_area: int = 0
    min_hole_area: int = 0
    grid: int = 1
    nm: float = 1.0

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
