"""What the user is asked before something could be lost."""

from typing import Dict, List, Optional

import pya

from .. import result, summary
from ..problem import Problem
from . import widgets

SKIP = "Skip Those Cells"

_NAMES_SHOWN = 20


class Consent:
    """Asks before shapes that are not an earlier result are replaced, and again only if they change."""

    def __init__(self) -> None:
        self._agreed: Dict[str, str] = {}

    def given(self, cell: pya.Cell, label: str) -> bool:
        if cell.is_proxy():
            raise Problem(
                f"{cell.name} is a PCell or library cell, which cannot hold the result. Legalize a cell that "
                "places it, or convert it with Edit > Cell > Convert Cell To Static."
            )
        foreign = result.foreign_shapes(cell, label)
        if foreign and foreign != self._agreed:
            text = (
                f"Layer {label} has shapes that OptiClear did not put there, or that were edited since, "
                f"in {summary.some_names(sorted(foreign))}.\n\n"
                "The result would replace all shapes on that layer."
            )
            if not widgets.ask("opticlear_overwrite", text, "Replace Them", "Keep Them"):
                return False
        self._agreed = foreign
        return True


def accepts_outdated(cell: pya.Cell) -> bool:
    text = (
        f"{cell.name} was edited while OptiClear ran. The result is for the cell as it was before.\n\n"
        "Discard it and run Legalize Region again to include your edits."
    )
    return widgets.ask("opticlear_outdated", text, "Add It Anyway", "Discard")


def about_library_cells(cells: List[pya.Cell], can_skip: bool) -> Optional[str]:
    """The answer, or None for Cancel."""
    names = [f"    {cell.display_title()}" for cell in cells]
    more = [f"    and {len(names) - _NAMES_SHOWN:,} more, in the details"] * (len(names) > _NAMES_SHOWN)
    text = "\n".join(
        ["The result changes these PCells or library cells:", "", *names[:_NAMES_SHOWN], *more, ""]
        + ["They would become plain copies, which no longer follow their library or their parameters."]
    )
    if can_skip:
        text += " If you skip them, the rest is solved again and applied, and their violations stay."
    answers = ["Make Plain Copies"] + [SKIP] * can_skip
    return widgets.choose("opticlear_library", text, answers, "Cancel", "\n".join(names) if more else "")
