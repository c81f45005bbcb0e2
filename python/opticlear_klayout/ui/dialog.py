"""What the Check and Legalize Region dialogs share, and the first of them."""

import contextlib
import os
from typing import Callable, List, Optional, Tuple

import pya

from .. import rulesets, scope, snapshot, store
from ..problem import Problem
from ..process import finish
from ..request import Request, is_deck
from . import widgets
from .form import Form
from .offer import Offer
from .widgets import chosen, fill

_AS_SET = "As in the rule set"
_DECKS = "*.lydrc *.drc"


class Dialog(pya.QDialog):
    """What to look at, and by which rules. Both dialogs share their remembered settings."""

    def __init__(self, view: pya.LayoutView, offer: Offer) -> None:
        super().__init__(widgets.main_window())
        self.minimumWidth = 480
        self._offer, saved = offer, offer.saved
        self._validate: Callable[[Request], bool] = lambda request: True
        self._complaint = widgets.label(self, offer.complaint, "complaint")
        self._complaint.styleSheet = "color: #c62828"
        self._complaint.visible = bool(offer.complaint)
        self._layers = _layers_in(list(filter(None, [view.active_cellview().cell, scope.listed_cell(view)])))

        self._form = form = Form(self, saved)
        form.tab("Layout")
        self._scopes = _scopes(view)
        self._scope = form.choice("scope", "Area", self._scopes, beside=self._beside_area())
        fill(self._scope, self._scopes, scope.SELECTION, scope.LISTED_CELL)
        self._layer = form.choice("layer", "Layer", self._layers)
        fill(self._layer, self._layers, saved.layer, *(r.layer for r in offer.rule_sets[saved.rules].layers))
        picker = widgets.button(form.page, "File...", self._pick_rules, "A foundry's deck, or a rule file")
        self._rules = form.choice("rules", "Rule set", offer.listing(), beside=picker)
        self._width = form.number("width", "Width", "The least width of the material", " nm", "No rule")
        self._space = form.number("space", "Space", "The least gap between pieces of it", " nm", "No rule")
        form.text(
            "skip_cells", "Skip cells", "Cells to leave as they are", "None, or patterns such as ebeam_*"
        )

        self._shown_name = saved.rules
        self._show_rules()
        if self._layer_rules() == self._layer_rules(saved.layer):
            self._width.value = saved.width or self._width.value
            self._space.value = saved.space or self._space.value
        self._rules.currentIndexChanged = lambda *_: self._guarded(self._rules_changed)
        self._layer.currentIndexChanged = lambda *_: self._layer_changed()

    def ask(self, validate: Callable[[Request], bool]) -> Optional[Request]:
        """Show the dialog until it is cancelled, or `validate` passes its settings, which are then saved."""
        self._validate = validate
        if not self.exec_():
            return None
        request = self._request()
        with contextlib.suppress(OSError):  # a home that cannot be written should not stop the work
            store.save("settings", request._asdict())
        return request

    def _add_more_rules(self) -> None:
        form = self._form
        form.tab("More Rules")
        tip = "Edges that meet at this angle or more are not checked for space"
        form.number("space_angle", "Space angle", tip, "°", _AS_SET, top=90)
        form.number("min_radius", "Minimum radius", "Of convex and concave corners", " nm", _AS_SET)
        form.number("grid", "Grid", "The manufacturing grid for new vertices", " nm", _AS_SET)
        form.switch("snap", "Put every vertex on the grid", "The source's vertices too")
        tip = "The cell is one period, from the origin. 0 means no period on that axis"
        form.text("period", "Period", tip, "None, or x and y in nm, such as 800, 600")
        picker = widgets.button(form.page, "File...", self._pick_deck)
        tip = "A deck that only judges. To repair by a deck, choose it as the rule set"
        self._deck = form.text("deck", "Also run deck", tip, "None", picker)
        self._variables = form.text(
            "deck_variables", "Deck variables", "As for klayout -rd", "None, or NAME=VALUE ..."
        )

    def _finish(self, name: str, title: str, accept: str) -> None:
        self.objectName = name
        self.windowTitle = title
        column = pya.QVBoxLayout(self)
        column.addWidget(self._form.tabs)
        column.addWidget(self._complaint)
        column.addWidget(widgets.buttons(self, accept, lambda: self._guarded(self._confirm)))

    def _request(self) -> Request:
        request = self._form.request()
        deck = request.deck and os.path.abspath(os.path.expanduser(request.deck))
        if deck and not os.path.isfile(deck):
            raise Problem(f"There is no deck at {deck}. Choose another, or leave the field empty.")
        request = request._replace(deck=deck)
        if is_deck(request.rules):  # a number that is not overridden keeps the deck's exact rule
            shown = self._shown_rules
            if shown.layer != self._judged_as(request.layer):
                known = ", ".join(rules.layer for rules in self._offer.rule_sets[request.rules].layers)
                raise Problem(f"The deck has no rules for layer {request.layer}. Choose one of {known}.")
            same = [n for n in ("width", "space") if abs(getattr(request, n) - getattr(shown, n)) < 0.051]
            request = request._replace(**dict.fromkeys(same, 0.0))  # type: ignore[arg-type]
        request.check_arguments()
        return request

    def _confirm(self) -> None:
        if self._validate(self._request()):
            self.accept()

    def _guarded(self, action: Callable[[], None]) -> None:
        self._complaint.visible = False
        try:
            action()
        except Problem as problem:
            self._complaint.text = str(problem)
            self._complaint.visible = True

    def _layer_rules(self, layer: Optional[str] = None) -> rulesets.LayerRules:
        return self._offer.rule_sets[self._shown_name].for_layer(layer or chosen(self._layer))

    def _show_rules(self) -> None:
        self._shown_rules = self._layer_rules()
        self._width.value, self._space.value = self._shown_rules.width, self._shown_rules.space

    def _layer_changed(self) -> None:
        if self._layer_rules() != self._shown_rules:  # otherwise, numbers that the user typed stay
            self._show_rules()

    def _rules_changed(self) -> None:
        if chosen(self._rules) != self._shown_name:
            self._use_rules(chosen(self._rules))

    def _use_rules(self, name: str) -> None:
        try:
            finish(self._offer.load(name, self._variables.text))
            self._shown_name = name
            self._show_rules()
        finally:
            self._rules.blockSignals(True)
            fill(self._rules, self._offer.listing(), self._shown_name)
            self._rules.blockSignals(False)

    def _pick_rules(self) -> None:
        path = widgets.pick_file(
            self, "Choose a Deck or a Rule File", f"Rules ({_DECKS} *.ini);;All files (*)"
        )
        if path:
            self._guarded(lambda: self._use_rules(path))

    def _pick_deck(self) -> None:
        picked = widgets.pick_file(self, "Choose a Deck", f"Decks ({_DECKS});;All files (*)")
        self._deck.text = picked or self._deck.text

    def _judged_as(self, layer: str) -> str:
        return layer

    def _beside_area(self) -> Optional[pya.QWidget]:
        return None


class CheckDialog(Dialog):
    def __init__(self, view: pya.LayoutView, offer: Offer) -> None:
        super().__init__(view, offer)
        self._add_more_rules()
        self._finish("opticlear_check", "Check", "Check")

    def _judged_as(self, layer: str) -> str:
        return self._offer.rule_sets[self._shown_name].stood_for(layer)


def _scopes(view: pya.LayoutView) -> List[Tuple[str, str]]:
    choices = [(scope.CELL, f"Cell {view.active_cellview().cell.name}")]
    listed = scope.listed_cell(view)
    if listed is not None:
        choices.append((scope.LISTED_CELL, f"Cell {listed.name}, selected in the cell list"))
    count = len(scope.selected_objects(view))
    if count:
        choices.append((scope.SELECTION, f"Selected shapes and instances ({count:,})"))
    return choices + [(scope.VISIBLE, "Visible area")]


def _layers_in(cells: List[pya.Cell]) -> List[Tuple[str, str]]:
    layout = cells[0].layout()
    choices = []
    for label in snapshot.numbered_layers(layout):
        index = snapshot.layer_index(layout, label)
        if any(snapshot.has_shapes(cell, index) for cell in cells):
            choices.append((label, f"{label}  {layout.get_info(index).name}".strip()))
    return choices
