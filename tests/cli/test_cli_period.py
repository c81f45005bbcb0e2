"""--period on the command line."""

from pathlib import Path

import klayout.db as db
import pytest
from commands import draw, opticlear, read, region, report, same
from opticlear_backend.drc.deck.application import find_klayout
from periods import disc, tiling_violations

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def test_check_and_legalize_judge_the_tiling_of_the_file():
    draw("in.gds", list(disc(150, 150, 125).each()))
    assert opticlear("check", "in.gds").status == 0
    assert opticlear("check", "in.gds", "--period=300,0").status == 1
    assert opticlear("check", "in.gds", "--period=320,320").status == 0
    words = ("--period=300,300", "--report=report.json", "--html=page.html", "--markers=markers.lyrdb")
    assert opticlear("legalize", "in.gds", "-o", "out.gds", *words).status == 0
    assert tiling_violations(read("in.gds", "1/0"), (300, 300)) > 0
    assert tiling_violations(read("out.gds"), (300, 300)) == 0
    assert report()["layers"][0]["topology"]["islands"] == [1, 1]
    assert opticlear("check", "out.gds", "--layer=1/100", "--width=70", "--space=70", words[0]).status == 0


def test_a_period_in_micrometres_is_refused():
    draw("in.gds", [db.Box(0, 0, 200, 200)])
    ran = opticlear("check", "in.gds", "--period=0.3,0.3")
    assert ran.status == 2 and "nm and not µm" in ran.err


def test_shapes_beyond_the_period_come_in_on_its_other_side():
    draw("in.gds", [db.Box(-100, 100, 100, 300)])
    ran = opticlear("legalize", "in.gds", "-o", "out.gds", "--period=500,400")
    assert ran.status == 0 and "brought in on its other side" in ran.out + ran.err
    assert same(read("out.gds"), region([db.Box(0, 100, 100, 300), db.Box(400, 100, 500, 300)]))
    ran = opticlear("check", "in.gds", "--period=150,400")
    assert "copies may overlap" in ran.out + ran.err


@pytest.mark.skipif(not find_klayout(), reason="needs the KLayout application")
@pytest.mark.usefixtures("quick_decks")
def test_a_deck_judges_the_tiling_and_not_the_cut():
    Path("deck.drc").write_text('input(1, 0).width(70.nm).output("W")\ninput(1, 0).space(70.nm).output("S")')
    draw("halves.gds", [db.Box(0, 100, 40, 300), db.Box(460, 100, 500, 300)])
    assert opticlear("check", "halves.gds", "--deck=deck.drc", "--period=500,400").status == 0
    draw("close.gds", [db.Box(25, 100, 475, 300)])
    words = ("--rules=deck.drc", "--period=500,400", "--replace", "--report=report.json")
    assert opticlear("legalize", "close.gds", "-o", "out.gds", *words).status == 0
    assert tiling_violations(read("out.gds", "1/0"), (500, 400)) == 0
