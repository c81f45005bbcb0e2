"""The levels of effort. A place that stays stuck is tried again one level up."""

from typing import NamedTuple

from ..drc import GridRules


class Level(NamedTuple):
    """Lengths are in rule distances."""

    reach: int  # how far from its markers a window's patch can change the outline
    zone: float  # around a conflict, in which vertices may move
    graft: float  # around a conflict, that the engine redraws
    disc: float  # the engine's; the first is just enough to settle the topology
    brush: float  # the side of the square that is painted over a conflict
    urgency: int  # multiplies the price of a violation
    motifs: bool  # whether the copies of a conflict still share one patch
    spare: bool  # whether a conflict that cutting an edge hides gets a margin, which costs area


LEVELS = (
    Level(3, 0.9, 0.6, 1.08, 0.75, 1, True, False),
    Level(5, 1.5, 1.1, 1.33, 1.15, 8, True, False),
    Level(7, 2.1, 1.6, 1.58, 1.55, 64, False, True),
    Level(9, 2.7, 2.1, 1.83, 1.95, 512, False, True),
    Level(9, 3.3, 2.6, 2.08, 2.35, 4096, False, True),
)
MAX_EFFORT = 3  # of a window; only a conflict within one goes higher


def reach(rules: GridRules, effort: int) -> int:
    return LEVELS[effort].reach * rules.distance


def margin(rules: GridRules, effort: int) -> int:
    """How far beyond its markers a window's box must extend: the reach, and the context around that."""
    return reach(rules, effort) + 2 * rules.distance
