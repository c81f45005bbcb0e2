"""Having the backend carry out a task."""

import tempfile
from pathlib import Path
from typing import List

import pya

from .. import backend, result, rulesets, snapshot
from ..backend import Backend
from ..process import Steps
from ..request import Request, is_deck
from . import choices
from .solution import Solution, Task


def solve(found: Backend, cell: pya.Cell, task: Task, folder: Path, draft: bool) -> Steps[Solution]:
    """The markers are left in the folder. A `draft` goes by a deck's rules, without running the deck."""
    source, output = folder / "source.gds", folder / "output.gds"
    title, request = f"Legalizing {cell.name}", task.request
    snapshot.export(cell, task.layers, source)
    exported = snapshot.fingerprint(source)
    if request.keep_layer and not snapshot.has_shapes(
        cell, snapshot.layer_index(cell.layout(), request.keep_layer)
    ):
        request = request._replace(keep_layer="")
    arguments = ["legalize", str(source), f"--output={output}", "--no-resume", *_areas(task, cell, source)]
    if draft:
        request = yield from _without_decks(found, request, folder)
    report = yield from backend.report_of(title, found, arguments + request.legalize_arguments(), folder)
    return Solution(task, report, result.read(source), result.read(output), exported)


def fingerprint(cell: pya.Cell, task: Task) -> str:
    """Equal to a solution's, unless what the backend read has been edited since."""
    with tempfile.TemporaryDirectory(prefix="opticlear-") as name:
        snapshot.export(cell, task.layers, Path(name, "source.gds"))
        return snapshot.fingerprint(Path(name, "source.gds"))


def _areas(task: Task, cell: pya.Cell, source: Path) -> List[str]:
    """The options that say where to work: by a file of choices, or by a layer added to the source."""
    if task.request.takes_steps():
        path = source.with_name("choices.json")
        choices.write(path, cell.name, task.request.layer, task.steps)
        return [f"--choices={path}"]
    around = task.area.surroundings()
    kept = [] if around.is_empty() else [f"--keep-layer={snapshot.add_layer(source, around, task.layers)}"]
    return task.area.arguments() + kept


def _without_decks(found: Backend, request: Request, folder: Path) -> Steps[Request]:
    if is_deck(request.rules):
        path = folder / "rules.ini"
        yield from rulesets.load(found, request.rules, request.deck_variables, path)
        request = request._replace(rules=str(path))
    return request._replace(deck="")
