"""Legalize Region, from the dialog through the review to Apply."""

import os
import tempfile
from pathlib import Path
from typing import Callable, List, Optional

import pya

from .. import backend, result, scope, snapshot, summary
from ..backend import MARKERS, Backend
from ..problem import Problem
from ..process import Steps
from ..review import choices
from ..review.apply import Plan
from ..review.solution import Row, Solution, Task
from . import checking, questions, widgets
from .legalize_dialog import LegalizeDialog
from .offer import Offer
from .questions import Consent
from .review_window import ReviewWindow
from .target import Target

_KEPT = 5  # results that Undo can go back to, and still be reviewed


class _Placed:
    """A solution, and where it went."""

    def __init__(self, target: Target, found: Backend, solution: Solution, outdated: bool) -> None:
        self.target, self.backend, self.solution, self.outdated = target, found, solution, outdated
        self.applied = False

    def is_on_show(self) -> bool:
        return (
            result.state(self.target.cell(), self.solution.task.request.output_layer) == self.solution.state
        )


class Session:
    """The latest results, and the window that shows one of them."""

    def __init__(self, run: Callable[[Steps[None]], None]) -> None:
        self._results: List[_Placed] = []
        self._shown: Optional[_Placed] = None
        self._window = ReviewWindow(
            point_at=lambda box: self._placed().target.point_at(box),
            cure=lambda action, row: run(self._cure(action, row)),
            save=lambda: run(self._save()),
            apply=lambda: run(self._apply()),
        )

    def legalize(self, view: pya.LayoutView, offer: Offer) -> Steps[None]:
        consent = Consent()
        self._window.close()
        with widgets.disposed(LegalizeDialog(view, offer)) as dialog:
            request = dialog.ask(
                lambda r: consent.given(checking.area_of(view, r, offer).cell, r.output_layer)
            )
            steps = dialog.first_steps()
        if request is None:
            return
        area = checking.area_of(view, request, offer)
        target = Target(view, area.cell)
        request = yield from checking.agreed_with_deck(target, area, request, offer)
        if request is None:
            return
        if request.scope != scope.SAVED and choices.of_area(area) not in steps:
            steps = ([] if request.keep_optics else steps) + [choices.of_area(area)]
        layers = offer.rule_sets[request.rules].inputs(request, target.cell().layout())
        layers = [label for label in layers if label != request.output_layer]
        yield from self._solve(target, offer.backend, Task(request, layers, steps, area), consent)

    def reopen(self, view: pya.LayoutView) -> None:
        """Show the review of the result that this layout shows, or else of its latest."""
        layout = view.active_cellview().layout()
        own = [each for each in self._open_results() if each.target.cell().layout() is layout]
        if not own:
            raise Problem("This layout has no result from this session. Run Legalize Region first.")
        self._show(next((each for each in own if each.is_on_show()), own[0]))

    def _solve(self, target: Target, found: Backend, task: Task, consent: Consent) -> Steps[bool]:
        """Run the task and review its result. Returns whether that was delivered."""
        request, cell = task.request, target.cell()
        with tempfile.TemporaryDirectory(prefix="opticlear-") as name:
            source, output = Path(name, "source.gds"), Path(name, "output.gds")
            snapshot.export(cell, task.layers, source)
            before = snapshot.fingerprint(source)
            arguments = ["legalize", str(source), f"--output={output}", "--no-resume"]
            arguments += _arguments(task, cell, source)
            report = yield from backend.report_of(f"Legalizing {cell.name}", found, arguments, Path(name))

            outdated = _fingerprint(target.cell(), task) != before
            if (outdated and not questions.accepts_outdated(cell)) or not consent.given(
                cell, request.output_layer
            ):
                return False
            legalized = result.read(output)
            target.deliver(request.output_layer, legalized, request.layer)
            target.load_markers(Path(name, MARKERS), "Legalize Region", browse=False)
            state = result.state(cell, request.output_layer)
            solution = Solution(task, report, result.read(source), legalized, before, state)
        choices.remember(state, task.steps)
        self._results = [_Placed(target, found, solution, outdated)] + self._open_results()[: _KEPT - 1]
        self._show(self._results[0])
        return True

    def _show(self, placed: _Placed) -> None:
        self._shown, solution, cell = placed, placed.solution, placed.target.cell()
        applied = placed.applied and not placed.is_on_show()
        above = result.cells_above_with_shapes(cell, solution.task.request.output_layer)
        text = summary.of_legalize(solution.report, solution.task, cell.name, applied, placed.outdated, above)
        self._window.present(
            text, solution.report["clean"], solution.rows(), not solution.task.request.keep_optics
        )

    def _open_results(self) -> List[_Placed]:
        return [each for each in self._results if each.target.is_open()]

    def _placed(self) -> _Placed:
        assert self._shown is not None
        return self._shown

    def _current(self) -> _Placed:
        """The result that the output layer shows. After Undo, it is an earlier one than the window's."""
        shown = self._placed()
        cell, label = shown.target.cell(), shown.solution.task.request.output_layer
        for each in [shown] + self._open_results():
            if each.target.cell() is cell and each.is_on_show():
                return each
        raise Problem(
            f"Layer {label} of {cell.name} no longer shows this result: it was applied, edited or undone.\n\n"
            "Bring it back with Undo or Redo, or run Legalize Region again."
        )

    def _cure(self, action: str, row: Row) -> Steps[None]:
        placed = self._current()
        box, task = row.box, placed.solution.task
        step = {"action": action, "box_um": [box.left, box.bottom, box.right, box.top]}
        task = task._replace(steps=task.steps + [step])
        if (yield from self._solve(placed.target, placed.backend, task, Consent())):
            self._window.select_near(box)

    def _apply(self) -> Steps[None]:
        placed = self._current()
        target, solution = placed.target, placed.solution
        request, cell = solution.task.request, target.cell()
        if _fingerprint(cell, solution.task) != solution.fingerprint:
            raise Problem(
                f"{cell.name} was edited after this result was made, and applying it could undo those edits."
                "\n\nRun Legalize Region again. It repeats your areas and cures."
            )
        plan = Plan(cell, request.layer, solution.source, solution.result)
        if plan.library_cells():
            answer = questions.about_library_cells(plan.library_cells(), not request.keep_optics)
            if answer is None:
                return
            if answer == questions.SKIP:
                task = solution.task.skipping(plan.library_cells())
                if (yield from self._solve(target, placed.backend, task, Consent())):
                    yield from self._apply()
                return
        target.apply(request.output_layer, request.layer, plan.carry_out)
        placed.applied = True
        self._show(placed)

    def _save(self) -> Steps[None]:
        placed = self._placed()
        if not placed.applied:
            placed = self._current()
        task, name, layout_path = placed.solution.task, placed.target.cell().name, placed.target.file_name()
        proposal = os.path.splitext(layout_path or name)[0] + ".choices.json"
        path = widgets.pick_new_file(self._window, "Save Choices", proposal, "Choices (*.json)")
        if path:
            command = task.batch_command(layout_path, name, path)
            choices.write(Path(path), name, task.request.layer, task.steps, command)
            text = "This command, which is also in that file, repeats the choices on the layout before Apply:"
            widgets.inform("opticlear_saved", f"Saved {path}.\n\n{text}\n\n{command}")
        yield from ()


def _arguments(task: Task, cell: pya.Cell, source: Path) -> List[str]:
    """The options of the task. They name a file of choices, which is written beside the source."""
    request = task.request
    if request.keep_layer and not snapshot.has_shapes(
        cell, snapshot.layer_index(cell.layout(), request.keep_layer)
    ):
        request = request._replace(keep_layer="")
    arguments = request.legalize_arguments()
    if not request.keep_optics:
        path = source.with_name("choices.json")
        choices.write(path, cell.name, request.layer, task.steps)
        return arguments + [f"--choices={path}"]
    if not task.area.surroundings().is_empty():
        arguments.append(f"--keep-layer={snapshot.add_layer(source, task.area.surroundings(), task.layers)}")
    return arguments + task.area.arguments()


def _fingerprint(cell: pya.Cell, task: Task) -> str:
    with tempfile.TemporaryDirectory(prefix="opticlear-") as name:
        snapshot.export(cell, task.layers, Path(name, "source.gds"))
        return snapshot.fingerprint(Path(name, "source.gds"))
