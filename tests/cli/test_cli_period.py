"""--period on the command line."""

import klayout.db as db
import pytest
from commands import draw, opticlear, read, report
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
