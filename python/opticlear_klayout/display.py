"""A result's entry in a view's layer list, and its markers."""

from pathlib import Path
from typing import Optional
from xml.etree import ElementTree

import pya

_RESULT_COLOUR = 0x00A040


def show_layer(view: pya.LayoutView, cellview: int, layer: int) -> None:
    """Make the layer's entry in the layer list visible, adding one if there is none."""
    info = view.cellview(cellview).layout().get_info(layer)
    position = view.begin_layers()
    while not position.at_end():
        if _shows(position.current(), cellview, info):
            while not position.is_null():  # a hidden group hides its members
                if not position.current().visible_(False):
                    position.current().visible = True
                position = position.parent()
            return
        position.next()
    properties = pya.LayerProperties()
    properties.source = f"{info.layer}/{info.datatype}@{cellview + 1}"
    view.init_layer_properties(properties)
    properties.fill_color = properties.frame_color = _RESULT_COLOUR
    view.insert_layer(view.end_layers(), properties)


def drop_layer(view: pya.LayoutView, cellview: int, layer: int) -> None:
    """Delete a layer and its entries in the layer list, unless another cell has shapes on it."""
    layout = view.cellview(cellview).layout()
    if any(not cell.shapes(layer).is_empty() for cell in layout.each_cell()):
        return
    position = view.begin_layers()
    while not position.at_end():
        if _shows(position.current(), cellview, layout.get_info(layer)):
            view.delete_layer(position)
            position = view.begin_layers()
        else:
            position.next()
    layout.delete_layer(layer)


def _shows(node: pya.LayerProperties, cellview: int, info: pya.LayerInfo) -> bool:
    return (node.cellview(), node.source_layer, node.source_datatype) == (cellview, info.layer, info.datatype)


def add_markers(view: pya.LayoutView, path: Path, title: str, cell_name: str) -> Optional[int]:
    """Load markers in place of the cell's earlier ones of that title. Returns their index, if any."""
    listed = path.with_name(f"OptiClear {title}.lyrdb")  # the browser shows the file's name
    path.replace(listed)
    database = _load_markers(listed)
    if database.top_cell_name != cell_name:  # GDS takes neither spaces nor accents in a name
        _rename_cell(listed, cell_name)
        database = _load_markers(listed)
    database.generator = database.description = f"{title}: {cell_name}"
    database.reset_modified()
    for position in reversed(range(view.num_rdbs())):
        if view.rdb(position).generator == database.generator:
            view.remove_rdb(position)
    return view.add_rdb(database) if database.num_items() else None


def _load_markers(path: Path) -> pya.ReportDatabase:
    database = pya.ReportDatabase()
    database.load(str(path))
    return database


def _rename_cell(path: Path, name: str) -> None:
    """Give the one cell in a marker file that name, which `pya` cannot do."""
    tree = ElementTree.parse(str(path))
    for place in ("top-cell", "cells/cell/name", "items/item/cell"):
        for element in tree.iterfind(place):
            element.text = name
    tree.write(str(path), encoding="utf-8", xml_declaration=True)
