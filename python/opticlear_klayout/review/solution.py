"""A finished run, with all that the review and Apply need."""

import os
import shlex
import subprocess
import sys
from itertools import islice
from typing import Any, Dict, List, NamedTuple, Optional

import pya

from .. import snapshot, store
from ..request import Request
from ..scope import Scope
from . import choices
from .choices import Step

_LISTED = 1000  # violations


class Task(NamedTuple):
    """What to legalize, and how.

    Attributes:
        layers: Those that the backend gets.
        area: The last one that was chosen. A request that takes no steps has no other.
    """

    request: Request
    layers: List[str]
    steps: List[Step]
    area: Scope

    def boxes(self) -> Optional[List[pya.DBox]]:
        """The areas that are repaired, or None for the whole cell."""
        return choices.areas(self.steps)

    def covers(self, violation: Dict[str, Any]) -> bool:
        """Whether a violation in the report touches one of those areas."""
        boxes = self.boxes()
        return boxes is None or any(box.touches(pya.DBox(*violation["box_um"])) for box in boxes)

    def batch_command(self, layout_path: str, cell_name: str, choices_path: str) -> str:
        """The macro's command line that takes the same steps on the layout before Apply."""
        stem, suffix = os.path.splitext(layout_path or "layout.gds")
        variables = [f"input={stem}{suffix}", f"output={stem}_legal.gds", f"cell={cell_name}"]
        variables += [argument[2:] for argument in self.request.legalize_arguments()]
        words = ["klayout", "-b", "-r", str(store.PACKAGE / "macros" / "legalize.lym")]
        for name, equals, value in (each.partition("=") for each in variables + [f"choices={choices_path}"]):
            words += ["-rd", name.replace("-", "_") + (equals + value or "=true")]
        return (
            subprocess.list2cmdline(words) if sys.platform == "win32" else " ".join(map(shlex.quote, words))
        )

    def skipping(self, cells: List[pya.Cell]) -> "Task":
        patterns = [self.request.skip_cells] + [_pattern(cell.name) for cell in cells]
        return self._replace(request=self.request._replace(skip_cells=" ".join(patterns).strip()))


def _pattern(name: str) -> str:
    """What matches a cell's name in an export. A comma or a semicolon would part two patterns."""
    special = {",": "?", ";": "?", "[": "[[]", "*": "[*]", "?": "[?]"}
    return "".join(special.get(letter, letter) for letter in snapshot.spelling(name))


class Row(NamedTuple):
    """One line of the review. Its box is in µm, and a violation has no area."""

    what: str
    area_nm2: Optional[float]
    box: pya.DBox
    notable: bool = True
    has_cures: bool = True


class Solution(NamedTuple):
    """What the backend made of a task.

    Attributes:
        source: The export that it read.
        result: That export, with the layer replaced.
        fingerprint: Of the export's file.
    """

    task: Task
    report: Dict[str, Any]
    source: pya.Layout
    result: pya.Layout
    fingerprint: str

    @property
    def is_draft(self) -> bool:
        """Whether a deck has yet to judge it."""
        return bool(self.task.request.decks()) and not self.report["deck"]

    def draws_as(self, other: "Solution") -> bool:
        return self.report["output"]["sha256"] == other.report["output"]["sha256"]

    def rows(self) -> List[Row]:
        """Changes of topology, the kept originals and the violations in the area, then the other changes."""
        layer = self.report["layers"][0]
        changes = [
            Row(change["what"], change["area_nm2"], pya.DBox(*change["box_um"]), change["topology"])
            for change in layer["changes"]
        ]
        kept = [Row("original kept", None, box) for box in choices.originals(self.task.steps)]
        left = [
            Row(_violation(each), None, pya.DBox(*each["box_um"]), has_cures=False)
            for each in islice(filter(self.task.covers, layer["violations"]), _LISTED)
        ]
        return sorted(changes + kept + left, key=lambda row: not row.notable)


def _violation(entry: Dict[str, Any]) -> str:
    return ", ".join(filter(None, [f"{entry['kind']} violation", entry["reason"]]))
