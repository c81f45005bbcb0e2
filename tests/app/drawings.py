"""Small layouts, whose violations are plain to see."""

import tempfile
from pathlib import Path

import klayout.db as db

LEGAL = [(0, 0, 1000, 500)]
NARROW_GAP = [(0, 0, 600, 400), (0, 450, 600, 850)]
TWO_GAPS = NARROW_GAP + [(x1 + 3000, y1, x2 + 3000, y2) for x1, y1, x2, y2 in NARROW_GAP]
# A neck of 20 nm, which is cheaper to cut than to widen.
NECKED = [(0, 0, 1000, 500), (1000, 240, 1200, 260), (1200, 0, 2200, 500)]


def flat_file(folder, boxes, name="TOP", layer=(1, 0)):
    layout = db.Layout()
    _fill(layout.create_cell(name), boxes, layer)
    return _write(layout, folder)


def chip_file(folder):
    """A faulty cell in an array and turned, and two legal ones that are too close to each other."""
    layout = db.Layout()
    top, pair, pad = map(layout.create_cell, ("CHIP", "PAIR", "PAD"))
    _fill(pair, NARROW_GAP)
    _fill(pad, LEGAL)
    _fill(pad, [(0, 0, 100, 100)], (68, 0))
    top.insert(db.CellInstArray(pair, db.Trans(), db.Vector(2000, 0), db.Vector(0, 2000), 5, 4))
    top.insert(db.CellInstArray(pair, db.Trans(db.Trans.M45, -4000, 0)))
    for y in (-3000, -3540, -6000):
        top.insert(db.CellInstArray(pad, db.Trans(0, y)))
    return _write(layout, folder)


def draw_device(cell, boxes):
    """A component as SiEPIC's kits want it: silicon, a pin with its label, and an outline."""
    _fill(cell, boxes)
    frame = cell.bbox()
    pins = cell.shapes(cell.layout().layer(1, 10))
    pins.insert(db.Path([db.Point(50, 250), db.Point(-50, 250)], 500))
    pins.insert(db.Text("opt1", db.Trans(0, 250)))
    cell.shapes(cell.layout().layer(68, 0)).insert(frame.enlarged(0, 300))


def library_file(folder):
    layout = db.Layout()
    draw_device(layout.create_cell("COUPLER"), NECKED)
    draw_device(layout.create_cell("TAPER"), LEGAL)
    return _write(layout, folder)


def circuit_file(folder):
    """Three copies of a faulty component in a row, 10 µm apart. The library's cells come on top."""
    layout = db.Layout()
    top, device = layout.create_cell("CIRCUIT"), layout.create_cell("DEVICE")
    draw_device(device, NECKED)
    top.insert(db.CellInstArray(device, db.Trans(), db.Vector(10_000, 0), db.Vector(), 3, 1))
    return _write(layout, folder)


def drawn(path):
    """Each cell's shapes and instances, whatever their order in the file."""
    layout = db.Layout()
    layout.read(str(path))
    return {
        cell.name: sorted(
            [f"{layout.get_info(k)} {shape}" for k in layout.layer_indexes() for shape in cell.each_shape(k)]
            + [
                f"{each.cell.name} {member}"
                for each in cell.each_inst()
                for member in each.cell_inst.each_cplx_trans()
            ]
        )
        for cell in layout.each_cell()
    }


def _fill(cell, boxes, layer=(1, 0)):
    for box in boxes:
        cell.shapes(cell.layout().layer(*layer)).insert(db.Box(*box))


def _write(layout, folder):
    """Always a new file: KLayout asks to reload one that it has open, and no run ends before the answer."""
    path = Path(tempfile.mkdtemp(dir=folder), "ma puce n° 1.gds")
    layout.write(str(path))
    return path
