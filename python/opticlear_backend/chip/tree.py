"""The tree of placements below a cell, as far as one layer reaches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import klayout.db as db

from .. import bounds
from ..errors import InputError
from ..geometry.regions import has_area
from ..io.layouts import AREA_SHAPES, listed
from .drawing import Drawing, Drawings, Stamp

MAX_PLACEMENTS = bounds.MAX_SHAPES // 4


@dataclass(slots=True)
class Placement:
    """One copy of a cell.

    Attributes:
        trans: From the cell's coordinates to the top's.
        exact: Whether `trans` maps the grid onto itself: no magnification and no oblique angle on the way.
        parent: The index of the placement that holds this one, or -1 for the top.
        skipped: The name of the skipped cell that this is or lies in.
        children: The index of its first child. They follow in the order of `Tree.instances` and `each_trans`.
    """

    cell: int
    trans: db.ICplxTrans
    exact: bool
    parent: int
    skipped: str | None
    children: int = 0


class Tree:
    """Every placement that leads to shapes on the layer, each parent before its children.

    Attributes:
        source: Each cell's own shapes.
        instances: Each cell's instances of cells that lead to shapes.
    """

    def __init__(self, cell: db.Cell, layer: int, skip: Sequence[str] = ()) -> None:
        self.layout, self.top, self.layer = cell.layout(), cell.cell_index(), layer
        self.drawings = Drawings()
        self.source: dict[int, Drawing] = {}
        self.instances: dict[int, list[db.Instance]] = {}
        below = {self.top, *cell.called_cells()}
        sizes: dict[int, int] = {}
        for index in self.layout.each_cell_bottom_up():
            if index in below:
                member = self.layout.cell(index)
                shapes = (shape.polygon for shape in member.shapes(layer).each(AREA_SHAPES))
                drawing = self.drawings.of(polygon for polygon in shapes if polygon.num_points())
                instances = [each for each in member.each_inst() if each.cell_index in sizes]
                if drawing.polygons or instances or index == self.top:
                    self.source[index], self.instances[index] = drawing, instances
                    sizes[index] = 1 + sum(each.size() * sizes[each.cell_index] for each in instances)
        if sizes[self.top] > MAX_PLACEMENTS:
            raise InputError(
                f"The cell {cell.name!r} places cells {sizes[self.top] - 1:,} times, and the limit is "
                f"{MAX_PLACEMENTS:,}. Work on the cells below it one by one, with --cell."
            )
        self.placements = self._unfold(_skipped(self.layout, below, skip))

    def _unfold(self, skipped: dict[int, str]) -> list[Placement]:
        children = {
            index: [
                (each.cell_index, trans, not trans.is_complex())
                for each in instances
                for trans in each_trans(each.cell_inst)
            ]
            for index, instances in self.instances.items()
        }
        placements = [Placement(self.top, db.ICplxTrans(), True, -1, skipped.get(self.top))]
        for number, holder in enumerate(placements):  # the list grows as it is read
            holder.children = len(placements)
            placements += [
                Placement(
                    cell,
                    holder.trans * trans,
                    holder.exact and exact,
                    number,
                    holder.skipped or skipped.get(cell),
                )
                for cell, trans, exact in children[holder.cell]
            ]
        return placements

    def contents(self) -> list[Drawing]:
        """What each placement draws in the source, in its own coordinates."""
        return [self.source[placement.cell] for placement in self.placements]

    def printed(self, contents: Sequence[Drawing]) -> list[Drawing]:
        """The contents without the shapes that have no area, but for those of skipped cells."""
        solid = {drawing: self.drawings.of(filter(has_area, drawing.polygons)) for drawing in set(contents)}
        pairs = zip(self.placements, contents, strict=True)
        return [drawing if placement.skipped else solid[drawing] for placement, drawing in pairs]

    def changed(self, contents: Sequence[Drawing]) -> tuple[str, ...]:
        """The names of the cells that no longer draw what they did."""
        versions = {(each.cell, drawing) for each, drawing in zip(self.placements, contents, strict=True)}
        cells = {cell for cell, drawing in versions if drawing is not self.source[cell]}
        return tuple(sorted(self.layout.cell(cell).name for cell in cells))

    def stamps(self, contents: Sequence[Drawing]) -> list[Stamp]:
        return [
            self.drawings.stamp(drawing, placement.trans, placement.exact)
            for drawing, placement in zip(contents, self.placements, strict=True)
        ]

    def home(self, numbers: set[int]) -> int:
        """The lowest placement that holds all of these, and in which nothing is rounded."""
        numbers = set(numbers)
        while len(numbers) > 1:
            # Parents come first, so only the earliest can hold the others.
            first = min(numbers)
            numbers = {number if number == first else self.placements[number].parent for number in numbers}
        number = numbers.pop()
        while not self.placements[number].exact:
            number = self.placements[number].parent
        return number


def each_trans(array: db.CellInstArray) -> Iterator[db.ICplxTrans]:
    """The members of an array. Those of a regular one come with the index along `b` running fastest."""
    if not array.is_regular_array():
        yield from (trans.dup() for trans in array.each_cplx_trans())
        return
    base, a, b = array.cplx_trans, array.a, array.b
    for i in range(array.na):
        for j in range(array.nb):
            yield db.ICplxTrans(1.0, 0.0, False, a.x * i + b.x * j, a.y * i + b.y * j) * base


def _skipped(layout: db.Layout, cells: set[int], patterns: Sequence[str]) -> dict[int, str]:
    """The cells that match a pattern by their name, or by that of the PCell or library cell behind them."""
    found: dict[int, str] = {}
    for pattern in patterns:
        matches = {
            index: cell.name
            for index in cells
            for cell in [layout.cell(index)]
            if any(name == pattern or fnmatchcase(name, pattern) for name in (cell.name, cell.basic_name()))
        }
        if not matches:
            names = listed(repr(name) for name in sorted(layout.cell(index).name for index in cells))
            raise InputError(f"No cell matches --skip-cell {pattern!r}. The cells are {names}.")
        found |= matches
    return found
