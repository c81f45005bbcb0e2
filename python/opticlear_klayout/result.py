"""Putting the backend's result on the output layer, in place of an earlier one.

A flat result goes into the cell itself. A hierarchical one goes into new cells that hold nothing
else, placed once in that cell. The user's own subcells would be the wrong place: they may be PCells
or library cells, or be used elsewhere among other neighbours.

Nothing in the layout marks a result as ours, since a mark would go to the foundry, and would stay on
a shape that the user has edited. Instead, a digest of each cell's result is kept in KLayout's home.
"""

import contextlib
import hashlib
import re
from pathlib import Path
from typing import Dict, List, Optional, Set

import pya

from . import snapshot, store
from .problem import Problem

SUFFIX = "_LEGAL"

_OUR_NAME = re.compile(rf".*{SUFFIX}(\$\d+)?", re.DOTALL)
_REMEMBERED_CELLS = 50_000


def cells_with_shapes(cell: pya.Cell, label: str) -> List[pya.Cell]:
    """The cell and those below it, where they have shapes of their own on that layer."""
    return _holders(cell.layout(), [cell.cell_index(), *cell.called_cells()], label)


def cells_above_with_shapes(cell: pya.Cell, label: str) -> List[str]:
    """The names of the cells above this one that have shapes or a result of their own on that layer."""
    layout = cell.layout()
    layer = snapshot.layer_index(layout, label)
    names = []
    for above in map(layout.cell, cell.caller_cells()):
        results = [
            child for child in map(layout.cell, above.each_child_cell()) if _OUR_NAME.fullmatch(child.name)
        ]
        if _holders(layout, [above.cell_index()], label) or any(
            snapshot.has_shapes(c, layer) for c in results
        ):
            names.append(above.name)
    return sorted(names)


def foreign_shapes(cell: pya.Cell, label: str) -> Dict[str, str]:
    """By cell name, the digest of any shapes on that layer that are not exactly an earlier result."""
    known = set(_remembered())
    foreign = {}
    for holder in cells_with_shapes(cell, label):
        if holder.is_proxy():
            raise Problem(
                f"Layer {label} is in use in {holder.name}, a PCell or library cell, where it cannot be "
                "replaced. Choose another output layer."
            )
        digest = _digest(holder, label)
        if digest not in known:
            foreign[holder.name] = digest
    return foreign


def read(path: Path) -> pya.Layout:
    layout = pya.Layout(False)  # not editable, which takes less memory
    layout.read(str(path))
    return layout


def state(cell: pya.Cell, label: str) -> str:
    """A digest of what the cell shows on that layer. It knows a result again after Undo or saving."""
    layer = snapshot.layer_index(cell.layout(), label)
    parts = [_digest(holder, label) for holder in cells_with_shapes(cell, label)]
    for holder in map(cell.layout().cell, [cell.cell_index(), *cell.called_cells()]):
        parts += [
            f"{each.cplx_trans} {each.size()}"
            for each in holder.each_inst()
            if snapshot.has_shapes(each.cell, layer)
        ]
    return hashlib.sha256("\n".join([label, *sorted(parts)]).encode("utf-8")).hexdigest()[:24]


def replace(cell: pya.Cell, label: str, result: pya.Layout, source_label: str) -> int:
    """Make that layer of the cell and below equal to a layer of the result. Returns the layer's index."""
    layout = cell.layout()
    layer = snapshot.layer_index(layout, label)
    if layer is None:
        layer = layout.insert_layer(pya.LayerInfo.from_string(label))
    clear(cell, label, layer)
    source = snapshot.layer_index(result, source_label)
    if source is not None and snapshot.has_shapes(result.top_cell(), source):
        _copy(result, source, cell, layer)
    digests = [_digest(holder, label) for holder in cells_with_shapes(cell, label)]
    with contextlib.suppress(OSError):  # the only loss is that the next run asks before it replaces this one
        store.save("results", {"digests": (_remembered() + digests)[-_REMEMBERED_CELLS:]})
    return layer


def _holders(layout: pya.Layout, indexes: List[int], label: str) -> List[pya.Cell]:
    layer = snapshot.layer_index(layout, label)
    return [] if layer is None else [c for c in map(layout.cell, indexes) if not c.shapes(layer).is_empty()]


def _remembered() -> List[str]:
    digests = store.load("results").get("digests")
    return [str(digest) for digest in digests] if isinstance(digests, list) else []


def _digest(cell: pya.Cell, label: str) -> str:
    """The same after saving and reading back, which reorders shapes and turns rectangles into boxes."""
    shapes = cell.shapes(snapshot.layer_index(cell.layout(), label))
    texts = sorted(str(shape.polygon or shape) for shape in shapes.each())
    return hashlib.sha256("\n".join([label, *texts]).encode("utf-8")).hexdigest()[:24]


def clear(cell: pya.Cell, label: str, layer: int) -> None:
    """Empty the layer, and delete the cells that were there only to hold a result."""
    layout = cell.layout()
    below = set(cell.called_cells())
    others = [index for index in layout.layer_indexes() if index != layer]
    spent: Set[int] = set()
    for index in layout.each_cell_bottom_up():
        candidate = layout.cell(index)
        if (
            index in below
            and _OUR_NAME.fullmatch(candidate.name)
            and snapshot.has_shapes(candidate, layer)
            and all(candidate.shapes(other).is_empty() for other in others)
            and spent.issuperset(candidate.each_child_cell())
        ):
            spent.add(index)
    for holder in cells_with_shapes(cell, label):
        holder.shapes(layer).clear()
    if spent:
        layout.delete_cells(sorted(spent))


def _copy(result: pya.Layout, source: int, cell: pya.Cell, layer: int) -> None:
    layout = cell.layout()
    top = result.top_cell()
    used = [c for c in map(result.cell, result.each_cell_bottom_up()) if snapshot.has_shapes(c, source)]
    if len(used) == 1:
        cell.shapes(layer).insert(top.shapes(source))
        return
    copies: Dict[int, int] = {}
    layout.start_changes()
    try:
        for original in used:
            name = cell.name if original.cell_index() == top.cell_index() else original.name
            copy = layout.create_cell(name + SUFFIX)
            copy.shapes(layer).insert(original.shapes(source))
            for instance in original.each_inst():
                child: Optional[int] = copies.get(instance.cell_index)
                if child is not None:
                    array = instance.cell_inst.dup()
                    array.cell_index = child
                    copy.insert(array)
            copies[original.cell_index()] = copy.cell_index()
        cell.insert(pya.CellInstArray(copies[top.cell_index()], pya.Trans()))
    finally:
        layout.end_changes()
