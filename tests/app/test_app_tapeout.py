"""From the menu to a file for the foundry: the technology's deck, areas, cures, Apply and Undo."""

import json
import os
import shlex
import shutil
import signal
import subprocess

import pytest
from application import DECK, alive, environment, flat, until
from drawings import NARROW_GAP, NECKED, circuit_file, drawn, flat_file, library_file

CELLS = "{c.name: [c.is_proxy(), c.child_instances()] for c in layout().each_cell()}"
SERVER = "from opticlear_klayout import backend\nbackend._serving[0]._process.pid"


@pytest.fixture(scope="module")
def kit(editor, tmp_path_factory):
    """A technology with a deck, and a library. Returns the deck."""
    folder = tmp_path_factory.mktemp("kit")
    (folder / "drc").mkdir()
    editor(
        f"pya.Technology.create_technology('Kit').default_base_path = {str(folder)!r}\n"
        f"library = pya.Library()\nlibrary.layout().read({str(library_file(folder))!r})\n"
        "library.register('Parts')"
    )
    return shutil.copy(DECK, folder / "drc" / "kit.lydrc")


def open_circuit(app, tmp_path):
    """A faulty library cell lies above the last device, and a legal one above the first."""
    app.load(circuit_file(tmp_path), "Kit")
    for name, x in (("COUPLER", 20_000), ("TAPER", 0)):
        child = f"layout().create_cell({name!r}, 'Parts').cell_index()"
        app(f"str(cell().insert(pya.CellInstArray({child}, pya.Trans({x}, 3000))))")
    app.load(app.saved(), "Kit")
    app("view().max_hier()")


def look_at(app, *box):
    app(f"view().zoom_box(pya.DBox{box})")


def markers_by(deck, path):
    """The deck's own count, in a KLayout that knows nothing of OptiClear."""
    report, script = path.with_suffix(".lyrdb"), path.with_suffix(".lydrc")
    script.write_text(deck.read_text().replace('report("EBeam values")', 'source($in)\nreport("Kit", $out)'))
    subprocess.run(["klayout", "-b", "-r", script, "-rd", f"in={path}", "-rd", f"out={report}"], check=True)
    return report.read_text().count("<item>")


def test_two_areas_and_a_cure_are_applied_as_a_batch_run_does_and_undone(app, kit, tmp_path):
    open_circuit(app, tmp_path)
    original, cells = app.saved(), app(CELLS)
    assert cells["COUPLER"][0]
    assert markers_by(kit, original) == 4

    look_at(app, -1, -1, 13, 1)
    app.open_dialog()
    assert [app.call("read", "opticlear_legalize", name) for name in ("rules", "width", "add")] == [
        str(kit),
        58,
        False,
    ]
    app.click("legalize", "Legalize", scope="visible")
    assert "is repaired in the chosen area, and still has 2 deck markers elsewhere" in app.review()
    look_at(app, 19, -1, 23, 5)
    assert "Layer 1/100 of CIRCUIT is clean" in app.legalize()
    assert [row[0] for row in app("rows()")[:4]] == ["neck cut"] * 4

    app.click("review", "Close")
    app.open_dialog("Review Changes", "review")
    app.call("choose_row", "neck cut")
    x, y = map(float, app("rows()[0][2]").split(","))
    assert app("[view().box().center().x, view().box().center().y]") == pytest.approx([x, y], abs=0.01)
    assert app("view().box().height()") < 2
    app.act("Widen Instead")
    assert [row[0] for row in app("rows()")].count("neck cut") == 3
    reviewed, on_review = app.saved(), app(CELLS)

    app.click("review", "Apply", closes=False)
    assert "Parts.COUPLER" in app.expect("library")
    assert "TAPER" not in app.expect("library")
    app.click("library", "Make Plain Copies")
    assert "Applied. Layer 1/0 of CIRCUIT is clean" in app.review()
    tapeout = app.saved()
    assert markers_by(kit, tapeout) == 0
    assert (flat(tapeout, (1, 0)) ^ flat(reviewed, (1, 100))).is_empty()
    assert app("layout().find_layer(1, 100)") is None
    assert {name: proxy for name, (proxy, _) in app(CELLS).items()} == {
        **dict.fromkeys(["CIRCUIT", "DEVICE", "DEVICE$1", "COUPLER"], False),
        "TAPER": True,
    }
    for layer in ((1, 10), (68, 0)):
        assert sorted(flat(tapeout, layer).each()) == sorted(flat(original, layer).each())

    choices = tmp_path / "mes choix.json"
    app.click("review", "Save Choices...", closes=False)
    until(lambda: app.call("pick", str(choices)), "the file dialog")
    until(lambda: "saved" in app.dialogs(), "the command")
    command = json.loads(choices.read_text())["command"]
    assert command in app.expect("saved")
    app.click("saved", "OK")
    variables = environment(app.home, OPTICLEAR_PYTHON=app("os.environ['OPTICLEAR_PYTHON']"))
    subprocess.run(shlex.split(command), env=variables, check=True)
    (batch,) = original.parent.glob("*_legal.gds")
    assert drawn(batch) == drawn(tapeout)

    app.undo()
    assert (drawn(app.saved()), app(CELLS)) == (drawn(reviewed), on_review)
    app("window.call_menu('cm_redo')")
    assert drawn(app.saved()) == drawn(tapeout)
    for _ in range(4):
        app.undo()
    assert (drawn(app.saved()), app(CELLS)) == (drawn(original), cells)


def test_stricter_rules_are_questioned_and_library_cells_can_be_skipped(app, kit, tmp_path):
    open_circuit(app, tmp_path)
    app.call("draw", (1, 0), 0, -3000, 1000, -2935)  # between the deck's width and 70 nm

    app.start(rules="siepic")
    assert "would change CIRCUIT, which the technology's deck passes" in app.expect("stricter")
    app.click("stricter", "Use the Deck")
    assert "The deck kit.lydrc reports nothing" in app.review()

    app.open_dialog("Check", "check")
    app.click("check", "Check", layer="1/100", rules=str(kit))
    summary = app.expect("summary")
    assert "Layer 1/100 of CIRCUIT has no violations" in summary
    assert "judged layer 1/100 in the place of 1/0" in summary
    app.open_dialog()
    assert app.call("read", "opticlear_legalize", "layer") == "1/0"
    app.click("legalize", "Legalize", closes=False, layer="1/100")
    assert "The deck has no rules for layer 1/100" in app.expect("legalize")
    app.click("legalize", "Cancel")

    app.open_dialog("Review Changes", "review")
    app.click("review", "Apply", closes=False)
    app.expect("library")
    app.click("library", "Skip Those Cells")
    summary = app.review()
    assert "Applied. Layer 1/0 of CIRCUIT still has 1 deck marker." in summary
    assert "because of a skipped cell" in summary
    assert app(CELLS)["COUPLER"][0]
    assert markers_by(kit, app.saved()) == 1
    assert app("cell().shapes(layout().layer(1, 0)).size(), cell().bbox().bottom") == [1, -3000]


def test_a_kept_original_is_never_clean_and_the_review_follows_undo(app, tmp_path):
    app.load(flat_file(tmp_path, NECKED))
    app.legalize()
    server = app(SERVER)
    app.call("choose_row", "neck cut")

    summary = app.act("Keep Original")

    assert "still has 1 violation." in summary
    assert "because of a kept area" in summary
    assert [row[0] for row in app("rows()")] == ["original kept", "width violation, kept area"]
    assert (app.region(1, 100) ^ app.region(1, 0)).is_empty()
    assert app(SERVER) == server

    os.kill(server, signal.SIGKILL)
    until(lambda: not alive(server), "the backend to die")
    assert "is clean" in app.act("Widen Instead")
    assert app.region(1, 100).merged().count() == 1
    assert app(SERVER) != server

    app.undo()
    app.undo()
    assert "Applied. Layer 1/0 of TOP is clean" in app.act("Apply")
    assert app.region(1, 0).merged().count() == 2


@pytest.mark.parametrize(("layer", "words"), [((1, 0), "was edited after"), ((1, 100), "no longer shows")])
def test_apply_never_loses_an_edit(app, tmp_path, layer, words):
    app.load(flat_file(tmp_path, NARROW_GAP))
    app.legalize()
    app.call("draw", layer, 5000, 0, 6000, 500)
    before = app.saved().read_bytes()

    app.click("review", "Apply", closes=False)

    assert words in app.expect("problem")
    assert app.saved().read_bytes() == before


def test_the_visible_area_is_not_remembered_and_saved_choices_can_be_repeated(app, tmp_path):
    app.load(flat_file(tmp_path, NECKED))
    app.legalize(scope="visible")
    app.load(flat_file(tmp_path, NECKED))
    assert "no result from this session" in app.open_dialog("Review Changes", "problem")
    app.click("problem", "Close")
    app.open_dialog()
    assert app.call("read", "opticlear_legalize", "scope") == "cell"

    steps = [{"action": "repair"}, {"action": "keep-topology", "box_um": [1, 0.24, 1.2, 0.26]}]
    choices = tmp_path / "choices.json"
    choices.write_text(
        json.dumps({"format": "opticlear-choices", "version": 1, "layer": "1/0", "steps": steps})
    )
    app.click("legalize", "Choices...", closes=False)
    until(lambda: app.call("pick", str(choices)), "the file dialog")
    until(lambda: app.call("read", "opticlear_legalize", "scope") == "saved choices", "the file to be read")
    app.click("legalize", "Legalize")

    assert "is clean" in app.review()
    assert app.region(1, 100).merged().count() == 1
