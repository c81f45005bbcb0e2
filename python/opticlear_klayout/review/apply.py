"""Writing a result onto the source layer, in the cells where the command's `--replace` puts it.

The backend has replaced the layer in an export, which has only some layers and no library. There, a cell
whose copies differ has variants named `NAME$1` and so on. Here the same is done to the real cells, and a
PCell, a library cell or a cell that is also used elsewhere gives way to a copy.
"""

from collections import Counter, defaultdict
from typing import Dict, List, Optional, Set

import pya

from .. import snapshot
from ..problem import Problem


class Plan:
    """How the cells of a `result` relate to those of the `source` that was exported, and to the real ones."""

    def __init__(self, cell: pya.Cell, label: str, source: pya.Layout, result: pya.Layout) -> None:
        self._layout, self._label, self._result = cell.layout(), label, result
        self._frozen = _frozen(cell)
        self._origins: Dict[int, int] = {}  # the keys here and below are cells of the result
        self._variants: Set[int] = set()
        self._redrawn: Set[int] = set()
        self._changed: Set[int] = set()
        real = _by_spelling(cell, source)
        for index in result.each_cell_bottom_up():
            made = result.cell(index)
            name = made.name
            if name not in real:
                name = name.rpartition("$")[0]
                self._variants.add(index)
            self._origins[index] = real[name]
            if _polygons(made, label) != _polygons(source.cell(name), label):
                self._redrawn.add(index)
            if index in self._redrawn or self._changed.intersection(made.each_child_cell()):
                self._changed.add(index)

    def library_cells(self) -> List[pya.Cell]:
        """The PCells and library cells that would become plain copies."""
        cells = map(self._layout.cell, {self._origins[index] for index in self._changed})
        return sorted((cell for cell in cells if cell.is_proxy()), key=lambda cell: cell.name)

    def carry_out(self) -> None:
        layout = self._layout
        # Every copy is made before its original changes.
        targets = {
            index: _copy(layout.cell(origin)).cell_index() if self._needs_copy(index) else origin
            for index, origin in self._origins.items()
        }
        layer = snapshot.layer_index(layout, self._label)
        for index, target in targets.items():
            if target not in self._frozen:
                made = self._result.cell(index)
                if index in self._redrawn:
                    _draw(layout.cell(target).shapes(layer), _polygons(made, self._label))
                self._repoint(layout.cell(target), made, targets)
        heirs = {self._origins[index]: targets[index] for index in sorted(targets, key=self._is_original)}
        for index in list(layout.each_cell_top_down()):
            if heirs.get(index, index) != index and layout.cell(index).is_top():
                name = layout.cell(index).name
                layout.delete_cell(index)
                layout.rename_cell(heirs[index], name)

    def _is_original(self, index: int) -> bool:
        return index not in self._variants

    def _needs_copy(self, index: int) -> bool:
        return index in (self._changed if self._origins[index] in self._frozen else self._variants)

    def _repoint(self, cell: pya.Cell, made: pya.Cell, targets: Dict[int, int]) -> None:
        """Have the cell place the targets of the cells that its counterpart in the result places."""
        wanted: Dict[int, List[pya.CellInstArray]] = defaultdict(list)
        for instance in made.each_inst():
            array = instance.cell_inst.dup()
            array.cell_index = targets[instance.cell_index]
            wanted[self._origins[instance.cell_index]].append(array)
        present: Dict[int, List[pya.Instance]] = defaultdict(list)
        for instance in cell.each_inst():
            present[instance.cell_index].append(instance)
        for origin, arrays in wanted.items():
            children = {array.cell_index for array in arrays}
            if len(children) > 1:
                _place(cell, present[origin], arrays)
            elif children != {origin}:
                for instance in present[origin]:
                    instance.cell_index = arrays[0].cell_index


def _place(cell: pya.Cell, instances: List[pya.Instance], arrays: List[pya.CellInstArray]) -> None:
    """Replace instances by arrays that have the same members, and keep each member's properties."""
    properties = {
        str(member): instance.prop_id
        for instance in instances
        if instance.has_prop_id()
        for member in instance.cell_inst.each_cplx_trans()
    }
    for instance in instances:
        cell.erase(instance)
    for array in arrays:
        kept: Optional[int] = properties.get(str(array.cplx_trans))
        if kept is None:
            cell.insert(array)
        else:
            cell.insert(array, kept)


def _by_spelling(cell: pya.Cell, source: pya.Layout) -> Dict[str, int]:
    """The real cells by their names in the export."""
    found: Dict[str, int] = {}
    for member in map(cell.layout().cell, [cell.cell_index(), *cell.called_cells()]):
        name = snapshot.spelling(member.name)
        if source.has_cell(name) and found.setdefault(name, member.cell_index()) != member.cell_index():
            raise Problem(
                f"Two cells have the name {name} in GDS, which takes neither spaces nor accents. "
                f"Rename {member.name}, and run Legalize Region again."
            )
    return found


def _frozen(top: pya.Cell) -> Set[int]:
    """The cells that must stay as they are, which includes all that such a cell places."""
    layout, below = top.layout(), set(top.called_cells())
    free = {top.cell_index()}
    for index in layout.each_cell_top_down():
        cell = layout.cell(index)
        if index in below and not cell.is_proxy() and free.issuperset(cell.each_parent_cell()):
            free.add(index)
    return below - free


def _copy(cell: pya.Cell) -> pya.Cell:
    copy = cell.layout().create_cell(cell.name)
    copy.copy_shapes(cell)
    copy.copy_instances(cell)
    copy.prop_id = cell.prop_id
    return copy


def _area_shapes(shapes: pya.Shapes) -> List[pya.Shape]:
    return list(shapes.each(pya.Shapes.SPolygons | pya.Shapes.SBoxes | pya.Shapes.SPaths))


def _polygons(cell: pya.Cell, label: str) -> Dict[str, int]:
    """How often the cell itself draws each polygon, by its text."""
    layer = snapshot.layer_index(cell.layout(), label)
    return Counter(
        str(shape.polygon) for shape in ([] if layer is None else _area_shapes(cell.shapes(layer)))
    )


def _draw(shapes: pya.Shapes, polygons: Dict[str, int]) -> None:
    """Make the area shapes those polygons. Texts stay, and so does each shape that is right already."""
    missing = Counter(polygons)
    for shape in _area_shapes(shapes):
        text = str(shape.polygon)
        if missing[text]:
            missing[text] -= 1
        elif shape.polygon.num_points():
            shapes.erase(shape)
    for text in missing.elements():
        shapes.insert(pya.Polygon.from_s(text))
