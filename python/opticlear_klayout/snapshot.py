"""Handing the layout to the backend as it is now, unsaved edits included."""

import hashlib
import re
from pathlib import Path
from typing import Dict, Iterable, List, Optional

import pya

from .problem import Problem

_PLAIN_FORMAT = "GDS2"  # unlike OASIS, it keeps paths of odd width and with round ends as they are


def layer_index(layout: pya.Layout, label: str) -> Optional[int]:
    return layout.find_layer(pya.LayerInfo.from_string(label))


def numbered_layers(layout: pya.Layout) -> List[str]:
    """The labels of the layers that have numbers, in their order."""
    numbers = sorted({(info.layer, info.datatype) for info in layout.layer_infos() if not info.is_named()})
    return [f"{layer}/{datatype}" for layer, datatype in numbers if layer >= 0]


def has_shapes(cell: pya.Cell, layer: Optional[int]) -> bool:
    """Whether there is anything on that layer, in the cell or below it."""
    return layer is not None and not cell.bbox_per_layer(layer).empty()


def spelling(name: str) -> str:
    """A cell's name in an export. GDS takes neither spaces nor accents."""
    return re.sub(rb"[^!-~]", b"$", name.encode("utf-8", "replace")).decode("ascii")


def export(
    cell: pya.Cell, labels: Iterable[str], path: Path, renamed: Optional[Dict[str, str]] = None
) -> None:
    """Write those layers of the cell and of the cells below it. Some may be `renamed` to another label."""
    options = _options()
    options.select_cell(cell.cell_index())
    options.no_empty_cells = True
    options.deselect_all_layers()
    for label in sorted(set(labels)):
        layer = layer_index(cell.layout(), label)
        if has_shapes(cell, layer):
            options.add_layer(layer, pya.LayerInfo.from_string((renamed or {}).get(label, label)))
    _write(cell.layout(), path, options)


def add_layer(path: Path, region: pya.Region, taken: Iterable[str]) -> str:
    """Add a region to an exported file, on a layer that is not taken, and return that layer."""
    layout = pya.Layout()
    layout.read(str(path))
    used = set(taken)
    label = next(f"{number}/0" for number in range(32767, 0, -1) if f"{number}/0" not in used)
    layout.top_cell().shapes(layout.layer(pya.LayerInfo.from_string(label))).insert(region)
    _write(layout, path, _options())
    return label


def fingerprint(path: Path) -> str:
    """Equal for two exports of a layout that has not changed in between."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for block in iter(lambda: file.read(1 << 20), b""):
            digest.update(block)
    return digest.hexdigest()


def _write(layout: pya.Layout, path: Path, options: pya.SaveLayoutOptions) -> None:
    try:
        layout.write(str(path), options)
    except RuntimeError as error:
        raise Problem(
            f"The layout could not be handed to the backend: {error}\n\n"
            f"Check the free space in {path.parent.parent}, and that the layout can be saved as GDS."
        ) from error


def _options() -> pya.SaveLayoutOptions:
    options = pya.SaveLayoutOptions()
    options.format = _PLAIN_FORMAT
    options.write_context_info = False  # the backend has neither the libraries nor the PCell code
    options.gds2_write_timestamps = False
    options.gds2_multi_xy_records = True  # cutting a large polygon would move its edges
    return options
