"""One module for each kind of rule. `drc.rule.Rule` is what they have in common."""

from .area import Area, HoleArea
from .grid import Grid
from .space import Space
from .width import Width

__all__ = ["Area", "Grid", "HoleArea", "Space", "Width"]
