"""All but the output layer stays as it was, and the output survives the regenerating of library cells."""

import klayout.db as db
import pytest
from chips import Chip, boxes
from layouts import raw_violations
from opticlear_backend import chip

THIN = (0, 0, 56, 1000)


@pytest.fixture
def library():
    made = db.Library()
    cell = made.layout().create_cell("WIRE")
    cell.shapes(made.layout().layer(1, 0)).insert(db.Box(*THIN))
    made.layout().create_cell("PAD").shapes(made.layout().layer(1, 0)).insert(db.Box(0, 0, 301, 500))
    made.register("ChipTestLibrary")
    yield made
    made.delete()


def reloaded(c, path):
    """The output layer as someone sees it who has the library."""
    c.layout.write(str(path))
    layout = db.Layout()
    layout.read(str(path))
    region = db.Region()
    region.insert(layout.cell(c.top.name).begin_shapes_rec(layout.layer(c.layout.get_info(c.output))))
    return region, [cell.name for cell in layout.each_cell() if cell.is_library_cell()]


@pytest.mark.parametrize("replace", [False, True])
def test_the_result_of_a_library_cell_survives_loading(library, tmp_path, replace):
    c = Chip()
    c.place(c.layout.create_cell("WIRE", "ChipTestLibrary"), grid=(500, 3, 0, 1))
    c.legalize(replace=replace)
    region, proxies = reloaded(c, tmp_path / "out.gds")
    assert region.count() == 3 and raw_violations(region) == 0
    assert c.names() == ["TOP", "WIRE"] + ([] if replace else ["WIRE$legal"])
    assert proxies == ([] if replace else ["WIRE"])


def legal_chip():
    c = Chip()
    pad, row = c.layout.create_cell("PAD", "ChipTestLibrary"), c.cell("ROW", (0, -900, 500, -400))
    tilted = c.cell("TILTED")
    c.place(pad, grid=(1000, 3, 0, 1), into=row)
    c.place(pad, 5000, angle=30, into=row)
    c.place(pad, 7, 3, into=tilted)
    for turn in range(4):
        c.place(row, 20_000 * turn, 0, 90 * turn, turn == 2)
        c.place(tilted, 20_000 * turn, 30_000, 15 * turn)
    return c


def test_a_legal_chip_gains_no_cells(library, tmp_path):
    c = legal_chip()
    names, source = c.names(), c.flat(c.source)
    outcome = c.legalize()
    region, proxies = reloaded(c, tmp_path / "out.gds")
    assert (outcome.cells, outcome.changed_cells, c.names(), proxies) == ((), (), names, ["PAD"])
    assert sorted(region.each()) == sorted(source.each()) and c.stored()["ROW"] == 4


def test_copies_that_would_swell_the_file_stay_in_companions(library, monkeypatch):
    monkeypatch.setattr("opticlear_backend.chip.rewrite._MAX_LIFTED", 20)
    c = legal_chip()
    assert c.legalize().cells == ("PAD$legal",) and c.changed.is_empty()


@pytest.mark.parametrize("replace", [False, True])
def test_the_cells_that_changed_go_by_their_names_in_the_source(library, replace):
    c = legal_chip()
    c.place(c.layout.create_cell("WIRE", "ChipTestLibrary"), 0, -20_000)
    c.place(c.cell("LINE", THIN), 0, -30_000)
    assert c.legalize(replace=replace).changed_cells == ("LINE", "WIRE")


def test_a_chosen_library_cell_becomes_a_plain_one(library, tmp_path):
    c = Chip()
    holder = c.top
    c.place(c.layout.create_cell("WIRE", "ChipTestLibrary"))
    c.top = chip.static_cell(c.layout.cell("WIRE"))
    c.legalize()
    region, proxies = reloaded(c, tmp_path / "out.gds")
    assert (region.area(), proxies) == (70 * 1000, [])
    assert [each.cell.name for each in holder.each_inst()] == ["WIRE"]


def test_a_second_run_replaces_the_first_ones_companions(library):
    c = Chip()
    c.place(c.layout.create_cell("WIRE", "ChipTestLibrary"))
    assert c.legalize().cells == c.legalize().cells == ("WIRE$legal",)
    assert c.result.count() == 1 and c.top.child_instances() == 2


@pytest.mark.parametrize("replace", [False, True])
def test_another_top_cell_that_shares_a_child_is_not_touched(replace):
    c = Chip()
    shared, other = c.cell("SHARED"), c.cell("OTHER")
    c.place(c.cell("LEAF", THIN), into=shared)
    c.place(shared)
    c.place(shared, into=other)
    c.legalize(replace=replace)
    assert c.violations == 0 and c.result.area() == 70 * 1000
    assert db.Region(other.begin_shapes_rec(c.output)).area() == (56 * 1000 if replace else 0)


def test_replacing_keeps_texts_and_the_shapes_that_are_right():
    c = Chip()
    cell = c.cell("A", THIN)
    cell.shapes(c.source).insert(db.Text("name", 0, 0))
    cell.shapes(c.source).insert(db.Path([db.Point(0, 3000), db.Point(900, 3000)], 500)).set_property(
        7, "bus"
    )
    c.place(cell, grid=(2000, 2, 0, 1))
    c.legalize(replace=True)
    shapes = list(cell.shapes(c.source).each())
    assert c.violations == 0 and len(shapes) == 3
    assert [s.text.string for s in shapes if s.is_text()] == ["name"]
    assert [s.property(7) for s in shapes if s.is_path()] == ["bus"]


def test_a_flat_result_takes_the_place_of_the_whole_layer():
    c = Chip()
    c.place(c.cell("A", THIN), grid=(2000, 2, 0, 1))
    ring = boxes((0, 0, 900, 900)) - boxes((300, 300, 600, 600))
    chip.write_flat(c.top, c.source, ring)
    assert (c.flat(c.source) ^ ring).is_empty() and c.layout.cell("A").is_empty()
