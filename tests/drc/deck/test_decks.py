"""Our own deck, and a foundry's, in the real KLayout."""

import subprocess
import sys
from pathlib import Path

import klayout.db as db
import klayout.rdb as rdb
import pytest
from commands import CLOSE, LEGAL, THIN, draw, opticlear, read, report, spawned
from drawn_cases import FUSED_HOLE
from layouts import EXAMPLES, free_form, raw_violations
from opticlear_backend.drc.deck.application import Deck, application_for, find_klayout
from opticlear_backend.drc.deck.reports import Category, Marker, revalidated
from opticlear_backend.drc.deck.run import DeckLayer, run_deck
from opticlear_backend.drc.kinds import KINDS
from opticlear_backend.errors import InputError
from opticlear_backend.io.fracture import writable
from opticlear_backend.io.layouts import read_layout
from opticlear_backend.rule_files import LayerRules, RuleSet
from opticlear_backend.rule_files.ini import text_of
from opticlear_backend.rules import Rules

OUR_DECK = Path(__file__).parents[3] / "drc" / "width_space.py"
EBEAM = Path(__file__).with_name("ebeam_values.lydrc")
SILICON = db.LayerInfo(1, 0)
ONE_FALSE_ONE_TRUE = [*writable(db.Region(FUSED_HOLE)), db.Box(2050, 0, 2500, 2000)]

pytestmark = pytest.mark.usefixtures("in_tmp_path")
application = pytest.mark.skipif(not find_klayout(), reason="needs the KLayout application")


def our_deck(*words):
    return spawned(*words, command=[sys.executable, OUR_DECK])


def deck_counts():
    return {each["name"]: each["raw"] for each in report()["deck"]["categories"]}


def test_our_deck_with_the_module():
    ran = our_deck(EXAMPLES / "bend.gds", "--report", "out.lyrdb")
    markers = rdb.ReportDatabase("")
    markers.load("out.lyrdb")
    assert (ran.status, markers.num_items()) == (1, raw_violations(read(EXAMPLES / "bend.gds", "1/0")))
    draw("in.gds", {"1/0": THIN, "1/100": LEGAL})
    assert our_deck("in.gds", "--layer", "1/100")[:2] == (0, "Si width: 0\nSi space: 0\n")
    assert our_deck("in.gds", "--rules", "ebeam").status == 0


def test_our_deck_reads_a_rule_file_and_names_a_wrong_key():
    draw("in.gds", LEGAL)
    text = 'version = 1\n[Core]\nlayer = "1/0"\nwidth = 70 nm\nspace = 70\nmin_area = 600000  # a note'
    Path("rules.ini").write_text(text, "utf-16")
    assert our_deck("in.gds", "--rules", "rules.ini")[:2] == (
        1,
        "Core width: 0\nCore space: 0\nCore area: 1\n",
    )
    Path("rules.ini").write_text(text.replace("min_area", "area"))
    ran = our_deck("in.gds", "--rules", "rules.ini")
    assert ran.status == 2 and "'area' is unknown" in ran.err


def test_our_deck_counts_every_kind_as_the_backend_does_or_says_that_it_cannot():
    others = {"2/0": [db.Box(-20, 230, 500, 640)], "3/0": [db.Box(0, 0, 300, 900)]}
    draw("in.gds", {"1/0": list(free_form(5, size=600).each()), **others})
    rules = Rules(None, 50, 20, space_angle=90).with_rule(
        "width", 90, on="self & sized(3/0, 20)", waived="2/0"
    )
    for name, kind in KINDS.items():
        if name not in ("radius", "grid"):
            value = {"nm": 5 if name == "ongrid" else 90, "nm²": 30_000, "": 0}[kind.unit]
            rules = rules.with_rule(name, value, **({"other": "2/0"} if "other" in kind.units() else {}))
    Path("rules.ini").write_text(text_of(RuleSet("", (LayerRules("Si", SILICON, rules),))))
    counts = [
        int(line.split(": ")[1]) for line in our_deck("in.gds", "--rules", "rules.ini").out.splitlines()
    ]
    opticlear("check", "in.gds", "--rules", "rules.ini", "--report", "report.json")
    assert sum(counts) == len(report()["layers"][0]["violations"]) and sum(map(bool, counts)) > 10
    Path("rules.ini").write_text("version = 2\n[Si]\nlayer = 1/0\nwidth = 70\nmin_radius = 30")
    ran = our_deck(draw("in.gds", LEGAL), "--rules", "rules.ini")
    assert ran.status == 2 and "cannot check: Si radius" in ran.err


@application
def test_our_deck_in_the_application():
    draw("in.gds", {"1/0": THIN, "4/0": CLOSE})
    command = [find_klayout(), "-b", "-r", OUR_DECK, "-rd", "input=in.gds", "-rd", "rules=ebeam"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "Si width: 0\nSi space: 0\nSiN width: 0\nSiN space: 1\n")


@application
@pytest.mark.parametrize("words", [["--replace"], []])
@pytest.mark.usefixtures("quick_decks")
def test_a_foundry_deck_sees_the_legalized_geometry(words):
    source = free_form(3, size=600)
    assert raw_violations(source, 58, 68) > 0
    draw("in.gds", {"1/0": list(source.each()), "4/0": CLOSE, "11/0": [] if words else LEGAL})
    ran = opticlear(
        "legalize",
        "in.gds",
        "-o",
        "out.gds",
        "--rules",
        "ebeam",
        "--deck",
        EBEAM,
        "--report",
        "report.json",
        *words,
    )
    metal = 0 if words else 2
    assert deck_counts() == {"Si_width": 0, "Si_space": 0, "SiN_width": 0, "SiN_space": 0, "M1_width": metal}
    assert ran.status == bool(metal)
    assert (raw_violations(read("out.gds", "1/0"), 58, 68) == 0) == bool(words)


@application
@pytest.mark.usefixtures("quick_decks")
def test_a_deck_with_files_of_its_own_several_reports_and_deep_mode():
    layout = read_layout(draw("in.gds", ONE_FALSE_ONE_TRUE, cell="größe 1"))
    top = layout.top_cell()
    child = layout.create_cell("child")
    child.shapes(layout.layer(2, 0)).insert(db.Box(0, 0, 50, 500))
    for x in (10_000, 20_000):
        top.insert(db.CellInstArray(child.cell_index(), db.Trans(x, 0)))
    layout.create_cell("another top").shapes(layout.layer(SILICON)).insert(db.Box(0, 0, 5, 5))
    Path("the deck.drc").write_text(
        'source("another_chip.gds")\nreport("first", "own.lyrdb")\n'
        'input(1, 0).space(70.nm, angle_limit(80)).output("gaps", "< 70 nm")\n'
        'input(1, 0).outside(input(99, 0)).output("Boundary")\n'
        'report("second")\ndeep\ninput(2, 0).width(0.1).output("thin")\n'
    )
    gaps, boundary, thin = run_deck(
        Deck("the deck.drc"), layout, top, [DeckLayer(SILICON, SILICON, Rules(60, 68).on_grid(0.001))]
    )
    assert (gaps.name, gaps.description, gaps.raw, gaps.discarded) == ("gaps", "< 70 nm", 2, 1)
    assert [marker.box for marker in gaps.markers if not marker.discarded] == [db.DBox(2, 0, 2.05, 2)]
    assert (boundary.true, boundary.within(db.DBox(0, 0, 1, 1)).true) == (2, 1)
    assert [marker.box.left % 10 for marker in thin.markers] == [0] and thin.markers[0].box.left >= 10
    assert thin.within(db.DBox(0, 0, 1, 1)).raw == 1
    assert not Path("own.lyrdb").exists()


@application
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('report("a")\ninput(1, 0).width(0.07).output("a")\nno_such_rule', "(?s)failed.*no_such_rule"),
        ("", "checked nothing"),
    ],
)
def test_a_deck_that_fails_or_checks_nothing_is_never_clean(text, message):
    layout = read_layout(draw("in.gds", LEGAL))
    Path("deck.drc").write_text(text)
    with pytest.raises(InputError, match=message):
        run_deck(Deck("deck.drc"), layout, layout.top_cell(), [])


def test_what_a_deck_needs_is_checked_first(monkeypatch):
    Path("deck.txt").write_text("")
    monkeypatch.setenv("OPTICLEAR_KLAYOUT", "missing")
    for path, message in (
        ("none.lydrc", "no file"),
        ("deck.txt", r"\.lydrc"),
        (EBEAM, "OPTICLEAR_KLAYOUT is missing"),
    ):
        with pytest.raises(InputError, match=message):
            application_for(Deck(str(path)))


@pytest.mark.parametrize(("distance", "angle", "discarded"), [(70, 80, 1), (70, 90, 0), (300, 80, 0)])
def test_markers_of_a_stricter_deck_all_stand(distance, angle, discarded):
    layout = read_layout(draw("in.gds", ONE_FALSE_ONE_TRUE))
    pairs = read("in.gds", "1/0").space_check(distance, False, db.Metrics.Euclidian, angle)
    markers = [Marker(pair.bbox().to_dtype(0.001), pair.to_dtype(0.001)) for pair in pairs.each()]
    category = revalidated(Category("gaps", "", markers), layout.top_cell(), 0, Rules(70, 70).on_grid(0.001))
    assert category.raw >= 2 and category.discarded == discarded
