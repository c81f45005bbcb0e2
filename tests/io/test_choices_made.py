"""What OptiClear chooses in reading a layout, it says. Where it cannot choose, it lists."""

from pathlib import Path

import klayout.db as db
import pytest
from commands import CLOSE, LEGAL, draw, opticlear, read, region, same
from opticlear_backend.cli.parser import parse
from opticlear_backend.cli.request import job_of
from opticlear_backend.pipeline.loading import load

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def notes(command):
    return " ".join(load(job_of(parse(command.split()))).notes)


def test_the_only_layer_is_taken():
    draw("in.gds", {"0/0": CLOSE, "1/10": [db.Box(5000, 0, 5010, 500)], "9/0": [db.Text("a", db.Trans())]})
    assert "Layer 0/0 was taken" in notes("check in.gds")
    assert opticlear("check", "in.gds").status == 1
    assert opticlear("legalize", "in.gds", "-o", "out.gds").status == 0
    assert read("out.gds", "0/100").count() == 2
    assert not notes("check in.gds --layer 0/0")


@pytest.mark.parametrize(
    ("layers", "words", "says"),
    [
        (["0/0", "2/0"], [], "--layer: 0/0, 2/0"),
        (["0/0"], ["--rules", "ebeam"], "--layer: 0/0"),
        (["4/0"], [], "SiN on layer 4/0, give --rules ebeam"),
        (["4/0", "68/0"], [], "--rules ebeam"),
    ],
)
def test_a_layer_in_doubt_is_not_taken(layers, words, says):
    ran = opticlear("check", draw("in.gds", dict.fromkeys(layers, CLOSE)), *words)
    assert ran.status == 2 and says in ran.err


def test_the_only_top_cell_with_shapes_is_taken():
    layout = db.Layout()
    layout.create_cell("A").shapes(layout.layer(1, 0)).insert(db.Text("a", db.Trans()))
    layout.create_cell("B").shapes(layout.layer(1, 0)).insert(LEGAL[0])
    layout.write("in.gds")
    assert "The cell 'B' was taken" in notes("check in.gds")
    assert opticlear("legalize", "in.gds", "-o", "out.gds").status == 0
    assert same(read("out.gds", cell="B"), region(LEGAL))


@pytest.mark.parametrize("words", [[], ["--pitch", 10]])
def test_a_file_of_another_kind_is_told_what_it_is(words):
    draw("in.dxf", LEGAL)
    Path("other.dxf").write_bytes(b"999\r\nmade by a solver\r\n  0\r\nSECTION\r\n")
    Path("in.tif").write_bytes(b"II*\0" + bytes(20))
    for name, says in (("in.dxf", "DXF drawing"), ("other.dxf", "save it as GDS"), ("in.tif", "as PNG")):
        ran = opticlear("check", name, *words)
        assert ran.status == 2 and says in ran.err and "Leave it out" not in ran.err


def test_shapes_without_area_are_counted_and_located():
    draw("in.gds", [*LEGAL, db.Box(5000, 0, 5000, 0), db.Box(0, 900, 700, 900)])
    for command, says in (("check in.gds", "a width of 0"), ("legalize in.gds -o out.gds", "are dropped")):
        assert "2 shapes with no area, the first at" in notes(command) and says in notes(command)


OUTLINE, HOLE, ISLAND = (db.Box(size) for size in (2000, 1200, 400))


def test_nested_contours_are_a_warning_or_holes():
    beside = db.Box(900, 0, 1500, 300)
    draw("in.gds", [HOLE, OUTLINE, ISLAND, HOLE, beside])
    assert notes("check in.gds").startswith("Warning: layer 1/0 has 1 shape wholly inside another, at 0, 0")
    assert "Warning" not in notes("check in.gds --nested material") + notes("check in.gds --nested holes")
    assert opticlear("legalize", "in.gds", "-o", "out.gds").status == 0
    assert same(read("out.gds"), region([OUTLINE, beside]))
    assert opticlear("legalize", "in.gds", "-o", "out.gds", "--nested", "holes").status == 0
    assert same(read("out.gds"), region([OUTLINE]) - region([HOLE]) + region([ISLAND, beside]))


def test_what_only_overlaps_or_lies_in_a_hole_is_not_nested():
    ring = db.Polygon(OUTLINE)
    ring.insert_hole(HOLE)
    flush, across = db.Box(800, 0, 1000, 100), db.Box(-700, -100, -500, 100)
    assert not notes(f"check {draw('in.gds', [ring, ring, ISLAND, flush, across])}")
