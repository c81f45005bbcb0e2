"""Reading and writing layouts: choices in errors, limits, and all else left as it was."""

import gzip
import random
import struct
import subprocess
import sys

import klayout.db as db
import pytest
from commands import CLOSE, draw, read, region, same
from layouts import EXAMPLES
from opticlear_backend import bounds
from opticlear_backend.errors import InputError
from opticlear_backend.geometry.layers import parse_layer
from opticlear_backend.io import layouts
from opticlear_backend.io.layouts import drawn_region, read_layout, select_cell, select_layer
from opticlear_backend.io.writing import format_of, save_layout

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def content(layout):
    """All that a layout holds, in a form that compares."""
    return {
        cell.name: (
            sorted(
                (
                    str(layout.get_info(layer)),
                    str(shape.text or shape.polygon),
                    str(shape.properties()),
                    shape.is_path(),
                )
                for layer in layout.layer_indexes()
                for shape in cell.shapes(layer).each()
            ),
            sorted(
                (each.cell.name, str(trans), str(each.properties()))
                for each in cell.each_inst()
                for trans in each.cell_inst.each_cplx_trans()
            ),
            cell.is_proxy(),
            cell.is_ghost_cell(),
        )
        for cell in layout.each_cell()
    }


def rich_layout():
    layout = db.Layout()
    top, child, ghost = (layout.create_cell(name) for name in ("Größe 1", "a b", "elsewhere"))
    ghost.ghost_cell = True
    layout.create_cell("empty")
    child.shapes(layout.layer(1, 0)).insert(db.Box(0, 0, 500, 500)).set_property(7, "net")
    child.shapes(layout.layer(1, 10)).insert(db.Path([db.Point(-50, 0), db.Point(50, 0)], 500))
    child.shapes(layout.layer(10, 0)).insert(db.Text("opt_in 1550 µm", 3, 4))
    top.shapes(layout.layer(999, 65535)).insert(db.Polygon.ellipse(db.Box(0, 0, 10**7, 10**7), 7000))
    steps = db.Vector(1000, 0), db.Vector(0, 1000)
    top.insert(db.CellInstArray(child.cell_index(), db.ICplxTrans(2, 30, True, 5, 5), *steps, 3, 2))
    top.insert(db.CellInstArray(ghost.cell_index(), db.Trans())).set_property(1, "U1")
    return layout


@pytest.mark.parametrize("name", ["out.gds", "out.oas", "OUT.GDS.GZ", "out.Oas.gz", "größe und ß.gds"])
def test_all_else_stays_as_it_was(name):
    layout = rich_layout()
    before = content(layout)
    save_layout(layout, name)
    assert content(read_layout(name)) == before == content(layout)
    with open(name, "rb") as file:
        assert (file.read(2) == b"\x1f\x8b") == name.lower().endswith(".gz")


def test_the_library_name_and_units_stay():
    options = db.SaveLayoutOptions()
    options.gds2_libname, options.gds2_user_units = "TAPEOUT", 0.001
    rich_layout().write("in.gds", options)
    save_layout(read_layout("in.gds"), "out.gds")
    first, second = (read_layout(name) for name in ("in.gds", "out.gds"))
    assert second.meta_info_value("libname") == "TAPEOUT"
    assert (second.meta_info_value("dbuu"), second.dbu) == (first.meta_info_value("dbuu"), first.dbu)


def test_another_process_writes_the_same_bytes():
    script = (
        "import sys\n"
        "from opticlear_backend.io.layouts import read_layout\n"
        "from opticlear_backend.io.writing import save_layout\n"
        "for name in sys.argv[2:]: save_layout(read_layout(sys.argv[1]), name)"
    )
    names = ["a.gds", "a.oas", "a.gds.gz"]
    subprocess.run([sys.executable, "-c", script, EXAMPLES / "wdm.gds", *names], check=True)
    for name in names:
        save_layout(read_layout(EXAMPLES / "wdm.gds"), f"b{name}")
        with open(name, "rb") as first, open(f"b{name}", "rb") as second:
            assert first.read() == second.read()
    with open("a.gds", "rb") as file:
        assert file.read(34)[10:] == bytes(24)  # no date


@pytest.mark.parametrize("name", ["out.gds", "out.oas"])
def test_shapes_that_the_format_cannot_hold_keep_their_area(name, capfd):
    layout = db.Layout()
    shapes = layout.create_cell("TOP").shapes(layout.layer(1, 100))
    shapes.insert(db.Path([db.Point(x * 100, x % 2 * 10) for x in range(9000)], 40))
    shapes.insert(db.Path([db.Point(0, 1000), db.Point(900, 1000)], 75))
    shapes.insert(db.Path([db.Point(0, 2000), db.Point(900, 2000)], 200, 100, 100, True))
    shapes.insert(db.Polygon([db.Point(0, 3000), db.Point(900, 3300)], True))
    shapes.insert(db.Polygon.ellipse(db.Box(0, 10**4, 10**8, 10**8), 9000))
    before = db.Region(shapes).merged()
    save_layout(layout, name)
    assert same(read(name), before)
    assert name == "out.oas" or max(each.num_points() for each in read(name).each()) <= 8190
    assert capfd.readouterr() == ("", "")


def test_a_layer_number_beyond_gds_is_refused():
    layout = read_layout(draw("in.oas", {"70000/0": CLOSE}))
    with pytest.raises(InputError, match="no layer 70000/0.*oas"):
        save_layout(layout, "out.gds")


@pytest.mark.parametrize("name", ["out", "gds", "out.gz", "out.dxf", "out.gds.zip"])
def test_an_output_name_must_tell_the_format(name):
    with pytest.raises(InputError, match=r"\.gds, \.gds\.gz or \.oas"):
        format_of(name)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such names")
@pytest.mark.parametrize("name", ["pipe:in.gds", "http:in.gds", "latin-\udcf6.gds"])
def test_a_name_is_only_a_name(name):
    save_layout(read_layout(draw("plain.gds", CLOSE)), name)
    layout = read_layout(name)
    assert same(drawn_region(layout.top_cell(), 0), region(CLOSE))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: b"", "it is empty"),
        (lambda data: data[:-30], "damaged"),
        (lambda data: b"version https://git-lfs.github.com/spec/v1", "Git LFS"),
        (lambda data: gzip.compress(data)[:-12], "damaged gzip"),
        (lambda data: gzip.compress(data)[:-8] + bytes(8), "damaged gzip"),
        (lambda data: data.replace(b"ABCD", b"A\xf6\xdfD"), "not UTF-8"),
    ],
)
def test_a_damaged_file_is_refused(change, message, tmp_path):
    path = draw(tmp_path / "in.gds", CLOSE, cell="ABCD")
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        select_cell(read_layout(path), None)


@pytest.mark.parametrize("name", ["in.gds", "in.oas"])
def test_random_damage_gives_a_layout_or_a_clear_error(name, tmp_path):
    layout = rich_layout()
    layout.clear_layer(layout.layer(999, 65535))
    save_layout(layout, name)
    whole, choose, refused = (tmp_path / name).read_bytes(), random.Random(0), 0
    for _ in range(150):
        data = bytearray(whole)
        data[choose.randrange(len(data))] = choose.randrange(256)
        (tmp_path / name).write_bytes(data)
        try:
            read_layout(name)
        except InputError:
            refused += 1
    assert 0 < refused < 150


def test_cells_that_hold_each_other_are_refused(tmp_path):
    layout = db.Layout()
    first, second, third = (layout.create_cell(name) for name in ("AAAA", "BBBB", "CCCC"))
    first.insert(db.CellInstArray(second.cell_index(), db.Trans()))
    second.insert(db.CellInstArray(third.cell_index(), db.Trans()))
    save_layout(layout, "in.gds")
    reference = struct.pack(">HH", 8, 0x1206)
    path = tmp_path / "in.gds"
    path.write_bytes(path.read_bytes().replace(reference + b"CCCC", reference + b"AAAA"))
    with pytest.raises(InputError, match="[Rr]ecursive"):
        read_layout(path)


def test_errors_list_the_choices():
    layout = rich_layout()
    assert select_cell(layout, None).name == "Größe 1"
    layout.create_cell("second").shapes(layout.layer(1, 0)).insert(db.Box(100))
    with pytest.raises(InputError, match="2 top cells.*--cell: Größe 1, second"):
        select_cell(layout, None)
    with pytest.raises(InputError, match="no cell 'A B'.*--cell: a b, Größe 1"):
        select_cell(layout, "A B")
    with pytest.raises(InputError, match=r"no shapes on layer 10/0.*--layer: 1/0, 1/10\.$"):
        select_layer(select_cell(layout, "a b"), parse_layer("10"))
    with pytest.raises(InputError, match="no cells"):
        select_cell(db.Layout(), None)


@pytest.mark.parametrize("text", ["", "Si", "1/", "-1/0", "1/0/0", "1.5", "9" * 12])
def test_a_senseless_layer_is_refused(text):
    with pytest.raises(InputError, match="such as 1/0"):
        parse_layer(text)


def test_pin_labels_are_placed():
    layout = rich_layout()
    assert layouts.pin_labels(layout.cell("a b"), layout.layer(10, 0)) == [("opt_in 1550 µm", db.Point(3, 4))]


def nested(levels, copies=1):
    layout = db.Layout()
    cell = layout.create_cell("leaf")
    cell.shapes(layout.layer(1, 0)).insert(db.Polygon.ellipse(db.Box(0, 0, 500, 500), 64))
    for level in range(levels):
        parent = layout.create_cell(f"level{level}")
        parent.insert(
            db.CellInstArray(cell.cell_index(), db.Trans(), db.Vector(1, 0), db.Vector(0, 1), copies, 1)
        )
        cell = parent
    return layout


def test_the_nesting_limit():
    save_layout(nested(bounds.MAX_NESTING), "in.gds")
    assert read_layout("in.gds").top_cell().hierarchy_levels() == bounds.MAX_NESTING
    save_layout(nested(bounds.MAX_NESTING + 1), "in.gds")
    with pytest.raises(InputError, match="deeper than the limit of 500.*Flatten"):
        read_layout("in.gds")


@pytest.mark.parametrize(
    ("levels", "copies", "message"), [(4, 1000, "1,000,000,000,000 shapes"), (2, 2000, "vertices")]
)
def test_a_layer_too_large_to_flatten_is_refused_unflattened(levels, copies, message):
    layout = nested(levels, copies)
    with pytest.raises(InputError, match=f"{message}.*--cell"):
        drawn_region(layout.top_cell(), 0)


def test_an_oasis_repetition_is_counted_before_it_is_unrolled(tmp_path):
    million = b"\xc0\x84\x3d"
    start = b"%SEMI-OASIS\r\n\x01\x031.0\x00\xe8\x07\x00" + bytes(12)
    rectangles = b"\x0e\x03TOP\x14\x7f\x01\x00\x05\x05\x00\x00\x01" + million + million + b"\x0a\x0a"
    (tmp_path / "in.oas").write_bytes(start + rectangles + b"\x02\xfc\x01" + bytes(253))
    with pytest.raises(InputError, match="1,000,004,000,004 shapes"):
        read_layout("in.oas")


def test_the_size_limit_holds_for_the_unpacked_file(monkeypatch):
    save_layout(read_layout(EXAMPLES / "wdm.gds"), "in.gds.gz")
    monkeypatch.setattr(bounds, "MAX_LAYOUT_BYTES", 70_000)
    with pytest.raises(InputError, match="more than the limit"):
        read_layout("in.gds.gz")


@pytest.mark.parametrize("places", [[2**31 - 600], [-(2**30), 2**30]], ids=["too far out", "too far apart"])
def test_shapes_beyond_the_coordinate_range_are_refused(places):
    layout = read_layout(draw("in.gds", [db.Box(x, 0, x + 500, 500) for x in places]))
    with pytest.raises(InputError, match="32-bit"):
        select_cell(layout, None)


def test_a_large_layout_is_streamed_with_the_same_bytes(tmp_path, monkeypatch):
    from opticlear_backend.io import writing

    layout = db.Layout()
    layout.create_cell("TOP").shapes(layout.layer(1, 0)).insert(db.Box(0, 0, 500, 300))
    save_layout(layout, tmp_path / "held.gds")
    monkeypatch.setattr(writing, "_MANY_SHAPES", 1)
    monkeypatch.setattr(writing, "_gds_bytes", None)
    save_layout(layout, tmp_path / "streamed.gds")
    assert (tmp_path / "streamed.gds").read_bytes() == (tmp_path / "held.gds").read_bytes()
