"""Revalidation discards what only rounding made, and nothing else."""

import klayout.db as db
import pytest
from commands import CLOSE, THIN, region
from drawn_cases import FUSED_HOLE, polygon
from layouts import free_form
from opticlear_backend import drc
from opticlear_backend.drc.kinds import Area
from opticlear_backend.rules import Rules

RULES = Rules(70, 70).on_grid(0.001)


def split(drawn, rules=RULES):
    return drc.revalidate(drc.check(drawn, rules), drawn)


@pytest.mark.parametrize(("corner", "true", "discarded"), [(886, 0, 0), (890, 0, 1), (891, 1, 0)])
def test_a_report_that_a_rounded_crossing_made_is_discarded(corner, true, discarded):
    # The wall crosses the slope at y = 80.6, which the merge rounds up. As drawn, the corner above the slope
    # is 70.36, 70.04 and 69.96 from it.
    slope = polygon((0, -500), (0, 0), (5000, 403), (5000, -500))
    drawn = region([slope, db.Box(1000, -300, 5500, 900), db.Box(500, 142, corner, 600)])
    assert tuple(map(len, split(drawn))) == (true, discarded)


def test_a_report_on_fused_edges_is_discarded_and_a_true_one_beside_it_is_kept():
    drawn = db.Region(FUSED_HOLE) + region([db.Box(2050, 0, 2500, 2000)])
    true, discarded = split(drawn)
    assert [each.box for each in true] == [db.Box(2000, 0, 2050, 2000)]
    assert [each.box.inside(db.Box(950, 690, 1090, 850)) for each in discarded] == [True]


@pytest.mark.parametrize("shapes", [THIN, CLOSE, [db.Box(0, 0, 300, 300), db.Box(300, 300, 600, 600)]])
def test_plain_violations_are_kept(shapes):
    true, discarded = split(region(shapes))
    assert true and not discarded


def test_a_gap_one_unit_short_is_kept():
    true, discarded = split(region([db.Box(0, 0, 300, 300), db.Box(369, 0, 600, 300)]))
    assert (len(true), discarded) == (1, [])


def test_reports_on_the_reversed_lobe_of_a_self_crossing_polygon_are_kept():
    drawn = db.Region(
        [polygon((0, 0), (0, 900), (1200, 300), (1200, 600)), db.Polygon(db.Box(1269, 0, 1600, 900))]
    )
    true, discarded = split(drawn)
    assert any(each.box.left == 1200 and each.box.right == 1269 for each in true)
    assert not discarded


def test_what_cannot_be_traced_is_kept():
    pair = db.EdgePair(db.Edge(5000, 0, 5000, 2), db.Edge(5069, 2, 5069, 0))
    reports = [
        drc.Violation(RULES.checks[0], pair.bbox(), pair),
        drc.Violation(Area(100), db.Box(0, 0, 9, 9)),
    ]
    assert drc.revalidate(reports, region(CLOSE)) == (reports, [])


@pytest.mark.parametrize("seed", range(3))
def test_no_pair_of_drawn_edges_that_breaks_the_rule_is_discarded(seed):
    drawn = free_form(seed)
    width = drawn.width_check(69, True, db.Metrics.Euclidian, 80)  # whole edges, and clear of rounding
    reports = [drc.Violation(RULES.checks[0], pair.bbox(), pair.dup()) for pair in width.each()]
    assert len(reports) > 20
    assert drc.revalidate(reports, drawn) == (reports, [])
