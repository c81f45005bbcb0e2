"""Run a foundry's own deck, unedited, in the KLayout application."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import klayout.db as db

from ...errors import InputError
from ...geometry.layers import layer_label
from ..rule import GridRules
from .application import SECONDS, Deck, checked_nothing, execute, failure, workspace
from .application import find_klayout as find_klayout
from .reports import Category, read_reports, revalidated


@dataclass(frozen=True)
class DeckLayer:
    """The deck reads `source`, and must find the shapes of `geometry` there."""

    source: db.LayerInfo
    geometry: db.LayerInfo
    rules: GridRules


def run_deck(
    deck: Deck,
    layout: db.Layout,
    cell: db.Cell,
    layers: Sequence[DeckLayer],
    within: db.Box | None = None,
    quiet: bool = False,
) -> list[Category]:
    """The deck's markers on `cell` by category, in the deck's order, with width and space revalidated.

    Args:
        layout: The layout, which is not changed.
        cell: The deck's top cell.
        layers: What the deck is to see on the layers that were checked or legalized.
        within: Leave out the markers that lie outside this box, in database units.
        quiet: The deck is known to have checks, so it may name only the categories that have markers.
    """
    with workspace(deck) as folder:
        answer = execute(deck, _write_shown(layout, cell, layers, folder), folder, SECONDS)
        categories = read_reports(sorted(folder.glob("report.lyrdb*")))
    # Some decks tell of their markers by their exit status. Without any, it tells of a failure.
    if answer.get("exit") and not any(category.markers for category in categories):
        raise failure(deck, f"It ended with status {answer['exit']}.")
    if not categories and not quiet:
        raise checked_nothing(deck)
    for layer in layers:
        index = layout.find_layer(layer.geometry.layer, layer.geometry.datatype)
        if index is not None:
            categories = [revalidated(category, cell, index, layer.rules) for category in categories]
    return categories if within is None else [each.within(within.to_dtype(layout.dbu)) for each in categories]


def _write_shown(layout: db.Layout, cell: db.Cell, layers: Sequence[DeckLayer], folder: Path) -> Path:
    """Write the cell with the geometry on the deck's layers."""
    options = db.SaveLayoutOptions()
    options.format = "GDS2"  # OASIS cannot hold every path as it is
    options.gds2_multi_xy_records = True
    options.write_context_info = False  # or KLayout would draw PCells anew
    options.select_cell(cell.cell_index())
    options.deselect_all_layers()
    moved = {layer_label(layer.geometry): layer.source for layer in layers}
    hidden = {layer_label(layer.source) for layer in layers}
    for index in layout.layer_indexes():
        info = layout.get_info(index)
        if layer_label(info) in moved or layer_label(info) not in hidden:
            options.add_layer(index, moved.get(layer_label(info), info))
    shown = folder / "layout.gds"
    try:
        shown.write_bytes(layout.write_bytes(options))
    except RuntimeError as error:
        raise InputError(f"Cannot hand the layout to the deck: {error}. Run the deck in KLayout.") from error
    return shown
