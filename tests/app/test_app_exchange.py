"""Export and import on KLayout's Python module, whose API is newer than the installed application's."""

import pya
import pytest
from commands import opticlear
from drawings import NARROW_GAP, chip_file, drawn, flat_file
from opticlear_klayout import display, result, scope, snapshot, store, summary
from opticlear_klayout.problem import Problem
from opticlear_klayout.request import Request
from opticlear_klayout.review import choices
from opticlear_klayout.review.apply import Plan
from opticlear_klayout.review.solution import Task


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "state_folder", lambda: tmp_path / "state")


@pytest.fixture
def view(tmp_path):
    view = pya.LayoutView(True)
    view.load_layout(str(chip_file(tmp_path)), False)
    view.resize(400, 400)
    return view


def region(cell, label):
    flat = pya.Region()
    flat.insert(cell.begin_shapes_rec(snapshot.layer_index(cell.layout(), label)))
    return flat


def echo(cell, path):
    """What the backend returns for a legal cell: its export."""
    snapshot.export(cell, ["1/0", "1/10"], path)
    return result.read(path)


def test_turned_magnified_and_huge_shapes_make_the_round_trip_exactly(view, tmp_path):
    cell = view.active_cellview().cell
    layout = cell.layout()
    pair = layout.cell("PAIR")
    pair.name = "paire à nous"
    cell.insert(pya.CellInstArray(pair.cell_index(), pya.ICplxTrans(1.5, 33, True, -9000, 9000)))
    disc = pya.Polygon.ellipse(pya.Box(-(10**7), 10**5, 10**7, 2 * 10**7), 20_000)
    cell.shapes(layout.layer(1, 0)).insert(disc)
    cell.shapes(layout.layer(1, 0)).insert(pya.Path([pya.Point(0, -9000), pya.Point(900, -9400)], 71))

    result.replace(cell, "1/100", echo(cell, tmp_path / "out.gds"), "1/0")

    assert sorted(map(str, region(cell, "1/100").each())) == sorted(map(str, region(cell, "1/0").each()))
    assert result.foreign_shapes(cell, "1/100") == {}


def test_a_result_in_a_subcell_is_noted_above_and_replaced_from_above(view, tmp_path):
    chip = view.active_cellview().cell
    pad = chip.layout().cell("PAD")
    result.replace(pad, "1/100", echo(pad, tmp_path / "out.gds"), "1/0")
    assert result.cells_above_with_shapes(pad, "1/100") == []

    result.replace(chip, "1/100", echo(chip, tmp_path / "out.gds"), "1/0")

    assert region(chip, "1/100").count() == region(chip, "1/0").count()
    assert result.cells_above_with_shapes(pad, "1/100") == ["CHIP"]


def test_what_the_user_adds_to_a_result_cell_is_not_deleted_with_it(view, tmp_path):
    chip = view.active_cellview().cell
    layout = chip.layout()
    result.replace(chip, "1/100", echo(chip, tmp_path / "out.gds"), "1/0")
    layout.cell("PAD_LEGAL").shapes(layout.layer(9, 0)).insert(pya.Box(0, 0, 10, 10))
    next(layout.cell("PAIR_LEGAL").shapes(layout.layer(1, 100)).each()).transform(pya.Trans(1, 0))
    assert list(result.foreign_shapes(chip, "1/100")) == ["PAIR_LEGAL"]

    result.replace(chip, "1/100", echo(chip, tmp_path / "out.gds"), "1/0")

    assert region(chip, "9/0").count() == 3
    assert (region(chip, "1/100") ^ region(chip, "1/0")).is_empty()


def test_an_output_layer_that_a_pcell_uses_is_refused(view):
    chip = view.active_cellview().cell
    circle = chip.layout().create_cell("CIRCLE", "Basic", {"layer": pya.LayerInfo(1, 100)})
    chip.insert(pya.CellInstArray(circle.cell_index(), pya.Trans()))
    with pytest.raises(Problem, match="another output layer"):
        result.foreign_shapes(chip, "1/100")


def test_apply_draws_what_replace_does_in_the_same_cells(view, tmp_path):
    chip = view.active_cellview().cell
    layout = chip.layout()
    pair, pad = layout.cell("PAIR"), layout.cell("PAD")
    pair.name = "paire à nous"
    layout.create_cell("ELSEWHERE").insert(pya.CellInstArray(pad.cell_index(), pya.Trans()))
    chip.shapes(layout.layer(1, 0)).insert(
        pya.Box(2650, 2000, 3000, 2400)
    )  # too near one member of the array
    pair.shapes(layout.layer(1, 0)).insert(pya.Text("label", pya.Trans()))
    thin = layout.create_cell(
        "DONUT",
        "Basic",
        {"layer": pya.LayerInfo(1, 0), "actual_radius1": 0.3, "actual_radius2": 0.36, "npoints": 8},
    )
    chip.insert(pya.CellInstArray(thin.cell_index(), pya.ICplxTrans(1, 90, True, -9000, 0)))
    for instance in list(chip.each_inst()):
        instance.set_property(1, "kept")
    whole, export, replaced, legalized = (tmp_path / f"{name}.gds" for name in "abcd")
    layout.write(str(whole))
    snapshot.export(chip, ["1/0"], export)
    for source, output in ((whole, replaced), (export, legalized)):
        assert opticlear("legalize", source, "-o", output, "--cell", "CHIP", "--replace", "-j", 1).status == 0

    plan = Plan(chip, "1/0", result.read(export), result.read(legalized))
    assert [cell.basic_name() for cell in plan.library_cells()] == ["DONUT"]
    plan.carry_out()

    layout.write(str(whole))
    assert drawn(whole) == drawn(replaced)
    assert len(drawn(whole)) > 6
    assert {instance.property(1) for instance in chip.each_inst()} == {"kept"}
    assert region(layout.cell("ELSEWHERE"), "1/0").bbox() == pya.Box(0, 0, 1000, 500)


def test_scopes(view):
    chip = view.active_cellview().cell
    view.max_hier()
    view.zoom_box(pya.DBox(2, 2, 3, 3))
    assert scope.resolve(view, scope.VISIBLE, "1/0", 140).box == pya.Box(2000, 2000, 3000, 3000)

    view.select_from(pya.DBox(-0.1, -3.01, 1.1, -2.4), pya.LayoutView.Replace)
    area = scope.resolve(view, scope.SELECTION, "1/0", 140)
    assert area.arguments() == ["--region=-0.14,-3.14,1.14,-2.36"]
    assert (area.free ^ pya.Region(area.box)).bbox() == pya.Box(0, -3140, 1000, -3040)  # the next pad
    with pytest.raises(Problem, match="nothing on layer 2/0"):
        scope.resolve(view, scope.CELL, "2/0", 140)
    assert scope.resolve(view, scope.CELL, "1/0", 140) == scope.Scope(chip)


def test_layer_is_listed_once_and_made_visible(view):
    layer = view.active_cellview().layout().layer(1, 100)
    display.show_layer(view, 0, layer)
    for node in view.each_layer():
        node.visible = False
    display.show_layer(view, 0, layer)
    assert [(node.source_datatype, node.visible) for node in view.each_layer()] == [
        (0, False),
        (0, False),
        (100, True),
    ]


def test_markers_get_the_cells_real_name_and_replace_their_forerunners(view, tmp_path):
    database = pya.ReportDatabase("")
    database.top_cell_name = "a$b"
    database.create_item(database.create_cell("a$b").rdb_id(), database.create_category("Changes").rdb_id())
    for title in ("Check", "Check", "Legalize Region"):
        database.save(str(tmp_path / "markers.lyrdb"))
        position = display.add_markers(view, tmp_path / "markers.lyrdb", title, "a <&> é")
    assert (position, view.num_rdbs()) == (1, 2)
    assert [(cell.name(), cell.num_items()) for cell in view.rdb(1).each_cell()] == [("a <&> é", 1)]


def test_summary_tells_what_held_each_violation(tmp_path):
    layout = result.read(flat_file(tmp_path, NARROW_GAP))
    area = scope.Scope(layout.top_cell(), pya.Box(0, 0, 9000, 9000), pya.Region(pya.Box(0, 0, 2000, 2000)))
    places = (("kept area", 1), ("kept area", 5), ("kept area", 6), ("pin", 1), (None, 1))
    layer = {
        "rules": {"width": 70.0, "space": 82.5},
        "before": {"raw": 1200},
        "after": {"raw": 5},
        "change_count": 0,
        "optics": None,
        "violations": [{"reason": reason, "box_um": [x, x, x + 0.1, x + 0.1]} for reason, x in places],
    }
    task = Task(Request(layer="1/0", output_layer="1/100"), ["1/0"], [choices.of_area(area)], area)
    report = {"clean": False, "layers": [layer], "deck": None, "notes": [], "warnings": []}
    lines = summary.of_legalize(report, task, "TOP", False, False, ["A", "B", "C", "D"]).splitlines()
    assert lines[0] == "Layer 1/100 of TOP still has 5 violations."
    assert [line for line in lines if "because" in line] == [
        "1 could not be fixed because of a kept area.",
        "1 could not be fixed because of a pin.",
        "2 could not be fixed because of shapes that were not selected.",
    ]
    assert "A, B, C and 1 more" in lines[-1]
