"""Ports, pins, kept areas, the region and symmetry."""

import klayout.db as db
import pytest
from layouts import free_form, raw_violations
from opticlear_backend import InputError, legalize
from repairs import RULES, boxes, repaired, vertices

MIRROR_X, MIRROR_Y, DIAGONAL, QUARTER, HALF = (
    db.Trans.M90,
    db.Trans.M0,
    db.Trans.M45,
    db.Trans.R90,
    db.Trans.R180,
)
SLOT = boxes((0, 0, 900, 300), (0, 360, 900, 660))


def polygon(*points):
    return db.Region(db.Polygon([db.Point(*point) for point in points]))


def test_the_other_side_gives_way_to_a_kept_area():
    keep = boxes((-50, -50, 950, 310))
    result = repaired(SLOT, keep=keep)
    assert ((result ^ SLOT) & keep).is_empty()
    assert (result ^ SLOT).area() == pytest.approx(9000, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_nothing_changes_in_a_kept_area(seed):
    source, keep = free_form(seed, 900, 50), polygon((200, 300), (350, 620), (600, 380))
    result = legalize(source, RULES, dbu=0.001, keep=keep)
    assert ((result.region ^ source) & keep).is_empty()
    assert all(finding.reason == "kept area" for finding in result.violations)
    assert result.clean == (raw_violations(result.region) == 0)


def test_a_violation_in_a_kept_area_is_named():
    result = legalize(SLOT, RULES, dbu=0.001, keep=boxes((300, 200, 500, 500)))
    assert not result.clean
    assert {finding.reason for finding in result.violations} == {"kept area"}


def test_nothing_changes_outside_the_region():
    source, region = free_form(5, 1200, 50), db.Box(300, 300, 900, 900)
    changed = legalize(source, RULES, dbu=0.001, region=region).region ^ source
    assert changed.area() > 0
    assert (changed - db.Region(region)).is_empty()


def test_a_port_keeps_its_place_and_width_beside_a_violation():
    source, pin = boxes((0, 0, 900, 300), (0, 350, 900, 700)), boxes((-10, 0, 10, 300))
    result = repaired(source, pins=pin, symmetry="none")
    assert (result & boxes((-10, -20, 10, 320)) ^ boxes((0, 0, 10, 300))).is_empty()


def test_a_flaw_inside_a_pin_is_repaired():
    taper = polygon((0, -250), (-3000, -600), (-3000, 600), (0, 250))
    result = repaired(taper + boxes((0, -1, 1, 1)), pins=boxes((-50, -250, 50, 250)))
    assert vertices(result) == vertices(taper)


def test_a_pin_narrower_than_the_rule_is_named():
    source = polygon((0, -25), (0, 25), (2000, 250), (2000, -250))
    result = legalize(source, RULES, dbu=0.001, pins=boxes((-10, -25, 10, 25)))
    assert {finding.reason for finding in result.violations} == {"pin"}
    assert {(0, -25), (0, 25)} <= vertices(result.region)


def test_a_waveguide_end_without_a_pin_stays():
    source = boxes((-480, 200, 150, 680)) + free_form(6, 900, 40)
    assert {(-480, 200), (-480, 680)} <= vertices(repaired(source))


def symmetric(seed, wedge, *steps):
    region = free_form(seed, 700, 45).moved(-250, -250) & wedge
    for step in steps:
        region = (region + region.transformed(step)).merged()
    return region


RIGHT, QUADRANT = boxes((0, -999, 999, 999)), boxes((0, 0, 999, 999))
BELOW_DIAGONAL = polygon((-999, -999), (999, 999), (999, -999))


@pytest.mark.parametrize(
    ("wedge", "steps"),
    [
        pytest.param(RIGHT, [MIRROR_X], id="mirror"),
        pytest.param(RIGHT.moved(1, 0), [db.Trans(MIRROR_X, 1, 0)], id="mirror between grid lines"),
        pytest.param(BELOW_DIAGONAL, [DIAGONAL], id="diagonal"),
        pytest.param(RIGHT, [HALF], id="half turn"),
        pytest.param(QUADRANT, [QUARTER, HALF], id="quarter turn"),
        pytest.param(QUADRANT & BELOW_DIAGONAL, [DIAGONAL, MIRROR_X, MIRROR_Y], id="square"),
    ],
)
def test_symmetry_is_exact(wedge, steps):
    source = symmetric(2, wedge, *steps)
    assert raw_violations(source) > 0
    result = repaired(source)
    for step in steps:
        assert vertices(source.transformed(step)) == vertices(source)
        assert vertices(result.transformed(step)) == vertices(result)


@pytest.mark.parametrize("step", [MIRROR_X, HALF])
def test_symmetry_is_exact_across_windows(step):
    half = free_form(3, 500, 40).moved(20_000, 0) + boxes((0, 900, 19_000, 1400))
    result = repaired((half + half.transformed(step)).merged())
    assert vertices(result.transformed(step)) == vertices(result)


def test_a_symmetry_that_cut_lines_spoiled_is_restored():
    half = free_form(2, 900, 45) - boxes((-99, -99, 0, 999))
    half += polygon((0, 900), (0, 1500), (700, 1400), (733, 900)) - boxes((200, 1100, 400, 1277))
    exact = (half + half.transformed(MIRROR_X)).merged()
    cut = db.Region([each.resolved_holes() for each in exact.each()])
    assert vertices(cut.transformed(MIRROR_X)) != vertices(cut)
    result = repaired(cut)
    assert vertices(result.transformed(MIRROR_X)) == vertices(result)


def test_symmetry_can_be_imposed_or_waived():
    exact = symmetric(2, RIGHT, MIRROR_X)
    waived = legalize(exact, RULES, dbu=0.001, symmetry="none")
    assert waived.symmetry == ()
    assert vertices(waived.region.transformed(MIRROR_X)) != vertices(waived.region)
    spoiled = exact + boxes((-300, 0, -200, 100)) - boxes((-150, 200, -50, 300))
    assert legalize(spoiled, RULES, dbu=0.001).symmetry == ()
    result = repaired(spoiled, symmetry="mirror-x")
    assert vertices(result.transformed(MIRROR_X)) == vertices(result)


def test_an_imposed_symmetry_never_moves_a_port():
    source = boxes((0, 0, 2000, 400), (0, 0, 400, 1500))
    with pytest.raises(InputError, match="without moving a port"):
        legalize(source, RULES, dbu=0.001, symmetry="mirror-x")
