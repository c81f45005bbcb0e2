"""Run the `opticlear` command on small files, and read what it wrote with KLayout alone."""

import io
import json
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import klayout.db as db
import klayout.rdb as rdb
from opticlear_backend.cli import main

COMMAND = [sys.executable, "-m", "opticlear_backend"]

# 60 nm wide, and 50 nm apart.
THIN = [db.Box(0, 0, 600, 200), db.Box(600, 70, 900, 130), db.Box(900, 0, 1500, 200)]
CLOSE = [db.Box(0, 0, 400, 300), db.Box(450, 0, 850, 300)]
LEGAL = [db.Box(0, 0, 1000, 500)]


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def opticlear(*words):
    """Run in this process, which is quick."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main([str(word) for word in words])
    return Ran(status, out.getvalue(), err.getvalue())


def spawned(*words, command=COMMAND, **options):
    done = subprocess.run([*command, *map(str, words)], capture_output=True, encoding="utf-8", **options)
    return Ran(done.returncode, done.stdout, done.stderr)


def draw(path, layers, cell="TOP", dbu=0.001):
    """Write a one-cell layout. `layers` maps "1/0" to shapes; a list alone goes on 1/0."""
    layout = db.Layout()
    layout.dbu = dbu
    top = layout.create_cell(cell)
    for layer, shapes in (layers if isinstance(layers, dict) else {"1/0": layers}).items():
        for shape in shapes:
            top.shapes(layout.layer(db.LayerInfo.from_string(layer))).insert(shape)
    layout.write(str(path))
    return path


def read(path, layer="1/100", cell=None):
    """The flattened layer as drawn."""
    layout = db.Layout()
    layout.read(str(path))
    top = layout.cell(cell) if cell else layout.top_cell()
    region = db.Region()
    region.insert(top.begin_shapes_rec(layout.layer(db.LayerInfo.from_string(layer))))
    return region


def region(shapes):
    return db.Region([db.Polygon(shape) for shape in shapes])


def same(first, second):
    return (first ^ second).is_empty()


def report(path="report.json"):
    return json.loads(Path(path).read_text())


def markers(path="markers.lyrdb"):
    """The values of each item, by the path of its category."""
    database = rdb.ReportDatabase()
    database.load(path)
    found = {}
    for item in database.each_item():
        category = database.category_by_id(item.category_id())
        names = (category.parent().name(), category.name()) if category.parent() else (category.name(),)
        text, *shapes = item.each_value()
        found.setdefault(names, []).append((text.string(), *(shape.to_s() for shape in shapes)))
    return found


def snapshot(folder="."):
    return {path.name: path.is_file() and path.read_bytes() for path in Path(folder).iterdir()}
