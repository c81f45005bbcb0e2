"""The user's layout across a run, during which it may be edited, reloaded or closed."""

import contextlib
from pathlib import Path
from typing import Callable, Iterator, List, Tuple

import pya

from .. import display, result, snapshot
from ..problem import Problem
from . import widgets

_MARGIN = 0.3  # µm that are shown around a change
_CLEARANCE = 0.015  # µm between a change and its frame
_POINTER_COLOUR = 0xE00000


def active_view() -> pya.LayoutView:
    """The current view, provided that it shows something to work on."""
    view = widgets.main_window().current_view()
    if view is None or not view.active_cellview().is_valid():
        raise Problem("No layout is open. Open one with File > Open, and try again.")
    cell = view.active_cellview().cell
    layout = cell.layout()
    if not any(
        snapshot.has_shapes(cell, snapshot.layer_index(layout, n)) for n in snapshot.numbered_layers(layout)
    ):
        raise Problem(
            f"The cell {cell.name} has no shapes on a layer with a number. Show another cell, or give "
            "the layer a number with Edit > Layer > Edit Layer Specification."
        )
    return view


class Target:
    """A cell in a view."""

    def __init__(self, view: pya.LayoutView, cell: pya.Cell) -> None:
        self._view = view
        self._layout = cell.layout()
        self._cell = cell
        self._cell_index = cell.cell_index()
        self._name = cell.name

    def cell(self) -> pya.Cell:
        if not self._showing():
            raise Problem(
                f"The layout with {self._name} was closed or reloaded meanwhile. Run OptiClear again."
            )
        if self._cell._destroyed() or not self._layout.is_valid_cell_index(self._cell_index):
            raise Problem(
                f"The cell {self._name} was deleted meanwhile, so there is no place for the result."
            )
        return self._cell

    def is_open(self) -> bool:
        try:
            self.cell()
        except Problem:
            return False
        return True

    def file_name(self) -> str:
        """The file that the layout came from, if any."""
        self.cell()
        view, index = self._showing()[0]
        return view.cellview(index).filename()

    def deliver(self, label: str, legalized: pya.Layout, source_label: str) -> None:
        """Put the result on its layer and make it visible, as one step to undo."""
        with self._editing("Legalize Region") as (view, index):
            display.show_layer(view, index, result.replace(self._cell, label, legalized, source_label))
        if self._cell.hierarchy_levels() >= view.max_hier_levels:
            view.max_hier()

    def apply(self, label: str, source_label: str, write: Callable[[], None]) -> None:
        """Take the result off its layer and `write` it onto the source layer, as one step to undo."""
        with self._editing("Apply Legalized Layer") as (view, index):
            layer = snapshot.layer_index(self._layout, label)
            if layer is not None:
                result.clear(self._cell, label, layer)
                display.drop_layer(view, index, layer)
            write()
            display.show_layer(view, index, self._layout.layer(pya.LayerInfo.from_string(source_label)))

    def load_markers(self, path: Path, title: str, browse: bool) -> None:
        """Load that file in place of this cell's earlier markers of that title."""
        name = self.cell().name
        view, index = self._bring_to_front()
        position = display.add_markers(view, path, title, name)
        if browse and position is not None:
            view.show_rdb(position, index)
            widgets.show_marker_texts()

    def point_at(self, box: pya.DBox) -> pya.Marker:
        """Zoom to a box in the cell, and frame it until the marker is destroyed."""
        self.cell()
        view, index = self._bring_to_front()
        box = view.cellview(index).context_dtrans() * box
        margin = max(_MARGIN, box.width() / 2, box.height() / 2)
        view.zoom_box(box.enlarged(margin, margin))
        marker = pya.Marker(view)
        marker.set(box.enlarged(_CLEARANCE, _CLEARANCE))
        marker.color, marker.line_width, marker.vertex_size = _POINTER_COLOUR, 2, 0
        return marker

    @contextlib.contextmanager
    def _editing(self, title: str) -> Iterator[Tuple[pya.LayoutView, int]]:
        self.cell()
        for view, _ in self._showing():
            view.cancel()  # a selection or a pending move may refer to shapes that are about to go
        view, index = self._bring_to_front()
        view.transaction(title)
        try:
            yield view, index
        finally:
            view.commit()

    def _showing(self) -> List[Tuple[pya.LayoutView, int]]:
        """The views of the layout, each with the layout's index there. The original view comes first."""
        if self._layout._destroyed():
            return []
        found = [
            (view, index) for view, index in _cellviews() if view.cellview(index).layout() is self._layout
        ]
        return sorted(found, key=lambda entry: entry[0] is not self._view)

    def _bring_to_front(self) -> Tuple[pya.LayoutView, int]:
        view, index = self._showing()[0]
        window = widgets.main_window()
        window.current_view_index = window.index_of(view)
        cellview = view.cellview(index)
        if cellview.cell_index != self._cell_index:
            cellview.cell_index = self._cell_index
            view.zoom_fit()
        return view, index


def _cellviews() -> Iterator[Tuple[pya.LayoutView, int]]:
    window = widgets.main_window()
    for view in map(window.view, range(window.views())):
        for index in range(view.cellviews()):
            yield view, index
