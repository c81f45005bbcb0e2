"""Design rules, KLayout's checks of them, and the revalidation of what those report."""

from .check import check, check_merged, suspects
from .kinds.grid import off_grid
from .revalidation import revalidate
from .rule import GridRules, Rule
from .violation import Violation

__all__ = ["GridRules", "Rule", "Violation", "check", "check_merged", "off_grid", "revalidate", "suspects"]
