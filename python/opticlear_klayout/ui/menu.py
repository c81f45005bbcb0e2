"""What the entries of Tools > OptiClear do, from the dialog to the summary."""

import functools
import json
import tempfile
from pathlib import Path
from typing import Any, Callable, Dict, List

import pya

from .. import result, rulesets, scope, snapshot, summary
from ..backend import Backend, BackendJob
from ..problem import BackendProblem, Problem
from ..process import Steps
from ..request import Request
from ..rulesets import RuleSet
from ..scope import Scope
from . import setup, widgets
from .dialog import CheckDialog, LegalizeDialog
from .runner import Runner
from .target import Target, active_view

_MARKERS = "markers.lyrdb"
_REACH = 2  # how many rule distances a selected shape may grow by
_VIEWER_MODE = (
    "KLayout is in viewer mode, where the result cannot be added to the layout.\n\n"
    "Start KLayout (Editor), or klayout -e. To make that the default, tick 'Use editing mode by default' "
    "under File > Setup > Application > Editing Mode, and restart. Check works in viewer mode too."
)


def legalize() -> None:
    if pya.Application.instance().is_editable():
        _runner().run(_offering_repair(_with_backend(_legalize)))
    else:
        widgets.tell(_VIEWER_MODE)


def check() -> None:
    _runner().run(_offering_repair(_with_backend(_check)))


def choose_backend() -> None:
    _runner().run(_offering_repair(setup.change_backend()))


@functools.lru_cache(maxsize=None)
def _runner() -> Runner:
    return Runner()


def _offering_repair(steps: Steps[None]) -> Steps[None]:
    try:
        yield from steps
    except BackendProblem as problem:
        if widgets.ask("opticlear_problem", str(problem), "Backend...", "Close", problem.details):
            yield from setup.change_backend()


def _with_backend(work: Callable[[pya.LayoutView, Backend, Dict[str, RuleSet]], Steps[None]]) -> Steps[None]:
    """Have the backend list its rule sets, which shows that it works before the user fills in a form."""
    active_view()  # without one, there is no point in a set-up
    widgets.close_summary()
    found = yield from setup.ready_backend()
    if found is not None:
        rule_sets = yield from rulesets.load(found)
        yield from work(active_view(), found, rule_sets)


def _scope(view: pya.LayoutView, request: Request) -> Scope:
    return scope.resolve(view, request.scope, request.layer, _REACH * max(request.width, request.space))


def _check(view: pya.LayoutView, found: Backend, rule_sets: Dict[str, RuleSet]) -> Steps[None]:
    with widgets.disposed(CheckDialog(view, found, rule_sets)) as dialog:
        request = dialog.ask(lambda request: bool(_scope(view, request)))
    if request is None:
        return
    area = _scope(view, request)
    target = Target(view, area.cell)
    with tempfile.TemporaryDirectory(prefix="opticlear-") as name:
        source = Path(name, "source.gds")
        layers = snapshot.numbered_layers(area.cell.layout()) if request.deck else [request.layer]
        snapshot.export(area.cell, layers, source)
        arguments = ["check", str(source), *request.check_arguments(), *area.arguments()]
        report = yield from _run(f"Checking {area.cell.name}", found, arguments, Path(name))
        target.show_markers(Path(name, _MARKERS), "Check")
    widgets.show_summary(summary.of_check(report, target.cell().name), report["clean"])


def _legalize(view: pya.LayoutView, found: Backend, rule_sets: Dict[str, RuleSet]) -> Steps[None]:
    consent = _Consent()
    with widgets.disposed(LegalizeDialog(view, found, rule_sets)) as dialog:
        request = dialog.ask(lambda request: consent.given(_scope(view, request).cell, request.output_layer))
        rule_sets = dialog.rule_sets
    if request is None:
        return
    area = _scope(view, request)
    target = Target(view, area.cell)
    layers = list(filter(None, [request.layer, request.keep_layer, rule_sets[request.rules].pins]))
    with tempfile.TemporaryDirectory(prefix="opticlear-") as name:
        source, output = Path(name, "source.gds"), Path(name, "output.gds")
        snapshot.export(area.cell, layers, source)
        before = snapshot.fingerprint(source)
        arguments = ["legalize", str(source), f"--output={output}", "--no-resume"]
        arguments += (
            request.legalize_arguments() + area.arguments() + _keep_arguments(source, area, request, layers)
        )
        report = yield from _run(f"Legalizing {area.cell.name}", found, arguments, Path(name))

        snapshot.export(target.cell(), layers, source)
        outdated = snapshot.fingerprint(source) != before
        if outdated and not _accepts_outdated(target.cell()):
            return
        if not consent.given(target.cell(), request.output_layer):
            return
        target.deliver(request.output_layer, result.read(output))
        target.show_markers(Path(name, _MARKERS), "Legalize Region")
    above = result.cells_above_with_shapes(target.cell(), request.output_layer)
    widgets.show_summary(summary.of_legalize(report, area, outdated, above), report["clean"])


def _keep_arguments(source: Path, area: Scope, request: Request, layers: List[str]) -> List[str]:
    """Name the layers that mark what must stay. What surrounds a selection is added to the file as one."""
    kept = []
    if request.keep_layer and snapshot.has_shapes(
        area.cell, snapshot.layer_index(area.cell.layout(), request.keep_layer)
    ):
        kept.append(request.keep_layer)
    if area.free is not None:
        surroundings = pya.Region(area.box) - area.free
        if not surroundings.is_empty():
            kept.append(snapshot.add_layer(source, surroundings, layers + [request.output_layer]))
    return [f"--keep-layer={label}" for label in kept]


def _run(title: str, found: Backend, arguments: List[str], folder: Path) -> Steps[Dict[str, Any]]:
    """Run a command to its verdict and return its report. Its markers are left in the folder."""
    report = folder / "report.json"
    job = BackendJob(title, found, arguments + [f"--report={report}", f"--markers={folder / _MARKERS}"])
    yield job
    job.require_verdict()
    return json.loads(report.read_text(encoding="utf-8"))


class _Consent:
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


def _accepts_outdated(cell: pya.Cell) -> bool:
    text = (
        f"{cell.name} was edited while OptiClear ran. The result is for the cell as it was before.\n\n"
        "Discard it and run Legalize Region again to include your edits."
    )
    return widgets.ask("opticlear_outdated", text, "Add It Anyway", "Discard")
