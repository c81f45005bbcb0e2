"""The user's layout across a run, during which it may be edited, reloaded or closed."""

from pathlib import Path
from typing import Iterator, List, Tuple

import pya

from .. import display, result, snapshot
from ..problem import Problem
from . import widgets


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

    def deliver(self, label: str, legalized: pya.Layout) -> None:
        """Put the result on its layer and make it visible, as one step to undo."""
        cell = self.cell()
        for view, _ in self._showing():
            view.cancel()  # a selection or a pending move may refer to shapes that are about to go
        view, index = self._bring_to_front()
        view.transaction("Legalize Region")
        try:
            display.show_layer(view, index, result.replace(cell, label, legalized))
        finally:
            view.commit()
        if cell.hierarchy_levels() >= view.max_hier_levels:
            view.max_hier()

    def show_markers(self, path: Path, title: str) -> None:
        """Open the marker browser on that file, in place of this cell's earlier markers of that title."""
        name = self.cell().name
        view, index = self._bring_to_front()
        position = display.add_markers(view, path, title, name)
        if position is not None:
            view.show_rdb(position, index)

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
