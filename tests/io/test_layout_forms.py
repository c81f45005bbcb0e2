"""Each way to draw a layout gives the result of its clean equivalent, through the command line."""

import gzip
from pathlib import Path

import klayout.db as db
import klayout.lib  # noqa: F401 (registers the PCells of the library Basic)
import pytest
from commands import draw, opticlear, read, region, report, same
from drawn_cases import polygon
from layouts import raw_violations

pytestmark = pytest.mark.usefixtures("in_tmp_path")

# A frame whose top bar is 60 wide, and an island 50 from a slanted corner of it.
FRAME = polygon((0, 0), (0, 600), (900, 600), (900, 200), (700, 0))
FRAME.insert_hole(db.Box(200, 200, 700, 540))
ISLAND = db.Box(950, 200, 1250, 600)
CLEAN = [FRAME, ISLAND]
BARS = [db.Box(0, 0, 200, 600), db.Box(200, 540, 700, 600), db.Box(200, 0, 700, 200)]
SIDE = polygon((700, 0), (700, 600), (900, 600), (900, 200))


def path(width, *points, ends=0):
    return db.Path([db.Point(*point) for point in points], width, ends, ends)


def unsimplified(*points):
    return db.Polygon([db.Point(*point) for point in points], True)


FORMS = {
    "abutting boxes": [*BARS, SIDE, ISLAND],
    "overlapping and doubled": [
        *BARS,
        SIDE,
        SIDE,
        db.Box(50, 20, 650, 200),
        db.Box(0, 540, 900, 600),
        ISLAND,
    ],
    "paths": [
        path(200, (100, 500), (100, 100), (600, 100), ends=100),
        path(60, (0, 570), (900, 570)),
        SIDE,
        path(300, (1100, 200), (1100, 600)),
    ],
    "a cut line": [
        unsimplified(
            *[(0, 0), (0, 300), (200, 300), (200, 200), (700, 200), (700, 540), (200, 540), (200, 300)],
            *[(0, 300), (0, 600), (900, 600), (900, 200), (700, 0)],
        ),
        ISLAND,
    ],
    "a polygon that touches itself": [
        unsimplified(
            *[(0, 0), (0, 540), (200, 540), (200, 200), (700, 200), (700, 540), (0, 540), (0, 600)],
            *[(900, 600), (900, 200), (700, 0)],
        ),
        ISLAND,
    ],
    "a polygon that crosses itself": [
        unsimplified(
            *[(0, 0), (0, 600), (200, 600), (200, 200), (700, 200), (700, 540), (100, 540), (100, 600)],
            *[(900, 600), (900, 200), (700, 0)],
        ),
        ISLAND,
    ],
    "slivers without area": [
        *CLEAN,
        db.Box(925, 0, 925, 900),
        unsimplified((600, 303), (1000, -98), (600, 303), (1000, -98)),
        path(0, (-300, 100), (1500, 433)),
    ],
    "a spike without area, and points in line": [
        FRAME,
        unsimplified((950, 200), (950, 400), (950, 600), (1250, 600), (1800, 900), (1250, 600), (1250, 200)),
    ],
}


def legalized(source, *words, output="out.gds"):
    ran = opticlear("legalize", source, "-o", output, "--report", "report.json", *words)
    assert ran.status == 0, ran
    return read(output)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    assert opticlear("legalize", draw(folder / "in.gds", CLEAN), "-o", folder / "out.gds").status == 0
    result = read(folder / "out.gds")
    assert raw_violations(region(CLEAN)) > 0 == raw_violations(result)
    assert 0 < (result ^ region(CLEAN)).area() < 20_000
    return result


@pytest.mark.parametrize("form", FORMS)
def test_a_drawn_form_gives_the_result_of_the_clean_one(form, expected):
    result = legalized(draw("in.gds", FORMS[form]))
    assert same(result, expected)
    assert raw_violations(result) == 0


@pytest.mark.parametrize("name", ["IN.GDS", "in.gds2", "In.Oas", "in.gds.gz", "IN.OAS.GZ", "no suffix"])
def test_a_file_form_gives_the_same_result(name, expected):
    data = Path(draw("plain.oas" if "oas" in name.lower() else "plain.gds", CLEAN)).read_bytes()
    Path(name).write_bytes(gzip.compress(data) if name.lower().endswith(".gz") else data)
    assert same(legalized(name, output="OUT.OAS"), expected)


def test_a_database_unit_with_noise_is_1_nm(expected):
    assert same(legalized(draw("in.gds", CLEAN, dbu=0.0010000000000000002)), expected)
    assert (
        opticlear("check", draw("legal.gds", [db.Box(0, 0, 70, 500)], dbu=0.0009999999999999998)).status == 0
    )


@pytest.mark.parametrize("nm", [0.1, 0.25, 2, 5, 10])
def test_other_database_units(nm, expected):
    shapes = [db.Polygon(shape).transformed(db.ICplxTrans(1 / nm)) for shape in CLEAN]
    result = legalized(draw("in.gds", shapes, dbu=nm / 1000))
    assert raw_violations(result, round(70 / nm), round(70 / nm)) == 0
    assert report()["input"]["dbu_um"] == pytest.approx(nm / 1000)
    changed = (result ^ region(shapes)).area() * nm**2
    assert changed == pytest.approx((expected ^ region(CLEAN)).area(), rel=0.25)


def test_coordinates_far_from_the_origin(expected):
    far = db.Vector(2_000_000_000, -2_000_000_000)
    assert same(legalized(draw("in.gds", [shape.moved(far) for shape in CLEAN])), expected.moved(far))


@pytest.mark.parametrize(
    "shapes",
    [
        [db.Box(0, 0, 400, 400), db.Box(400, 400, 800, 800)],
        [unsimplified((0, 0), (0, 400), (800, 400), (800, 800), (400, 800), (400, 0))],
    ],
    ids=["two boxes", "one polygon with a reversed lobe"],
)
def test_corners_that_touch_at_a_point(shapes):
    squares = region([db.Box(0, 0, 400, 400), db.Box(400, 400, 800, 800)])
    result = legalized(draw("in.gds", shapes))
    assert raw_violations(squares) > 0 == raw_violations(result)
    assert ((result ^ squares) - region([db.Box(250, 250, 550, 550)])).is_empty()


@pytest.mark.parametrize("points", [6000, 12000], ids=["one long record", "several records"])
def test_very_long_records(points, capfd):
    disc = db.Polygon.ellipse(db.Box(0, 0, 2_000_000, 2_000_000), points)
    layout, options = db.Layout(), db.SaveLayoutOptions()
    options.gds2_multi_xy_records = True
    shapes = layout.create_cell("TOP").shapes(layout.layer(1, 0))
    shapes.insert(disc)
    shapes.insert(db.Box(-450, 999_800, -50, 1_000_200))
    layout.write("in.gds", options)
    assert opticlear("legalize", "in.gds", "-o", "out.gds").status == 0
    assert capfd.readouterr() == ("", "")
    result, source = read("out.gds"), read("out.gds", "1/0")
    assert max(each.num_points() for each in result.each()) <= 4000
    assert max(each.num_points() for each in source.each()) <= 8190
    assert same(source, db.Region(shapes))
    assert raw_violations(result) == 0
    assert (result ^ source).bbox().inside(db.Box(-500, 998_000, 500, 1_002_000))


def test_a_pcell_keeps_its_context_and_its_result_survives_being_drawn_anew():
    layout = db.Layout()
    top = layout.create_cell("TOP")
    layer = db.LayerInfo(1, 0)
    circle = layout.create_cell("CIRCLE", "Basic", {"layer": layer, "actual_radius": 0.3, "npoints": 32})
    for x in (0, 650):
        top.insert(db.CellInstArray(circle.cell_index(), db.Trans(x, 0)))
    layout.write("in.gds")
    flat = legalized(draw("flat.gds", list(read("in.gds", "1/0").each())))
    assert raw_violations(read("in.gds", "1/0")) > 0
    assert same(legalized("in.gds"), flat)  # `read` draws the PCell anew, as the application would
    written = db.Layout()
    written.read("out.gds")
    assert written.cell("CIRCLE").pcell_parameter("npoints") == 32
    assert opticlear("legalize", "in.gds", "-o", "replaced.gds", "--replace").status == 0
    assert same(read("replaced.gds", "1/0"), flat)
