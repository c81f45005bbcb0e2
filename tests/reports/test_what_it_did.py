"""What a repair did to the device, as the summary, the JSON report, the markers and the page tell it."""

import shutil
from dataclasses import replace
from pathlib import Path

import klayout.db as db
import pytest
from commands import CLOSE, LEGAL, THIN, draw, markers, opticlear, read, region, report
from opticlear_backend import Rules
from opticlear_backend.chip.difference import Difference
from opticlear_backend.pipeline import files
from opticlear_backend.reports import record

pytestmark = pytest.mark.usefixtures("in_tmp_path")

REPORTS = ["--report", "report.json", "--markers", "markers.lyrdb", "--html", "page.html"]
SPECKS = [db.Box(0, 0, 10, 12).moved(500 * k, 1500) for k in range(4)]
SLAB = db.Box(0, 0, 3000, 1000)


def difference(before, added=(), removed=()):
    source = region(before)
    result = ((source | region(added)) - region(removed)).merged()
    return Difference.between(source, result, Rules(width=70, space=70).on_grid(0.001))


@pytest.mark.parametrize(
    ("before", "added", "removed", "what", "topology", "move"),
    [
        (THIN, [db.Box(600, 130, 900, 140)], [], "widened", False, 10),
        (CLOSE, [], [db.Box(450, 0, 470, 300)], "gap opened", False, 20),
        (CLOSE, [db.Box(400, 0, 450, 300)], [], "gap bridged", True, 25),
        (THIN, [], [THIN[1]], "neck cut", True, 30),
        ([*LEGAL, SPECKS[0]], [], SPECKS, "island removed", True, 5),
        (THIN[:2], [], [THIN[1]], "tip trimmed", False, 300),
        ([*CLOSE, db.Box(0, -500, 850, 100)], [db.Box(400, 100, 450, 300)], [], "notch filled", False, 200),
        (
            [db.Polygon.from_s("(0,0;0,900;900,900;900,0/400,400;440,400;440,460;400,460)")],
            [db.Box(900, 900).moved(450, 450)],
            [],
            "hole filled",
            True,
            20,
        ),
        ([SLAB], [], [db.Box(500, 400, 600, 500)], "hole made", True, 50),
    ],
)
def test_each_change_has_its_phrase_and_its_move(before, added, removed, what, topology, move):
    found = difference(before, added, removed)
    assert [(change.what, change.topology) for change in found.largest(9)] == [(what, topology)]
    assert found.largest_move_nm == pytest.approx(move, abs=0.3)


def test_lost_islands_are_told_everywhere_and_never_crowded_out(monkeypatch):
    monkeypatch.setattr(record, "LISTED_CHANGES", 1)
    ran = opticlear("legalize", draw("in.gds", CLOSE + SPECKS), "-o", "out.gds", *REPORTS)
    lines, verdict = ran.out.splitlines(), "Clean, but layer 1/100 had 4 of its 6 islands removed."
    assert ran.status == 0 and read("out.gds").merged().count() == 2
    assert (lines[0], lines[-1]) == ("out.gds passes the rules siepic on layer 1/100 of cell TOP.", verdict)
    assert "4 islands removed; islands 6 → 2, holes 0 → 0" in ran.out and "changed TOP" in ran.out
    assert "island removed, 120 nm² at (0.005, 1.506) µm" in ran.out

    (layer,) = report()["layers"]
    boxes = [[0.5 * k, 1.5, 0.5 * k + 0.01, 1.512] for k in range(4)]
    assert (layer["topology"]["islands"], layer["topology"]["holes"]) == ([6, 2], [0, 0])
    assert layer["topology"]["events"] == [
        {"kind": "island removed", "box_um": box, "area_nm2": 120} for box in boxes
    ]
    assert [(each["what"], each["topology"]) for each in layer["changes"]] == [
        ("gap opened", False),
        *[("island removed", True)] * 4,
    ]
    assert 10 <= layer["largest_move_nm"] <= 22 and f"up to {layer['largest_move_nm']:g} nm" in ran.out

    texts = {category: [text for text, _ in items] for category, items in markers().items()}
    assert texts["Topology", "island removed"] == texts["Changes",][:4]
    assert texts["Changes",][0] == "island removed, 120 nm² at (0.005, 1.506) µm on 1/0"
    assert texts["Changes",][4].startswith("gap opened, ")
    page = Path("page.html").read_text("utf-8")
    assert verdict in page and "4 changes of topology" in page and "(1.505, 1.506) µm" in page
    assert "4 of its 6 islands removed" in opticlear("legalize", "in.gds", "-o", "out.gds", "-q").err


@pytest.mark.parametrize("flaws", [SPECKS[:1], []])
def test_a_chip_is_counted_as_its_whole_merged_layer(flaws):
    layout = db.Layout()
    top, frame, flawed = (layout.create_cell(name) for name in ("TOP", "frame", "flawed"))
    frame.shapes(layout.layer(1, 0)).insert(region([SLAB]) - region([SLAB.enlarged(-300)]))
    flawed.shapes(layout.layer(1, 0)).insert(region([*LEGAL, *flaws]))
    top.insert(db.CellInstArray(frame, db.Trans(), db.Vector(3000, 0), db.Vector(0, 2000), 3, 2))
    top.insert(db.CellInstArray(flawed, db.Trans(0, 9000), db.Vector(4000, 0), db.Vector(0, 4000), 5, 1))
    layout.write("in.oas")
    assert opticlear("legalize", "in.oas", "-o", "out.oas", "--report", "report.json").status == 0
    (layer,) = report()["layers"]
    assert (layer["topology"]["islands"], layer["topology"]["holes"]) == ([7 + 5 * len(flaws), 7], [6, 6])
    corners = sorted(event["box_um"][:2] for event in layer["topology"]["events"])
    assert corners == [[4 * k, 10.5] for k in range(5 * len(flaws))]
    assert layer["changed_cells"] == ["flawed"] * len(flaws)


def test_the_method_speaks_only_when_asked():
    words = ["legalize", draw("in.gds", CLOSE), "-o", "out.gds"]
    plain, verbose = opticlear(*words, "--html", "page.html").out, opticlear(*words, "-v").out
    for word in (" raw", "discarded", "residual"):
        assert word in verbose and word not in plain + Path("page.html").read_text("utf-8")
    assert "kept: islands 2, holes 0" in plain and plain.endswith("\nClean.\n")


def test_notes_are_in_every_report_and_warnings_survive_quiet(monkeypatch):
    notes, load = ["Warning: <this> is odd.", "Took the only layer."], files.load
    monkeypatch.setattr(files, "load", lambda job: replace(load(job), notes=notes))
    ran = opticlear("check", draw("in.gds", LEGAL), *REPORTS)
    assert ran.out.splitlines()[-3:] == [*notes[::-1], "Clean."]
    assert (report()["notes"], report()["warnings"]) == (notes, notes[:1])
    assert "&lt;this&gt; is odd" in Path("page.html").read_text("utf-8")
    assert opticlear("check", "in.gds", "-q")[1:] == ("", notes[0] + "\n")


@pytest.mark.skipif(not shutil.which("klayout"), reason="needs the KLayout application")
@pytest.mark.usefixtures("quick_decks")
def test_a_deck_gives_the_verdict_unless_the_user_adds_a_rule():
    Path("fab.drc").write_text('report("Fab")\ninput(1, 0).space(0.04).output("space", "Too close")\n')
    ran = opticlear("check", draw("in.gds", CLOSE), "--rules", "fab.drc", *REPORTS)
    assert ran.status == 0 and ran.out.startswith("in.gds passes the deck fab.drc on layer 1/0 of cell TOP.")
    assert report()["deck"]["decides"]
    ran = opticlear("check", "in.gds", "--rules", "fab.drc", "--space", 60, *REPORTS)
    assert ran.status == 1 and "fails the rules fab.drc as overridden and passes the deck fab.drc" in ran.out
    assert not report()["deck"]["decides"] and not report()["layers"][0]["clean"]
