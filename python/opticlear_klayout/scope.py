"""Which part of the layout a run may change."""

from typing import List, NamedTuple, Optional

import pya

from . import snapshot
from .problem import Problem

CELL = "cell"
LISTED_CELL = "listed cell"
SELECTION = "selection"
VISIBLE = "visible"
SAVED = "saved choices"


class Scope(NamedTuple):
    """A cell, and a part of it in its database units.

    Attributes:
        box: Nothing changes outside it. None means the whole cell.
        free: With a selection, the area where the result may differ.
    """

    cell: pya.Cell
    box: Optional[pya.Box] = None
    free: Optional[pya.Region] = None

    def surroundings(self) -> pya.Region:
        """What must stay within the box."""
        return pya.Region() if self.free is None else pya.Region(self.box) - self.free

    def arguments(self) -> List[str]:
        if self.box is None:
            return []
        box = self.box.to_dtype(self.cell.layout().dbu)
        return ["--region=" + ",".join(f"{x:.12g}" for x in (box.left, box.bottom, box.right, box.top))]


def listed_cell(view: pya.LayoutView) -> Optional[pya.Cell]:
    """The one cell that is selected in the cell list, if it is not the cell being shown."""
    cellview = view.active_cellview()
    paths = [path for path in view.selected_cells_paths(cellview.index()) if path]
    if len(paths) != 1 or paths[0][-1] == cellview.cell_index:
        return None
    return cellview.layout().cell(paths[0][-1])


def cell_of(view: pya.LayoutView, kind: str) -> pya.Cell:
    return (kind == LISTED_CELL and listed_cell(view)) or view.active_cellview().cell


def selected_objects(view: pya.LayoutView) -> List[pya.ObjectInstPath]:
    index = view.active_cellview().index()
    return [item for item in view.object_selection if item.cv_index == index]


def resolve(view: pya.LayoutView, kind: str, label: str, reach_nm: float) -> Scope:
    """The scope of that kind on a layer. Selected shapes may grow by `reach_nm`."""
    cellview = view.active_cellview()
    cell = cell_of(view, kind)
    layout = cell.layout()
    layer = snapshot.layer_index(layout, label)
    if layer is None or not snapshot.has_shapes(cell, layer):
        raise Problem(f"The cell {cell.name} has nothing on layer {label}. Choose another layer or cell.")
    if kind == VISIBLE:
        window = pya.DBox(0, 0, view.viewport_width(), view.viewport_height())
        to_cell = (view.viewport_trans() * cellview.context_dtrans()).inverted()
        reachable = cell.dbbox_per_layer(layer).enlarged(reach_nm / 1000, reach_nm / 1000)
        box = ((to_cell * window) & reachable).to_itype(layout.dbu)
        if box.empty() or cell.begin_shapes_rec_overlapping(layer, box).at_end():
            raise Problem(f"Nothing on layer {label} is in view. Move the view, or choose the whole cell.")
        return Scope(cell, box)
    if kind == SELECTION:
        chosen = _selected_region(selected_objects(view), layer)
        if chosen.is_empty():
            raise Problem(
                f"The selection has nothing on layer {label}. Choose its layer, or select other shapes."
            )
        grown = chosen.sized(round(reach_nm / 1000 / layout.dbu))
        others = pya.Region(cell.begin_shapes_rec_touching(layer, grown.bbox())) - chosen
        return Scope(cell, grown.bbox(), grown - others)
    return Scope(cell)


def _selected_region(objects: List[pya.ObjectInstPath], layer: int) -> pya.Region:
    region = pya.Region()
    for item in objects:
        if item.is_cell_inst():
            # The path ends in the instance. It names one member of an array, but KLayout selects them all.
            *above, last = item.each_inst()
            outer = pya.ICplxTrans()
            for element in above:
                outer *= element.specific_cplx_trans()
            instance = last.inst()
            for member in instance.cell_inst.each_cplx_trans():
                region.insert(instance.cell.begin_shapes_rec(layer), outer * member)
        elif item.layer == layer and item.shape.polygon is not None:
            region.insert(item.shape.polygon.transformed(item.trans()))
    return region.merged()
