"""Legalize Region, from the dialog through the review to Apply."""

import os
import tempfile
from pathlib import Path
from typing import Callable, List, Optional

import pya

from .. import result, scope, summary
from ..backend import MARKERS, Backend
from ..problem import Problem
from ..process import Steps
from ..review import choices, solving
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
    """A solution that has just been put on the output layer.

    Attributes:
        file_name: That of the layout then. After Apply, it is usually saved under another.
        drafts_hold: Whether the deck has changed no draft of this repair so far.
    """

    def __init__(self, target: Target, found: Backend, solution: Solution, outdated: bool) -> None:
        self.target, self.backend, self.solution, self.outdated = target, found, solution, outdated
        self.state = result.state(target.cell(), solution.task.request.output_layer)
        self.file_name = target.file_name()
        self.applied = False
        self.drafts_hold = True

    def is_on_show(self) -> bool:
        return result.state(self.target.cell(), self.solution.task.request.output_layer) == self.state


class Session:
    """The latest results, and the window that shows one of them."""

    def __init__(self, run: Callable[[Steps[None]], None]) -> None:
        self._run = run
        self._waiting: Optional[List[Steps[None]]] = None
        self._results: List[_Placed] = []
        self._shown: Optional[_Placed] = None
        self._window = ReviewWindow(
            point_at=lambda box: self._placed().target.point_at(box),
            cure=lambda action, row: self._start(self._cure(action, row)),
            save=lambda: self._start(self._save()),
            apply=lambda: self._start(self._apply()),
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
            steps = (steps if request.takes_steps() else []) + [choices.of_area(area)]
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

    def _solve(
        self, target: Target, found: Backend, task: Task, consent: Consent, draft: bool = False
    ) -> Steps[Optional[_Placed]]:
        """Run the task and review its result, unless the user declines that."""
        label, cell = task.request.output_layer, target.cell()
        with tempfile.TemporaryDirectory(prefix="opticlear-") as name:
            solution = yield from solving.solve(found, cell, task, Path(name), draft)
            outdated = solving.fingerprint(target.cell(), task) != solution.fingerprint
            if (outdated and not questions.accepts_outdated(cell)) or not consent.given(cell, label):
                return None
            earlier = self._open_results()
            drafts = [each for each in earlier if each.solution.task is task]
            if drafts and solution.draws_as(drafts[0].solution):
                placed = drafts[0]
                earlier.remove(placed)
                placed.solution = solution
            else:
                target.deliver(label, solution.result, task.request.layer)
                placed = _Placed(target, found, solution, outdated)
            target.load_markers(Path(name, MARKERS), "Legalize Region", browse=False)
        choices.remember(placed.state, task.steps)
        self._results = [placed] + earlier[: _KEPT - 1]
        self._show(placed)
        return placed

    def _show(self, placed: _Placed) -> None:
        self._shown, solution, cell = placed, placed.solution, placed.target.cell()
        applied = placed.applied and not placed.is_on_show()
        above = result.cells_above_with_shapes(cell, solution.task.request.output_layer)
        text = summary.of_legalize(solution.report, solution.task, cell.name, applied, placed.outdated, above)
        clean = None if solution.is_draft else solution.report["clean"]
        self._window.present(text, clean, solution.rows(), solution.task.request.takes_steps())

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

    def _start(self, steps: Steps[None]) -> None:
        """What is asked for while the deck judges a draft follows once it has."""
        if self._waiting is None:
            self._run(steps)
        else:
            self._waiting.append(steps)

    def _cure(self, action: str, row: Row) -> Steps[None]:
        """A deck takes seconds, so a draft by its rules is shown first."""
        before = self._current()
        box, task = row.box, before.solution.task
        step = {"action": action, "box_um": [box.left, box.bottom, box.right, box.top]}
        task = task._replace(steps=task.steps + [step])
        draft = bool(task.request.decks()) and before.drafts_hold
        placed = yield from self._solve(before.target, before.backend, task, Consent(), draft)
        if placed is None:
            return
        placed.drafts_hold = before.drafts_hold
        self._window.select_near(box)
        if draft:
            waiting: List[Steps[None]] = []
            self._waiting = waiting
            try:
                judged = yield from self._solve(before.target, before.backend, task, Consent())
            finally:
                self._waiting = None
            if judged is placed:
                for steps in waiting:
                    yield from steps
            elif judged is not None:  # what the user asked for meanwhile was about other shapes
                judged.drafts_hold = False

    def _apply(self) -> Steps[None]:
        placed = self._current()
        if placed.solution.is_draft:
            judged = yield from self._solve(placed.target, placed.backend, placed.solution.task, Consent())
            if judged is not placed:
                return
        target, solution = placed.target, placed.solution
        request, cell = solution.task.request, target.cell()
        if solving.fingerprint(cell, solution.task) != solution.fingerprint:
            raise Problem(
                f"{cell.name} was edited after this result was made, and applying it could undo those edits."
                "\n\nRun Legalize Region again. It repeats your areas and cures."
            )
        plan = Plan(cell, request.layer, solution.source, solution.result)
        if plan.library_cells():
            answer = questions.about_library_cells(plan.library_cells(), request.takes_steps())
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
        task, name, layout_path = placed.solution.task, placed.target.cell().name, placed.file_name
        proposal = os.path.splitext(layout_path or name)[0] + ".choices.json"
        path = widgets.pick_new_file(self._window, "Save Choices", proposal, "Choices (*.json)")
        if path:
            command = task.batch_command(layout_path, name, path)
            choices.write(Path(path), name, task.request.layer, task.steps, command)
            text = "This command, which is also in that file, repeats the choices on the layout before Apply:"
            widgets.inform("opticlear_saved", f"Saved {path}.\n\n{text}\n\n{command}")
        yield from ()
