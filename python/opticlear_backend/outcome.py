"""What a legalization step hands back, before the verdict."""

from dataclasses import dataclass

import klayout.db as db


@dataclass(frozen=True)
class EngineFigures:
    """What the engine achieved by itself. Figures of several windows add up.

    Attributes:
        residual_nm2: The area where the engine's own mask differs from its opening or its closing.
        repaired_nm2: The area by which the polish and the repair loop then changed the engine's outline.
    """

    residual_nm2: float = 0.0
    repaired_nm2: float = 0.0

    def __add__(self, other: "EngineFigures") -> "EngineFigures":
        return EngineFigures(self.residual_nm2 + other.residual_nm2, self.repaired_nm2 + other.repaired_nm2)


@dataclass(frozen=True)
class Outcome:
    """A merged region, and how it was reached. Only a check can say that it is clean.

    Attributes:
        symmetry: The names of the symmetries that were held.
        stuck: Whether the solver got stuck anywhere, so that violations may be left.
        repeated: Whether the copies of a motif were given one patch.
    """

    region: db.Region
    engine: EngineFigures = EngineFigures()
    symmetry: tuple[str, ...] = ()
    stuck: bool = False
    repeated: bool = False
