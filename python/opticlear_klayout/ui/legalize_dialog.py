"""The Legalize Region dialog."""

import os
from typing import List, Optional

import pya

from .. import result, scope
from ..problem import Problem
from ..request import Request, default_output_layer, parse_layer
from ..review import choices
from ..review.choices import Step
from . import widgets
from .dialog import Dialog
from .offer import Offer
from .widgets import chosen, fill

_ENGINES = (("rule", "Rule-based"), ("diff", "Differentiable (slower)"))
_DEVICES = (("auto", "Automatic"), ("cpu", "CPU"), ("cuda", "NVIDIA GPU"))
_FIELDS = (("hz", "TE (field hz)"), ("ez", "TM (field ez)"))


class LegalizeDialog(Dialog):
    def __init__(self, view: pya.LayoutView, offer: Offer) -> None:
        if offer.saved.layer == offer.saved.output_layer:  # Check has looked at a result
            offer.saved = offer.saved._replace(layer="")
        super().__init__(view, offer)
        self._view = view
        self._loaded: List[Step] = []
        self._earlier: List[Step] = []
        form, saved, layer = self._form, offer.saved, chosen(self._layer)
        form.choice(
            "keep_layer", "Keep layer", [("", "None")] + self._layers, "Nothing changes under its shapes"
        )
        tip = "No island, hole or connection appears or goes"
        form.switch("keep_topology", "Keep the topology: widen, never remove or join", tip)
        self._output = form.text("output_layer", "Output layer", "It shows the result until you apply it")
        self._output.text = (saved.layer == layer and saved.output_layer) or default_output_layer(layer)
        tip = "Keep the areas and cures that the output layer shows. Otherwise, start again from the source"
        self._add = widgets.named(pya.QCheckBox("Add to the earlier repair", form.page), "add", tip)
        form.row("", self._add)
        self._add_more_rules()
        self._add_optics()
        form.tab("Method")
        form.choice("engine", "Engine", _ENGINES)
        form.choice("device", "Device", _DEVICES)

        self._find_earlier()
        if self._earlier and choices.areas(self._earlier) is not None:
            fill(self._scope, self._scopes, scope.SELECTION, scope.LISTED_CELL, saved.scope)
        self._scope.currentIndexChanged = self._output.editingFinished = lambda *_: self._find_earlier()
        self._finish("opticlear_legalize", "Legalize Region", "Legalize")

    def first_steps(self) -> List[Step]:
        """Those of a file of choices, or those of the earlier repair that this run adds to."""
        if chosen(self._scope) == scope.SAVED:
            return self._loaded
        return self._earlier if self._add.checked else []

    def _add_optics(self) -> None:
        form = self._form
        form.tab("Optics")
        tip = "Steer towards the source's S-parameters, in a 2D model. Much slower, and no sign-off"
        self._optics = form.switch("keep_optics", "Keep the optics", tip)
        model = [
            form.choice("field", "Polarization", _FIELDS),
            form.number(
                "core_index", "Core index", "The effective index of the unetched slab", "", "", top=20
            ),
            form.number("cladding_index", "Cladding index", "Where the layer is etched away", "", "", top=20),
            form.text("wavelengths", "Wavelengths", "One or several", beside=widgets.label(form.page, "nm")),
            form.number("optics_pitch", "Cell size", "Of the model's grid", " nm", "From the wavelength"),
        ]

        def enable(checked: bool) -> None:
            for widget in model:
                widget.enabled = checked

        self._optics.toggled = enable
        enable(self._optics.checked)

    def _beside_area(self) -> Optional[pya.QWidget]:
        tip = "Repeat the areas and cures in a file from Save Choices"
        return widgets.button(self._form.page, "Choices...", lambda: self._guarded(self._pick_choices), tip)

    def _pick_choices(self) -> None:
        path = widgets.pick_file(self, "Repeat Saved Choices", "Choices (*.json);;All files (*)")
        if not path:
            return
        content = choices.read(path)
        if content["layer"] not in dict(self._layers):
            raise Problem(f"Those choices are for layer {content['layer']}, on which this cell has nothing.")
        self._loaded = content["steps"]
        self._layer.currentIndex = self._layer.findData(content["layer"])
        fill(self._scope, self._scopes + [(scope.SAVED, f"As in {os.path.basename(path)}")], scope.SAVED)

    def _find_earlier(self) -> None:
        kind, before = chosen(self._scope), self._earlier
        try:
            label = parse_layer(self._output.text)
            state = result.state(scope.cell_of(self._view, kind), label)
            self._earlier = [] if kind == scope.SAVED else choices.recall(state)
        except Problem:  # it is reported when the dialog is accepted
            self._earlier = []
        if self._earlier != before:
            self._add.checked = bool(self._earlier)
        self._add.enabled = bool(self._earlier)

    def _request(self) -> Request:
        self._find_earlier()
        request = super()._request()
        request = request._replace(output_layer=parse_layer(request.output_layer))
        request.legalize_arguments()
        if request.keep_layer == request.layer:
            raise Problem("The keep layer is the layer to legalize, so nothing could change. Choose another.")
        rule_set = self._offer.rule_sets[request.rules]
        if request.output_layer in (request.layer, request.keep_layer, rule_set.pins):
            raise Problem(
                f"Layer {request.output_layer} is an input of this run. Choose another output layer: "
                "after the review, Apply writes the result onto the source layer."
            )
        whole = [{"action": choices.REPAIR}] if request.scope in (scope.CELL, scope.LISTED_CELL) else []
        if not request.takes_steps() and self.first_steps() not in ([], whole):
            raise Problem(
                "With the optics or a period, all is solved at once, without earlier areas and cures. "
                "Choose an area, and untick 'Add to the earlier repair'."
            )
        return request

    def _layer_changed(self) -> None:
        super()._layer_changed()
        self._output.text = default_output_layer(chosen(self._layer))
        self._find_earlier()
