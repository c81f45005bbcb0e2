"""Write what each placement should draw back into the layout, with as few new cells as that allows.

Placements of a cell that draw the same, all the way down, are one version of it. The commonest version goes
into the cell itself, and each other into a variant: a full copy that those placements then use.

Two kinds of cell are never written into. KLayout regenerates a PCell or library cell when it loads the file,
which would undo the work, and a cell that is also used outside the chosen one is not ours to change. Their
result goes into a companion that holds the output layer alone and is placed beside them or, if the source
layer is to be replaced, into a variant. If nothing changed at all, no cell is added: their shapes are copied
into the cells that place them.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import klayout.db as db

from ..io.layouts import AREA_SHAPES
from .drawing import Drawing, flattened
from .tree import Tree, each_trans

_COMPANION = "$legal"
_MAX_LIFTED = 10_000_000  # vertices: past this, companions keep the file small


class _Version(NamedTuple):
    cell: int
    drawing: Drawing
    children: tuple[int, ...]


def static_cell(cell: db.Cell) -> db.Cell:
    """The cell itself or, for a PCell or library cell, a plain cell that takes its name and its place."""
    if not cell.is_proxy():
        return cell
    layout, name = cell.layout(), cell.name
    plain = _copy(cell, name)
    for instance in [each.child_inst() for each in cell.each_parent_inst()]:
        instance.cell_index = plain.cell_index()
    layout.delete_cell(cell.cell_index())
    plain.name = name
    return plain


def clear(cell: db.Cell, layer: int) -> None:
    """Empty a layer in the cell and below, and drop the companions that are then empty."""
    layout = cell.layout()
    below = [layout.cell(index) for index in cell.called_cells()]
    for member in (cell, *below):
        member.clear(layer)
    if empty := [each.cell_index() for each in below if _COMPANION in each.name and each.bbox().empty()]:
        layout.delete_cells(empty)


def rewrite(tree: Tree, contents: Sequence[Drawing], output_layer: int) -> tuple[str, ...]:
    """Put `contents` on the output layer, and return the names of the cells that this added."""
    layout, replacing = tree.layout, output_layer == tree.layer
    frozen = _frozen(tree)
    if frozen and not replacing and contents == tree.contents():
        contents = _lifted(tree, frozen)
    versions, uses = _versions(tree, contents)
    pristine: list[bool] = []
    blank: list[bool] = []
    commonest: dict[int, int] = {}
    for number, (cell, drawing, children) in enumerate(versions):
        pristine.append(drawing is tree.source[cell] and all(pristine[child] for child in children))
        blank.append(not drawing.polygons and all(blank[child] for child in children))
        best = commonest.setdefault(cell, number)
        if (uses[number], pristine[number]) > (uses[best], pristine[best]):
            commonest[cell] = number

    # Every copy is made before its original changes.
    targets: list[db.Cell | None] = []
    for number, version in enumerate(versions):
        original = layout.cell(version.cell)
        if version.cell not in frozen:
            targets.append(original if commonest[version.cell] == number else _copy(original, original.name))
        elif replacing:
            targets.append(original if pristine[number] else _copy(original, original.name))
        else:
            name = layout.unique_cell_name(original.name + _COMPANION)
            targets.append(None if blank[number] else layout.create_cell(name))
    indices = [None if target is None else target.cell_index() for target in targets]
    arrays = {
        cell: [(each.cell_inst, each.prop_id) for each in found] for cell, found in tree.instances.items()
    }

    for version, target in zip(versions, targets, strict=True):
        if target is None:
            continue
        _draw(target.shapes(output_layer), version.drawing)
        start, replaced = 0, []
        for array, properties in arrays[version.cell]:
            wanted = [indices[child] for child in version.children[start : start + array.size()]]
            start += array.size()
            if array.cell_index in frozen and not replacing:
                for part in _split(array, wanted):
                    target.insert(part)
            elif set(wanted) != {array.cell_index}:
                replaced.append((array, properties, wanted))
        _repoint(target, replaced)
    heirs = {cell: indices[number] for cell, number in commonest.items() if cell in frozen}
    known = {*tree.source, *_succeed(layout, heirs)}
    return tuple(layout.cell(index).name for index in indices if index is not None and index not in known)


def _lifted(tree: Tree, frozen: set[int]) -> list[Drawing]:
    """The source, with the shapes of each frozen cell moved up to a cell in which they are always alike."""
    placements = tree.placements
    unfit = frozen | {each.cell for each in placements if not each.exact}
    first: dict[int, int] = {}
    holders: list[int] = []
    for number, each in enumerate(placements):
        holders.append(holders[each.parent] if each.cell in unfit else number)
        first.setdefault(each.cell, number)
    moves = [
        (each, placements[holder])
        for each, nearest in zip(placements, holders, strict=True)
        for holder in [nearest if each.exact else 0]  # rounding depends on the place
        if each.cell in frozen and first[placements[holder].cell] == holder
    ]
    sizes = {cell: sum(polygon.num_points() for polygon in tree.source[cell].polygons) for cell in frozen}
    if sum(sizes[each.cell] for each, _ in moves) > _MAX_LIFTED:
        return tree.contents()
    shapes = {cell: [] if cell in frozen else list(own.polygons) for cell, own in tree.source.items()}
    for each, holder in moves:
        trans = holder.trans.inverted() * each.trans
        placed = (flattened(p, trans, each.exact).move(trans.disp) for p in tree.source[each.cell].polygons)
        shapes[holder.cell] += [polygon for polygon in placed if polygon.num_points()]
    drawings = {cell: tree.drawings.of(polygons) for cell, polygons in shapes.items()}
    return [drawings[each.cell] for each in placements]


def _succeed(layout: db.Layout, heirs: dict[int, int | None]) -> list[int]:
    """Delete the cells that variants have wholly displaced, and return the variants that take their names."""
    renamed = []
    for index in list(layout.each_cell_top_down()):
        if (heir := heirs.get(index)) is not None and layout.cell(index).is_top():
            name = layout.cell(index).name
            layout.delete_cell(index)
            layout.cell(heir).name = name
            renamed.append(heir)
    return renamed


def _versions(tree: Tree, contents: Sequence[Drawing]) -> tuple[list[_Version], Counter[int]]:
    """The distinct versions, children first, and how many placements each has."""
    sizes = {cell: sum(each.size() for each in instances) for cell, instances in tree.instances.items()}
    known: dict[_Version, int] = {}
    numbers = [0] * len(contents)
    for index in reversed(range(len(contents))):
        placement = tree.placements[index]
        children = tuple(numbers[placement.children : placement.children + sizes[placement.cell]])
        numbers[index] = known.setdefault(_Version(placement.cell, contents[index], children), len(known))
    return list(known), Counter(numbers)


def _frozen(tree: Tree) -> set[int]:
    """The cells that must stay as they are, which includes all that such a cell places."""
    frozen: set[int] = set()
    for index in tree.layout.each_cell_top_down():
        cell = tree.layout.cell(index)
        if index in tree.source and index != tree.top:
            parents = cell.each_parent_cell()
            if cell.is_proxy() or any(parent in frozen or parent not in tree.source for parent in parents):
                frozen.add(index)
    return frozen


def _copy(cell: db.Cell, name: str) -> db.Cell:
    copy = cell.layout().create_cell(cell.layout().unique_cell_name(name))
    copy.copy_shapes(cell)
    copy.copy_instances(cell)
    copy.prop_id = cell.prop_id
    copy.copy_meta_info(cell)
    return copy


def _draw(shapes: db.Shapes, drawing: Drawing) -> None:
    """Make the area shapes those of the drawing. Texts stay, and so does each shape that is right already."""
    missing = Counter(drawing.polygons)
    stale = []
    for shape in shapes.each(AREA_SHAPES):
        polygon = shape.polygon
        if missing[polygon]:
            missing[polygon] -= 1
        elif polygon.num_points():
            stale.append(shape)
    for shape in stale:
        shapes.erase(shape)
    for polygon in missing.elements():
        shapes.insert(polygon)


def _repoint(cell: db.Cell, changes: list[tuple[db.CellInstArray, int, list[int | None]]]) -> None:
    """Replace instances, each by those that place the wanted cell for each of its members."""
    if not changes:
        return
    instances: dict[tuple[db.CellInstArray, int], list[db.Instance]] = {}
    for instance in cell.each_inst():
        instances.setdefault((instance.cell_inst, instance.prop_id), []).append(instance)
    for array, properties, _ in changes:
        cell.erase(instances[array, properties].pop())
    for array, properties, wanted in changes:
        for part in _split(array, wanted):
            cell.insert(part, properties)


def _split(array: db.CellInstArray, wanted: list[int | None]) -> Iterator[db.CellInstArray]:
    """Arrays that place the wanted cell, if any, at each member's place. Equal neighbours stay one array."""
    if len(set(wanted)) == 1:
        if wanted[0] is not None:
            whole = array.dup()
            whole.cell_index = wanted[0]
            yield whole
        return
    members = list(each_trans(array))
    if not array.is_regular_array():
        yield from (
            db.CellInstArray(cell, t) for cell, t in zip(wanted, members, strict=True) if cell is not None
        )
        return
    width = array.nb
    blocks: dict[tuple[int, int, int, int], int] = {}  # cell, first column, columns, next row: rows so far
    for row in range(array.na):
        column = 0
        for cell, run in groupby(wanted[row * width : (row + 1) * width]):
            columns = len(list(run))
            if cell is not None:
                blocks[cell, column, columns, row + 1] = blocks.pop((cell, column, columns, row), 0) + 1
            column += columns
    for (cell, column, columns, end), rows in blocks.items():
        trans = members[(end - rows) * width + column]
        steps = (array.a, array.b, rows, columns) if rows * columns > 1 else ()
        yield db.CellInstArray(cell, trans, *steps)
