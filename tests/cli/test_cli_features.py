"""The deck, the optics and library cells, from the flags to the summary and the reports."""

import hashlib
import shutil
from importlib.util import find_spec
from pathlib import Path

import klayout.db as db
import klayout.lib  # noqa: F401 (registers the Basic library)
import numpy as np
import pytest
from commands import CLOSE, THIN, draw, markers, opticlear, read, report
from layouts import free_form, raw_violations
from opticlear_backend import chip
from opticlear_backend.options import Device, Engine, Options, Symmetry
from opticlear_backend.pipeline import files
from opticlear_backend.repair.execution import checkpoint, dispatch

pytestmark = pytest.mark.usefixtures("in_tmp_path")

REPORTS = ["--report", "report.json", "--markers", "markers.lyrdb", "--html", "page.html"]
DECK = """
report("A foundry")
input(1, 0).space(0.07, angle_limit(80)).output("Si_space", "Si <b>space</b>")
input(7, 0).output("No metal", "Layer 7 is not offered")
"""


@pytest.mark.skipif(not shutil.which("klayout"), reason="needs the KLayout application")
@pytest.mark.usefixtures("quick_decks")
def test_a_deck_sees_the_result_and_any_marker_of_its_own_is_not_clean():
    Path("foundry.drc").write_text(DECK)
    draw("in.gds", {"1/0": CLOSE, "7/0": [db.Box(0, 1000, 200, 1200)]})
    ran = opticlear("legalize", "in.gds", "-o", "out.gds", "--deck", "foundry.drc", *REPORTS)
    assert ran.status == 1 and ran.out.endswith("NOT CLEAN: 1 deck marker left.\n")
    assert "No metal: 1, first at (0.100, 1.100) µm" in ran.out
    record = report()
    assert {each["name"]: each["raw"] for each in record["deck"]["categories"]} == {
        "Si_space": 0,
        "No metal": 1,
    }
    assert (record["clean"], record["layers"][0]["clean"]) == (False, True)
    assert set(markers()) == {("Changes",), ("Deck", "No metal")}
    page, digest = (
        Path("page.html").read_text("utf-8"),
        hashlib.sha256(Path("foundry.drc").read_bytes()).hexdigest(),
    )
    assert "Si &lt;b&gt;space" in page and record["deck"]["sha256"] == digest
    assert all(f"SHA-256 {record[file]['sha256']}" in page for file in ("input", "output", "deck"))

    ran = opticlear("check", draw("in.gds", CLOSE), "--space", 50, "--deck", "foundry.drc", "-v")
    assert ran.status == 1 and "Si_space: 1 raw, 0 discarded, 1 true" in ran.out
    assert ran.out.startswith(
        "in.gds passes the rules siepic as overridden and fails the deck foundry.drc on"
    )


def test_discarded_reports_have_their_own_category_and_are_not_clean():
    ran = opticlear("check", Path(__file__).parents[2] / "examples" / "bend.gds", *REPORTS)
    counts, found = report()["layers"][0]["before"], markers()
    sizes = {group: sum(len(v) for k, v in found.items() if k[0] == group) for group, _ in found}
    assert sizes == {"Violations": counts["true"], "Discarded reports": counts["discarded"]}
    assert ran.out.endswith("NOT CLEAN: 729 violations.\n")


def test_a_sensitivity_map_steers_only_where_it_lies():
    source = free_form(5, size=600)
    draw("in.gds", [source, source.moved(3000, 0)])
    np.save("map.npy", -np.ones((40, 40)))
    flags = ["--sensitivity", "map.npy", "--sensitivity-pitch", 20, "--sensitivity-origin", "2.9,-0.1"]
    assert opticlear("legalize", "in.gds", "-o", "out.gds", *flags, *REPORTS).status == 0
    result = read("out.gds")
    plain, steered = ((result & db.Region(db.Box(x - 500, -500, x + 1500, 1500))).area() for x in (0, 3000))
    assert raw_violations(result) == 0 and steered < plain - 1000
    assert report()["layers"][0]["optics"]["goal"] == "sensitivity"


@pytest.mark.skipif(find_spec("scipy") is None, reason="needs the optics extra")
def test_keep_optics_names_its_ports_from_the_pins_and_reports_everywhere():
    guide = [db.Box(0, -250, 580, 250), db.Box(620, -250, 1200, 250)]
    pins = [db.Path([db.Point(x - 10, 0), db.Point(x + 10, 0)], 500) for x in (0, 1200)]
    draw("in.gds", {"1/0": guide, "1/10": [*pins, db.Text("<west>", 0, 0), db.Text("east", 1200, 0)]})
    flags = ["--keep-optics", "--wavelength", 1600, "--optics-pitch", 60, "--solves", 3]
    ran = opticlear("legalize", "in.gds", "-o", "out.gds", "--replace", *flags, *REPORTS)
    assert ran.status == 0 and raw_violations(read("out.gds", "1/0")) == 0 < read("out.gds", "1/0").area()
    assert "<west>" in ran.out and "1600" in ran.out and "2D" in ran.out
    (layer,) = report()["layers"]
    assert layer["before"]["raw"] == 1 and 1 < layer["optics"]["solves"] <= 3
    page = Path("page.html").read_text("utf-8")
    assert "&lt;west&gt;" in page and "<west>" not in page and "data:image/png" in page


def test_a_chosen_library_cell_keeps_its_result():
    layout = db.Layout()
    settings = {"layer": db.LayerInfo(1, 0), "actual_radius1": 0.3, "actual_radius2": 0.36, "npoints": 32}
    layout.create_cell("TOP").insert(
        db.CellInstArray(layout.create_cell("DONUT", "Basic", settings), db.Trans())
    )
    layout.write("in.gds")
    assert opticlear("legalize", "in.gds", "-o", "out.gds", "--cell", "DONUT").status == 0
    assert (
        raw_violations(read("in.gds", "1/0")) > raw_violations(read("out.gds")) == 0 < read("out.gds").area()
    )


def test_the_flags_of_the_method_reach_the_repair(monkeypatch):
    seen = []

    def record(cell, layer, output_layer, rules, options, limits, **others):
        seen.append(options)
        raise KeyboardInterrupt

    monkeypatch.setattr(chip, "legalize_cell", record)
    flags = "--engine diff --paper --pixel 2 --device cpu --symmetry none -j 3"
    flags += " --scheduler there --checkpoint here"
    opticlear("legalize", draw("in.gds", THIN), "-o", "out.gds", *flags.split())
    assert seen == [Options(Engine.DIFF, True, 2, Device.CPU, Symmetry.NONE, 3, "there", "here")]


def test_an_interrupted_run_resumes_and_then_clears_up(monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    draw("in.gds", [free_form(4, size=600)])
    monkeypatch.setattr(checkpoint, "GRACE", 0)
    with monkeypatch.context() as patch:
        patch.setattr(files, "save_layout", interrupt)
        assert opticlear("legalize", "in.gds", "-o", "out.gds", "--no-resume").status == 130
        assert not Path("out.gds.resume").exists()
        ran = opticlear("legalize", "in.gds", "-o", "out.gds")
    assert ran.status == 130 and "resume from out.gds.resume" in ran.err and not Path("out.gds").exists()

    monkeypatch.setattr(dispatch, "solve", interrupt)
    assert opticlear("legalize", "in.gds", "-o", "out.gds").status == 0
    assert sorted(path.name for path in Path().iterdir()) == ["in.gds", "out.gds"]
