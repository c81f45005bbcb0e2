"""Check, and the comparison of a rule set with the technology's deck."""

import os
import tempfile
from pathlib import Path
from typing import Any, Dict, List, Optional

import pya

from .. import backend, scope, snapshot, summary
from ..backend import MARKERS
from ..problem import Problem
from ..process import Steps
from ..request import Request, is_deck
from ..scope import Scope
from . import widgets
from .dialog import CheckDialog
from .offer import Offer
from .target import Target

_REACH = 2  # how many rule distances a selected shape may grow by
_TRACED = 2000  # violations whose cells are looked up


def area_of(view: pya.LayoutView, request: Request, offer: Offer) -> Scope:
    rules = offer.rule_sets[request.rules].for_layer(request.layer)
    distance = max(request.width or rules.width, request.space or rules.space, 2 * request.min_radius)
    return scope.resolve(view, request.scope, request.layer, _REACH * distance)


def check(view: pya.LayoutView, offer: Offer) -> Steps[None]:
    with widgets.disposed(CheckDialog(view, offer)) as dialog:
        request = dialog.ask(lambda request: bool(area_of(view, request, offer)))
    if request is None:
        return
    area = area_of(view, request, offer)
    target = Target(view, area.cell)
    with tempfile.TemporaryDirectory(prefix="opticlear-") as name:
        report = yield from _checked(area, request, offer, Path(name))
        target.load_markers(Path(name, MARKERS), "Check", browse=True)
    widgets.show_summary(summary.of_check(report, request, target.cell().name), report["clean"])


def _checked(area: Scope, request: Request, offer: Offer, folder: Path) -> Steps[Dict[str, Any]]:
    """A deck reads the foundry's layer only, so a result on another datatype is put in that layer's place."""
    rule_set = offer.rule_sets[request.rules]
    layers, judged = rule_set.inputs(request, area.cell.layout()), request.layer
    foundrys = rule_set.stood_for(judged)
    if request.decks() and foundrys != judged:
        layers = [label for label in layers if label != foundrys]
        request = request._replace(layer=foundrys)
    source = folder / "source.gds"
    snapshot.export(area.cell, layers, source, {judged: request.layer})
    arguments = ["check", str(source), *request.check_arguments(), *area.arguments()]
    return (yield from backend.report_of(f"Checking {area.cell.name}", offer.backend, arguments, folder))


def agreed_with_deck(target: Target, area: Scope, request: Request, offer: Offer) -> Steps[Optional[Request]]:
    """Ask before stricter rules change what the technology's deck passes. None means Cancel."""
    if not offer.decks or is_deck(request.rules):
        return request
    by_deck = request._replace(rules=offer.decks[0], width=0.0, space=0.0)
    try:
        yield from offer.load(by_deck.rules, request.deck_variables)
        rules = offer.rule_sets[by_deck.rules].for_layer(request.layer)
        if rules.layer != request.layer or (request.width <= rules.width and request.space <= rules.space):
            return request
        flagged = []
        for each in (request._replace(deck=""), by_deck._replace(deck="")):
            with tempfile.TemporaryDirectory(prefix="opticlear-") as name:
                report = yield from _checked(area._replace(cell=target.cell()), each, offer, Path(name))
            flagged.append(_flagged_cells(target.cell(), request.layer, report))
    except Problem:  # a deck that cannot be read is no reason to refuse other rules
        return request
    passed = sorted(set(flagged[0]) - set(flagged[1]))
    if not passed:
        return request
    text = (
        f"A width of {request.width:g} nm and a space of {request.space:g} nm would change "
        f"{summary.some_names(passed)}, which the technology's deck passes.\n\n"
        f"{os.path.basename(by_deck.rules)} asks for {rules.width:g} and {rules.space:g} nm."
    )
    answers = {"Use the Deck": by_deck, "Keep These Rules": request}
    return answers.get(widgets.choose("opticlear_stricter", text, list(answers), "Cancel") or "")


def _flagged_cells(cell: pya.Cell, label: str, report: Dict[str, Any]) -> List[str]:
    """The cells that draw the edges at some violations, which are spread over all of them."""
    layer = snapshot.layer_index(cell.layout(), label)
    violations = [each for each in report["layers"][0]["violations"] if each["cell"] is None]
    names = []
    for violation in violations[:: 1 + len(violations) // _TRACED]:
        box = pya.DBox(*violation["box_um"]).to_itype(cell.layout().dbu).enlarged(1, 1)
        shapes = cell.begin_shapes_rec_touching(layer, box)
        while not shapes.at_end():
            polygon = shapes.shape().polygon
            if polygon is not None and polygon.touches(shapes.trans().inverted() * box):
                names.append(shapes.cell().name)
            shapes.next()
    return names
