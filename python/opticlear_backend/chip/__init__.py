"""Check and legalize a cell with all that it places, at a cost that follows what is distinct in it."""

from .check import Verdict, check_cell
from .legalize import ChipOutcome, legalize_cell, write_flat
from .placed import Placed
from .rewrite import static_cell

__all__ = ["ChipOutcome", "Placed", "Verdict", "check_cell", "legalize_cell", "static_cell", "write_flat"]
