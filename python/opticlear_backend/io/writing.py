"""Write a layout so that all that was read stays as it was, and the same layout gives the same bytes."""

import gzip
from pathlib import Path

import klayout.db as db

from ..errors import InputError
from .atomic import PathLike, staged
from .fracture import writable

_FORMATS = {".gds": "GDS2", ".gds2": "GDS2", ".gdsii": "GDS2", ".oas": "OASIS", ".oasis": "OASIS"}
_GDS_VERTICES = 8190  # a record holds 8191 points, and the first is repeated
_GDS_LAYERS = 65535


def check_layout_name(path: PathLike) -> None:
    """Refuse a name whose suffix tells no format."""
    _format_of(path)


def _format_of(path: PathLike) -> str:
    suffix = "." + Path(path).name.lower().removesuffix(".gz").rpartition(".")[2]
    if suffix not in _FORMATS or "." not in Path(path).name:
        raise InputError(f"The name {path} does not tell the format. End it in .gds, .gds.gz or .oas.")
    return _FORMATS[suffix]


def write_layout(layout: db.Layout, path: PathLike) -> None:
    """Like `save_layout`, but a failure leaves an earlier file at `path` whole."""
    with staged(path) as temporary:
        save_layout(layout, temporary)


def save_layout(layout: db.Layout, path: PathLike) -> None:
    """Write the format that the suffix names. For GDS, shapes past its vertex limit are cut in `layout`."""
    options = _options(layout, _format_of(path))
    if options.format == "GDS2":
        _fit_for_gds(layout)
    try:
        content = layout.write_bytes(options)
    except RuntimeError as error:
        other = ".oas" if options.format == "GDS2" else ".gds"
        cause = str(error).removesuffix(" in Layout.write_bytes")
        raise InputError(f"The layout does not fit the format: {cause}. Write a {other} file.") from error
    packed = Path(path).suffix.lower() == ".gz"
    Path(path).write_bytes(gzip.compress(content, compresslevel=6, mtime=0) if packed else content)


def _options(layout: db.Layout, file_format: str) -> db.SaveLayoutOptions:
    options = db.SaveLayoutOptions()
    options.format = file_format
    options.keep_instances = True
    options.gds2_write_timestamps = False
    options.gds2_max_vertex_count = _GDS_VERTICES
    options.gds2_write_cell_properties = True
    options.gds2_write_file_properties = True
    if user_unit := float(layout.meta_info_value("dbuu") or 0):
        options.gds2_user_units = layout.dbu / user_unit
    return options


def _fit_for_gds(layout: db.Layout) -> None:
    """Cut what is too long for one record. KLayout would round a polygon's cuts, and garble a path."""
    for layer in layout.layer_indexes():
        info = layout.get_info(layer)
        if max(info.layer, info.datatype) > _GDS_LAYERS:
            raise InputError(f"GDS has no layer {info}: its numbers end at {_GDS_LAYERS}. Write a .oas file.")
        for cell in layout.each_cell():
            shapes = cell.shapes(layer)
            for shape in [
                each for each in shapes.each(db.Shapes.SPolygons | db.Shapes.SPaths) if _too_long(each)
            ]:
                pieces, properties = writable(db.Region(shape.polygon)), shape.prop_id
                shapes.erase(shape)
                for piece in pieces:
                    shapes.insert(piece, properties)


def _too_long(shape: db.Shape) -> bool:
    return bool((shape.path if shape.is_path() else shape.polygon).num_points() > _GDS_VERTICES)
