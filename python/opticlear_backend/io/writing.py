"""Write a layout so that all that was read stays as it was, and the same layout gives the same bytes."""

import gzip
import os
import re
from collections.abc import Callable
from pathlib import Path

import klayout.db as db

from ..errors import InputError
from .atomic import PathLike
from .fracture import writable

_FORMATS = {".gds": "GDS2", ".gds2": "GDS2", ".gdsii": "GDS2", ".oas": "OASIS", ".oasis": "OASIS"}
_GDS_VERTICES = 8190  # a record holds 8191 points, and the first is repeated
_GDS_LAYERS = 65535
_NAME_RECORDS = (b"\x06\x06", b"\x12\x06")  # STRNAME and SNAME
_END = b"\x00\x04\x04\x00"  # ENDLIB
_PLAIN = re.compile(r"[!-~]*")
_MANY_SHAPES = 20_000
_STAND_IN = "OPTICLEAR_NAME_TO_PUT_BACK_{:010}"


def format_of(path: PathLike) -> str:
    """The format that a name's suffix tells."""
    suffix = "." + Path(path).name.lower().removesuffix(".gz").rpartition(".")[2]
    if suffix not in _FORMATS or "." not in Path(path).name:
        raise InputError(f"The name {path} does not tell the format. End it in .gds, .gds.gz or .oas.")
    return _FORMATS[suffix]


def save_layout(layout: db.Layout, path: PathLike) -> None:
    """Write the format that the suffix names. A shape that it cannot hold is changed, in `layout` too."""
    options = _options(layout, format_of(path))
    is_gds = options.format == "GDS2"
    for layer in layout.layer_indexes():
        info = layout.get_info(layer)
        if is_gds and max(info.layer, info.datatype) > _GDS_LAYERS:
            raise InputError(f"GDS has no layer {info}: its numbers end at {_GDS_LAYERS}. Write a .oas file.")
        for cell in layout.each_cell():
            _redraw(cell.shapes(layer), _unfit_for_gds if is_gds else _unfit_for_oasis)
    packed = Path(path).suffix.lower() == ".gz"
    if is_gds and not packed and _streamed(layout, options, path):
        return
    try:
        content = _gds_bytes(layout, options) if is_gds else layout.write_bytes(options)
    except RuntimeError as error:
        cause = str(error).removesuffix(" in Layout.write_bytes")
        other = ".oas" if is_gds else ".gds"
        raise InputError(f"The layout does not fit the format: {cause}. Write a {other} file.") from error
    Path(path).write_bytes(gzip.compress(content, compresslevel=6, mtime=0) if packed else content)


def _streamed(layout: db.Layout, options: db.SaveLayoutOptions, path: PathLike) -> bool:
    """Write a large layout without three copies of the file in memory. A failure is left to the caller."""
    name, cells = os.path.abspath(path), list(layout.each_cell())
    count = sum(cell.shapes(layer).size() for cell in cells for layer in layout.layer_indexes())
    if (
        count < _MANY_SHAPES
        or not name.isprintable()
        or not all(_PLAIN.fullmatch(cell.name) for cell in cells)
    ):
        return False
    try:
        layout.write(name, options)
    except RuntimeError:
        return False
    with open(name, "rb") as file:  # KLayout does not notice if the last block cannot be written
        file.seek(max(0, os.path.getsize(name) - len(_END)))
        return file.read() == _END


def _options(layout: db.Layout, file_format: str) -> db.SaveLayoutOptions:
    options = db.SaveLayoutOptions()
    options.format = file_format
    options.keep_instances = True
    options.gds2_write_timestamps = False
    options.gds2_max_vertex_count = _GDS_VERTICES
    options.gds2_write_cell_properties = True
    options.gds2_write_file_properties = True
    options.oasis_substitution_char = ""  # keep names and labels as they are
    if user_unit := float(layout.meta_info_value("dbuu") or 0):
        options.gds2_user_units = layout.dbu / user_unit
    return options


def _redraw(shapes: db.Shapes, unfit: Callable[[db.Shape], bool]) -> None:
    """Replace the unfit paths and polygons by polygons that cover the same area."""
    for shape in [each for each in shapes.each(db.Shapes.SPolygons | db.Shapes.SPaths) if unfit(each)]:
        pieces, properties = writable(db.Region(shape.polygon)), shape.prop_id
        shapes.erase(shape)
        for piece in pieces:
            shapes.insert(piece, properties)


def _unfit_for_gds(shape: db.Shape) -> bool:
    """Past one record, KLayout would round a polygon's cuts, and garble a path."""
    if shape.is_path():
        return shape.path.num_points() > _GDS_VERTICES
    return not 3 <= shape.polygon.num_points() <= _GDS_VERTICES


def _unfit_for_oasis(shape: db.Shape) -> bool:
    """OASIS stores half a path's width, and has no round ends and no polygon of under three points."""
    return (
        (shape.path_width % 2 == 1 or shape.round_path) if shape.is_path() else shape.polygon.num_points() < 3
    )


def _gds_bytes(layout: db.Layout, options: db.SaveLayoutOptions) -> bytes:
    """KLayout writes $ for a space or an accent in a cell's name, so such names are put back afterwards."""
    odd = [(cell, cell.name) for cell in layout.each_cell() if not _PLAIN.fullmatch(cell.name)]
    try:
        for cell, _ in odd:
            cell.name = _STAND_IN.format(cell.cell_index())
        content: bytes = layout.write_bytes(options)
    finally:
        for cell, name in odd:
            cell.name = name
    if not odd:
        return content
    records = {
        _record(kind, _STAND_IN.format(cell.cell_index())): _record(kind, name)
        for cell, name in odd
        for kind in _NAME_RECORDS
    }
    return re.sub(b"|".join(map(re.escape, records)), lambda match: records[match[0]], content)


def _record(kind: bytes, name: str) -> bytes:
    text = name.encode()
    text += b"\0" * (len(text) % 2)
    return (len(text) + 4).to_bytes(2, "big") + kind + text
