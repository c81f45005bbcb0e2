"""Read a layout, and choose a cell and a layer in it."""

import difflib
import gzip
import os
import re
import zlib
from collections import Counter
from pathlib import Path

import klayout.db as db

from .. import bounds
from ..errors import InputError
from ..geometry.layers import layer_label
from ..geometry.regions import plain_copy
from .atomic import PathLike
from .sources import ARRAY_SUFFIXES, describe, is_dxf, listed, opened

_GZIP = b"\x1f\x8b"
_GDS = b"\x00\x06\x00\x02"  # the HEADER record
_OASIS = b"%SEMI-OASIS"
_START = 512  # bytes that tell a format
AREA_SHAPES = db.Shapes.SPolygons | db.Shapes.SBoxes | db.Shapes.SPaths


def read_layout(path: PathLike) -> db.Layout:
    """Read GDS or OASIS, gzipped or not. The content tells the format, whatever the name."""
    start = checked_start(path)
    if start.startswith(_OASIS):
        # A few bytes of OASIS can repeat a shape 10¹² times. Only an editable layout unrolls that.
        _check_stored_shapes(_parse(path, editable=False), path)
    layout = _parse(path, editable=True)
    if not 0 < layout.dbu < 1e6:
        raise InputError(f"{path} is damaged: its database unit is {layout.dbu} µm. Export it again.")
    _check_nesting(layout, path)
    return layout


def checked_start(path: PathLike) -> bytes:
    """The first bytes of the unpacked content, if that is a layout, is whole and is not too large."""
    with opened(path) as file:
        start, size = file.read(_START), os.fstat(file.fileno()).st_size
        if start.startswith(_GZIP):
            file.seek(0)
            try:
                with gzip.open(file) as stream:
                    start = stream.read(_START)
                    size = len(start)
                    # KLayout stops at the last record, and so never looks at the checksum.
                    while size <= bounds.MAX_LAYOUT_BYTES and (block := stream.read(2**20)):
                        size += len(block)
            except (OSError, EOFError, zlib.error) as error:
                raise InputError(
                    f"{path} is a damaged gzip file ({error}). Copy or export it again."
                ) from error
    if is_dxf(start):
        raise InputError(
            f"{path} is a DXF drawing, which fixes neither its unit nor its layers' numbers. Open it in "
            "KLayout, check its size, and save it as GDS. If its holes are contours, add --nested holes."
        )
    if not start.startswith((_GDS, _OASIS)):
        raise InputError(
            f"{path} is not a GDS or OASIS layout: {describe(start)}. Give a layout, or an array "
            f"whose name ends in one of {', '.join(ARRAY_SUFFIXES)}."
        )
    if size > bounds.MAX_LAYOUT_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {bounds.MAX_LAYOUT_BYTES / 2**30:g} GB. "
            "Save the cell to work on in a file of its own."
        )
    return start


def _parse(path: PathLike, editable: bool) -> db.Layout:
    layout = db.Layout(editable)
    options = db.LoadLayoutOptions()
    options.warn_level = 0  # warnings would go to standard output
    name = os.path.abspath(path)  # KLayout takes a name that starts with "pipe:" or "http:" for no file
    try:
        if name.isprintable():
            layout.read(name, options)
        else:  # KLayout opens only names that are valid Unicode
            content = Path(name).read_bytes()
            layout.read_bytes(gzip.decompress(content) if content.startswith(_GZIP) else content, options)
        layout.update()
    except (RuntimeError, UnicodeError) as error:
        cause = re.sub(r"(, in file: .*)? in Layout\.\w+$", "", str(error), flags=re.DOTALL)
        if "topological_sort" in cause:
            cause = "its hierarchy is recursive, with a cell that holds itself"
        raise InputError(f"{path} is damaged: {cause}. Copy or export it again.") from error
    return layout


def _check_stored_shapes(layout: db.Layout, path: PathLike) -> None:
    layers = layout.layer_indexes()
    count = sum(cell.shapes(layer).size() for cell in layout.each_cell() for layer in layers)
    if count > bounds.MAX_SHAPES:
        raise InputError(
            f"{path} holds {count:,} shapes, and the limit is {bounds.MAX_SHAPES:,}. "
            "Save the cell and layers to work on in a file of their own, or place repeated shapes as cells."
        )


def _check_nesting(layout: db.Layout, path: PathLike) -> None:
    depth = dict.fromkeys(layout.each_cell_bottom_up(), 0)
    for index in depth:
        depth[index] = max((depth[child] + 1 for child in layout.cell(index).each_child_cell()), default=0)
        if depth[index] > bounds.MAX_NESTING:
            raise InputError(
                f"The cells of {path} are nested deeper than the limit of {bounds.MAX_NESTING} levels. "
                "Flatten some levels in KLayout (Edit > Cell > Flatten Cell)."
            )


def select_cell(layout: db.Layout, name: str | None) -> db.Cell:
    """The cell called `name`, or else the only top cell that has shapes."""
    cells = {_name_of(cell): cell for cell in layout.each_cell()}
    tops = sorted(key for key, cell in cells.items() if cell.is_top())
    if not tops:
        raise InputError("The layout has no cells. Check that it is the file that you meant.")
    if name is None:
        if len(tops) > 1:
            tops = [top for top in tops if used_layers(cells[top])] or tops
        if len(tops) > 1:
            raise InputError(f"The layout has {len(tops)} top cells. Choose one with --cell: {listed(tops)}.")
        name = tops[0]
    if name not in cells:
        near = [key for key in cells if key.lower() == name.lower()] or difflib.get_close_matches(name, cells)
        choices = dict.fromkeys([*near, *tops, *sorted(cells)])
        raise InputError(f"The layout has no cell {name!r}. Choose one with --cell: {listed(choices)}.")
    bounds.check_extent(cells[name].bbox())
    return cells[name]


def _name_of(cell: db.Cell) -> str:
    try:
        return str(cell.name)
    except (RuntimeError, UnicodeError) as error:
        raise InputError(
            "The layout has a cell whose name is not UTF-8 text. Rename it, and save the file again."
        ) from error


def find_layer(cell: db.Cell, info: db.LayerInfo) -> int | None:
    """The layer's index, if the cell or a cell below it has a polygon, a box or a path there."""
    index = cell.layout().find_layer(info.layer, info.datatype)
    return index if index is not None and _has_area_shapes(cell, index) else None


def select_layer(cell: db.Cell, info: db.LayerInfo) -> int:
    index = find_layer(cell, info)
    if index is None:
        labels = [layer_label(each) for each in used_layers(cell)]
        remedy = (
            f"Choose one with --layer: {listed(labels)}" if labels else "It is empty: choose another --cell"
        )
        raise InputError(f"The cell {cell.name!r} has no shapes on layer {layer_label(info)}. {remedy}.")
    return index


def used_layers(cell: db.Cell) -> list[db.LayerInfo]:
    """The layers on which the cell or a cell below it has a polygon, a box or a path."""
    layout = cell.layout()
    used = [layout.get_info(each) for each in layout.layer_indexes() if _has_area_shapes(cell, each)]
    return sorted(used, key=lambda each: (each.layer, each.datatype))


def _has_area_shapes(cell: db.Cell, layer: int) -> bool:
    layout = cell.layout()
    return any(
        True
        for index in (cell.cell_index(), *cell.called_cells())
        for _ in layout.cell(index).shapes(layer).each(AREA_SHAPES)
    )


def drawn_region(cell: db.Cell, layer: int) -> db.Region:
    """A flat copy of the layer in `cell` and below, unmerged."""
    check_flat_size(cell, layer)
    return plain_copy(db.Region(cell.begin_shapes_rec(layer)))


def check_flat_size(cell: db.Cell, layer: int) -> None:
    """Refuse a layer that is too large to flatten, without flattening it."""
    layout = cell.layout()
    placements = Counter({cell.cell_index(): 1})
    shapes = vertices = 0
    for index in layout.each_cell_top_down():
        count, member = placements[index], layout.cell(index)
        if not count or member.bbox(layer).empty():
            continue
        for instance in member.each_inst():
            placements[instance.cell_index] += count * instance.size()
        shapes += count * member.shapes(layer).size()
        if count > 1:  # what is placed once fits in memory already
            vertices += count * sum(
                shape.polygon.num_points() for shape in member.shapes(layer).each(AREA_SHAPES)
            )
    label = layer_label(layout.get_info(layer))
    for found, limit, what in (
        (shapes, bounds.MAX_SHAPES, "shapes"),
        (vertices, bounds.MAX_FLAT_VERTICES, "vertices"),
    ):
        if found > limit:
            raise InputError(
                f"Flattened, layer {label} of {cell.name!r} has {found:,} {what}, "
                f"and the limit is {limit:,}. Work on the cells below it one by one, with --cell."
            )


def pin_labels(cell: db.Cell, layer: int) -> list[tuple[str, db.Point]]:
    """The texts on a layer in `cell` and below, and where they stand."""
    return sorted((text.string, text.position()) for text in db.Texts(cell.begin_shapes_rec(layer)).each())
