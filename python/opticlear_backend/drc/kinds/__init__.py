"""One module for each kind of rule. `drc.rule.Rule` is what they have in common."""

from typing import Any

from ...errors import InputError
from ..rule import Rule
from .area import Area, HoleArea
from .between import Covers, Enclosed, Enclosing, Inside, Meets, Outside, Separation
from .grid import Grid, OnGrid
from .notch import Isolation, Notch
from .radius import Radius
from .space import Space
from .width import Width

_ALONE = Width, Space, Notch, Isolation, Area, HoleArea, Radius, Grid, OnGrid
_BETWEEN = Separation, Enclosed, Enclosing, Inside, Meets, Outside, Covers
KINDS: dict[str, type[Rule]] = {kind.name: kind for kind in (*_ALONE, *_BETWEEN)}


def rule_of(kind: str, value: float = 0, **settings: Any) -> Rule:
    """A rule as a user writes it."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"There is no kind of rule {kind!r:.60}. Give one of: {', '.join(KINDS)}.")
    for key in settings.keys() - KINDS[kind].units():
        raise InputError(f"The rule '{kind}' has no {key!r:.60}. It takes: {', '.join(KINDS[kind].units())}.")
    return KINDS[kind](value, **settings)
