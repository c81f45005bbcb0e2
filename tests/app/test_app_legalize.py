"""Legalize Region from the menu to the new layer, with the real backend."""

import re

import klayout.db as db
import pytest
from drawings import LEGAL, NARROW_GAP, TWO_GAPS, chip_file, flat_file
from layouts import EXAMPLES, raw_violations

LEFT, RIGHT = db.Region(db.Box(-500, -500, 1500, 1500)), db.Region(db.Box(2500, -500, 4500, 1500))


def test_device_gets_a_clean_visible_layer_that_one_undo_removes(app):
    app.load(EXAMPLES / "bend.gds")
    app.call("draw", (1, 0), 6000, 0, 7000, 55)  # an unsaved bar, too thin
    before = app.saved().read_bytes()

    summary = app.legalize()

    source, result = app.region(1, 0), app.region(1, 100)
    assert raw_violations(result) == 0
    assert (result & db.Region(db.Box(6000, -100, 7000, 200))).area() > 60_000
    assert "1/100 of bend is clean" in summary
    assert "730 before, 0 after" in summary
    assert app("layer_list()") == {"1/0": True, "1/100": True}

    changes = app("markers()")
    assert {path.partition(".")[0] for path in changes} == {"Changes", "Topology"}
    outlines = [db.DPolygon.from_s(values[-1].removeprefix("polygon: ")) for values in changes["Changes"]]
    areas = [round(outline.area() * 1e6, 1) for outline in outlines]
    assert sum(areas) == pytest.approx((source ^ result).area(), rel=0.02)
    rows = app("rows()")
    assert len(rows) == len(areas)
    assert all(re.fullmatch(r"[a-z ]+ (< 1|[\d,]+) nm² -?[\d.]+, -?[\d.]+", " ".join(row)) for row in rows)
    kinds = [
        row[0].split()[-1] in ("removed", "made", "bridged", "cut") or row[0] == "hole filled" for row in rows
    ]
    assert kinds[0] and kinds == sorted(kinds, reverse=True)
    others = areas[sum(kinds) :]
    assert others == pytest.approx(sorted(others, reverse=True), abs=1)

    app("window.call_menu('cm_undo')")
    assert app.saved().read_bytes() == before
    assert app("layer_list()") == {"1/0": True}
    assert app("[str(info) for info in layout().layer_infos()]") == ["1/0"]
    app("window.call_menu('cm_redo')")
    assert (app.region(1, 100) ^ result).is_empty()


def test_running_again_replaces_the_result_even_after_saving_and_reopening(app, tmp_path):
    app.load(flat_file(tmp_path, LEGAL))
    app.legalize()
    app.load(app.saved())
    app("cell().clear(layout().layer(1, 0))\nfor node in view().each_layer(): node.visible = False\nNone")
    app.call("draw", (1, 0), 0, 2000, 500, 2500)

    app.legalize()

    assert [polygon.bbox() for polygon in app.region(1, 100).each()] == [db.Box(0, 2000, 500, 2500)]
    assert app("layer_list()") == {"1/0": False, "1/100": True}


def test_shapes_that_the_user_drew_are_replaced_only_with_consent(app, tmp_path):
    app.load(flat_file(tmp_path, LEGAL))
    app.legalize()
    app.call("draw", (1, 100), 5000, 0, 6000, 500)
    before = app.saved().read_bytes()

    app.open_dialog()
    app.click("legalize", "Legalize", closes=False)
    assert "1/100 has shapes that OptiClear did not put there" in app.expect("overwrite")
    app.click("overwrite", "Keep Them")
    assert app.dialogs() == {"legalize"}
    assert app.saved().read_bytes() == before

    app.click("legalize", "Legalize", closes=False)
    app.expect("overwrite")
    app.click("overwrite", "Replace Them")
    app.review()
    assert app.region(1, 100).bbox() == db.Box(*LEGAL[0])
    app("window.call_menu('cm_undo')")
    assert app.saved().read_bytes() == before


def test_hierarchy_comes_back_as_a_hierarchy_and_leaves_the_users_cells_alone(app, tmp_path):
    app.load(chip_file(tmp_path))
    app(
        "circle = layout().create_cell('CIRCLE', 'Basic', {'layer': pya.LayerInfo(1, 0), 'radius': 1})\n"
        "str(cell().insert(pya.CellInstArray(circle.cell_index(), pya.Trans(-9000, 0))))"
    )
    contents = (
        "{c.name: [c.child_instances(), [c.shapes(i).size() for i in layers]] for c in layout().each_cell()}"
    )
    app("layers = list(layout().layer_indexes())\nNone")
    before, source = app(contents), app.region(1, 0)

    assert "is clean" in app.legalize()

    result = app.region(1, 100)
    assert raw_violations(result) == 0
    assert 0 < (result ^ source).area() < 0.05 * source.area()
    assert (
        app("sum(c.shapes(layout().layer(1, 100)).size() for c in layout().each_cell())") < result.count() / 3
    )
    after = app(contents)
    assert {name: after[name] for name in before} == before | {"CHIP": [before["CHIP"][0] + 1, [0, 0]]}
    assert app("view().max_hier_levels > cell().hierarchy_levels()")

    app.legalize()
    assert app(contents) == after
    assert (app.region(1, 100) ^ result).is_empty()

    app("window.call_menu('cm_undo')")
    assert (app.region(1, 100) ^ result).is_empty()
    app("window.call_menu('cm_undo')")
    assert app(contents) == before


def test_selection_is_legalized_against_neighbours_that_stay(app, tmp_path):
    app.load(flat_file(tmp_path, TWO_GAPS))
    app("view().select_from(pya.DBox(-0.1, -0.1, 0.7, 0.42), pya.LayoutView.Replace)")

    summary = app.legalize()

    changed = app.region(1, 0) ^ app.region(1, 100)
    assert "is repaired in the chosen area, and still has 1 violation elsewhere" in summary
    assert raw_violations(app.region(1, 100) & LEFT) == 0
    assert not changed.is_empty()
    assert (changed - db.Region(db.Box(-140, -140, 740, 450))).is_empty()


def test_selected_array_is_legalized_in_all_its_members(app, tmp_path):
    app.load(chip_file(tmp_path))
    app("view().select_from(pya.DBox(-0.1, -0.1, 20, 20), pya.LayoutView.Replace)")

    app.legalize(scope="selection")

    array = db.Region(db.Box(-500, -500, 20_000, 20_000))
    assert raw_violations(app.region(1, 100) & array) == 0
    assert ((app.region(1, 0) ^ app.region(1, 100)) - array).is_empty()


def test_visible_area_follows_a_turned_view(app, tmp_path):
    app.load(flat_file(tmp_path, TWO_GAPS))
    app("view().set_config('global-trans', 'r180 0,0')\nview().zoom_box(pya.DBox(2.8, 0, 3.8, 0.9))")

    app.legalize(scope="visible")

    assert raw_violations(app.region(1, 100) & RIGHT) == 0
    assert ((app.region(1, 0) ^ app.region(1, 100)) - RIGHT).is_empty()


def test_violations_that_are_left_are_said_and_marked(app, tmp_path):
    app.load(flat_file(tmp_path, NARROW_GAP))
    app("cell().name = 'gärtner <b>1</b>'\nNone")
    app.call("draw", (7, 0), -500, -500, 1500, 1500)

    summary = app.legalize(keep_layer="7/0")

    assert re.search(r"of gärtner <b>1</b> still has 1 violation\b", summary)
    assert "because of a kept area" in summary
    assert [len(items) for items in app("markers()").values()] == [1]
    assert app("view().rdb(0).top_cell_name") == "gärtner <b>1</b>"
