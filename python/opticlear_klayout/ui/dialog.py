"""The Check and Legalize Region dialogs."""

import contextlib
import os
from typing import Callable, Dict, List, Optional, Tuple

import pya

from .. import rulesets, scope, snapshot, store
from ..backend import Backend
from ..problem import Problem
from ..process import finish
from ..request import Request, default_output_layer, from_saved, parse_layer, parse_wavelengths
from ..rulesets import RuleSet
from . import widgets
from .widgets import chosen, fill, named

_ENGINES = (("rule", "Rule-based"), ("diff", "Differentiable (slower)"))
_DEVICES = (("auto", "Automatic"), ("cpu", "CPU"), ("cuda", "NVIDIA GPU"))


class _Dialog(pya.QDialog):
    """What to look at, and by which rules. Both dialogs share their remembered settings.

    Attributes:
        rule_sets: Those on offer, by name or path.
    """

    def __init__(self, view: pya.LayoutView, found: Backend, rule_sets: Dict[str, RuleSet]) -> None:
        super().__init__(widgets.main_window())
        self.minimumWidth = 440
        self.rule_sets = dict(rule_sets)
        self._backend = found
        self._saved = saved = from_saved(store.load("settings"))
        self._validate: Callable[[Request], bool] = lambda request: True
        self._complaint = widgets.label(self, name="complaint")
        self._complaint.styleSheet = "color: #c62828"
        self._complaint.visible = False
        if saved.rules and saved.rules not in rule_sets:
            self._guarded(lambda: self._load_rules(saved.rules))

        self._scope = named(pya.QComboBox(self), "scope")
        fill(self._scope, _scopes(view), scope.LISTED_CELL, saved.scope)
        self._rules = named(pya.QComboBox(self), "rules")
        self._list_rules(saved.rules)
        self._layer = named(pya.QComboBox(self), "layer")
        cells = list(filter(None, [view.active_cellview().cell, scope.listed_cell(view)]))
        self._layers = _layers_in(cells)
        fill(self._layer, self._layers, *self._preferred_layers())
        self._width = self._distance("width", "The least width of the material")
        self._space = self._distance("space", "The least gap between pieces of it")
        self._skip = named(pya.QLineEdit(saved.skip_cells, self), "skip_cells", "Cells to leave as they are")
        self._skip.placeholderText = "None, or patterns such as ebeam_*"

        self._form = pya.QFormLayout()
        self._form.fieldGrowthPolicy = pya.QFormLayout.AllNonFixedFieldsGrow
        self._form.addRow("Area", self._scope)
        self._form.addRow("Layer", self._layer)
        self._form.addRow(
            "Rule set", widgets.row(self._rules, widgets.button(self, "File...", self._pick_rules))
        )
        self._form.addRow("Width", self._width)
        self._form.addRow("Space", self._space)
        self._form.addRow("Skip cells", self._skip)

        self._show_rules()
        same_rules = saved.rules == chosen(self._rules) and self._layer_rules() == self._layer_rules(
            saved.layer
        )
        if same_rules and saved.width and saved.space:
            self._width.value, self._space.value = saved.width, saved.space
        self._shown_rules = self._layer_rules()
        self._rules.currentIndexChanged = lambda *_: self._show_rules()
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

    def _finish(self, name: str, title: str, accept: str) -> None:
        self.objectName = name
        self.windowTitle = title
        column = pya.QVBoxLayout(self)
        column.addLayout(self._form)
        column.addWidget(self._complaint)
        column.addWidget(widgets.buttons(self, accept, lambda: self._guarded(self._confirm)))

    def _request(self) -> Request:
        return self._saved._replace(
            scope=chosen(self._scope),
            layer=chosen(self._layer),
            rules=chosen(self._rules),
            width=float(self._width.value),
            space=float(self._space.value),
            skip_cells=self._skip.text,
        )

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

    def _preferred_layers(self) -> List[str]:
        return [self._saved.layer] + [rules.layer for rules in self.rule_sets[chosen(self._rules)].layers]

    def _distance(self, name: str, tip: str) -> pya.QDoubleSpinBox:
        box = named(pya.QDoubleSpinBox(self), name, tip)
        box.decimals = 1
        box.setRange(1, 100_000)
        box.singleStep = 5
        box.suffix = " nm"
        return box

    def _layer_rules(self, layer: Optional[str] = None) -> rulesets.LayerRules:
        return self.rule_sets[chosen(self._rules)].for_layer(layer or chosen(self._layer))

    def _show_rules(self) -> None:
        if chosen(self._rules):
            self._shown_rules = self._layer_rules()
            self._width.value, self._space.value = self._shown_rules.width, self._shown_rules.space

    def _layer_changed(self) -> None:
        if self._layer_rules() != self._shown_rules:  # otherwise, numbers that the user typed stay
            self._show_rules()

    def _list_rules(self, current: str) -> None:
        fill(self._rules, [(name, os.path.basename(name)) for name in self.rule_sets], current)

    def _load_rules(self, path: str) -> None:
        self.rule_sets.update(finish(rulesets.load(self._backend, path)))

    def _pick_rules(self) -> None:
        path = widgets.pick_file(self, "Choose a Rule File", "Rule files (*.ini);;All files (*)")
        if path:
            self._guarded(lambda: self._load_rules(path))
        if path in self.rule_sets:
            self._list_rules(path)


class CheckDialog(_Dialog):
    def __init__(self, view: pya.LayoutView, found: Backend, rule_sets: Dict[str, RuleSet]) -> None:
        super().__init__(view, found, rule_sets)
        self._deck = named(pya.QLineEdit(self._saved.deck, self), "deck", "A DRC script to run as well")
        self._deck.placeholderText = "None"
        self._form.addRow(
            "Foundry deck", widgets.row(self._deck, widgets.button(self, "File...", self._pick_deck))
        )
        self._finish("opticlear_check", "Check", "Check")

    def _request(self) -> Request:
        deck = self._deck.text.strip() and os.path.abspath(os.path.expanduser(self._deck.text.strip()))
        if deck and not os.path.isfile(deck):
            raise Problem(f"There is no deck at {deck}. Choose another, or leave the field empty.")
        return super()._request()._replace(deck=deck)

    def _pick_deck(self) -> None:
        kinds = "DRC scripts (*.lydrc *.drc);;All files (*)"
        self._deck.text = widgets.pick_file(self, "Choose a Deck", kinds) or self._deck.text


class LegalizeDialog(_Dialog):
    def __init__(self, view: pya.LayoutView, found: Backend, rule_sets: Dict[str, RuleSet]) -> None:
        super().__init__(view, found, rule_sets)
        saved = self._saved
        self._keep = named(
            pya.QComboBox(self), "keep_layer", "Nothing changes under the shapes of this layer"
        )
        fill(self._keep, [("", "None")] + self._layers, saved.keep_layer)
        self._engine = named(pya.QComboBox(self), "engine")
        fill(self._engine, _ENGINES, saved.engine)
        self._device = named(pya.QComboBox(self), "device")
        fill(self._device, _DEVICES, saved.device)
        tip = "Steer towards the source's S-parameters, in a 2D model. Much slower, and no sign-off."
        self._optics = named(pya.QCheckBox("Keep the optics", self), "keep_optics", tip)
        self._optics.checked = saved.keep_optics
        self._wavelengths = named(pya.QLineEdit(saved.wavelengths, self), "wavelengths", "One, or several")
        self._wavelengths.enabled = saved.keep_optics
        self._optics.toggled = lambda checked: self._wavelengths.setEnabled(checked)
        layer = chosen(self._layer)
        output = (saved.layer == layer and saved.output_layer) or default_output_layer(layer)
        tip = "It gets a copy of the whole layer, legalized within the area"
        self._output = named(pya.QLineEdit(output, self), "output_layer", tip)

        self._form.addRow("Keep layer", self._keep)
        self._form.addRow("Engine", self._engine)
        self._form.addRow("Device", self._device)
        self._form.addRow("", self._optics)
        self._form.addRow("Wavelength", widgets.row(self._wavelengths, widgets.label(self, "nm")))
        self._form.addRow("Output layer", self._output)
        self._finish("opticlear_legalize", "Legalize Region", "Legalize")

    def _request(self) -> Request:
        request = super()._request()
        request = request._replace(
            keep_layer=chosen(self._keep),
            engine=chosen(self._engine),
            device=chosen(self._device),
            keep_optics=self._optics.checked,
            wavelengths=self._wavelengths.text,
            output_layer=parse_layer(self._output.text),
        )
        if request.keep_optics:
            parse_wavelengths(request.wavelengths)
        if request.keep_layer == request.layer:
            raise Problem("The keep layer is the layer to legalize, so nothing could change. Choose another.")
        if request.output_layer in (request.layer, request.keep_layer, self.rule_sets[request.rules].pins):
            raise Problem(
                f"Layer {request.output_layer} is an input of this run. Choose another output layer."
            )
        return request

    def _layer_changed(self) -> None:
        super()._layer_changed()
        self._output.text = default_output_layer(chosen(self._layer))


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
