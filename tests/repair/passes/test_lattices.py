"""Flat lattices: what was periodic stays periodic, and only what has to changes."""

import klayout.db as db
import numpy as np
import pytest
from chips import RULES, boxes, shapes_of
from layouts import raw_violations
from opticlear_backend import Rules
from opticlear_backend.geometry.edges import edges_of
from opticlear_backend.limits import Limits
from opticlear_backend.options import Options
from opticlear_backend.repair.legalize import legalize_region


def disc(radius, points=24):
    return db.Region(db.Polygon.ellipse(db.Box(-radius, -radius, radius, radius), points))


def lattice(cell, a, b, count=7, without=None):
    region = db.Region()
    for i, j in np.ndindex(count, count):
        if (i, j) != without:
            region.insert(cell.moved(round(i * a + j * b[0]), round(j * b[1])))
    return region.merged()


def legalized(source, rules=RULES, **limits):
    outcome = legalize_region(source, rules, Options(jobs=1), Limits(**limits))
    assert limits or raw_violations(outcome.region) == 0
    assert (outcome.region & source).area() > source.area() / 2
    return outcome


def cells(region, a, b, count=7):
    """The distinct contents of the inner cells."""
    frame = db.Box(0, 0, a, b[1])
    places = [(i * a + j * b[0], j * b[1]) for i, j in np.ndindex(count - 3, count - 3)]
    views = [region.moved(-x - a - b[0], -y - b[1]) & frame for x, y in places]
    return {frozenset(map(str, view.merged().each())) for view in views}


DENSE = {
    "squares": (boxes((0, 0, 100, 100)), 150, (0, 150)),
    "squares that barely fail": (boxes((0, 0, 232, 232)), 300, (0, 300)),
    "bricks": (boxes((0, 0, 200, 100)), 260, (130, 160)),
    "discs": (disc(80), 200, (100, 173)),
    "thin rings": (disc(140, 12) - disc(85, 12), 330, (0, 330)),
}


@pytest.mark.parametrize(("name", "holes"), [*((name, False) for name in DENSE), ("discs", True)])
def test_a_lattice_whose_violations_all_touch_keeps_its_period_and_symmetry(name, holes):
    source = lattice(*DENSE[name])
    source = db.Region(source.bbox().enlarged(400)) - source if holes else source
    outcome = legalized(source)
    assert len(cells(outcome.region, *DENSE[name][1:])) == 1 and "rotate-180" in outcome.symmetry
    assert (outcome.region.count(), outcome.region.holes().count()) == (
        source.count(),
        source.holes().count(),
    )


def test_the_new_shape_changes_no_more_than_it_must():
    result = legalized(lattice(*DENSE["squares"])).region
    assert shapes_of(result) == shapes_of(boxes((0, 0, 80, 80)))


def test_sides_that_face_a_cavity_or_the_border_stay():
    source = lattice(disc(125), 300, (0, 300), without=(3, 3))
    changed = legalized(source).region ^ source
    cavity, inside = db.Box(700, 700, 1100, 1100), source.bbox().enlarged(-40)
    assert (changed & cavity).is_empty() and (changed - inside).is_empty()


def test_a_pitch_that_is_no_whole_number_gives_one_shape_too():
    result = legalized(lattice(disc(80), 200.5, (100.25, 173.6))).region
    assert len(shapes_of(result.inside(db.Region(db.Box(500, 80, 1300, 950))))) == 1


def test_slanted_teeth_whose_gaps_barely_fail_stay_alike():
    tooth = db.Region(db.Polygon.from_s("(0,0;2000,2000;2150,2000;150,0)"))
    result = legalized(sum((tooth.moved(246 * k, 0) for k in range(1, 30)), tooth).merged()).region
    assert result.count() == 30 and len(shapes_of(result)) <= 3


def test_a_random_mix_of_shapes_is_no_lattice():
    wide = np.random.default_rng(0).random((8, 8)) < 0.3
    source = boxes(
        *(
            (400 * i, 400 * j, 400 * i + 200 + 140 * int(w), 400 * j + 150)
            for (i, j), w in np.ndenumerate(wide)
        )
    )
    changed = (legalized(source).region ^ source).area()
    assert changed <= 1.05 * 10 * 150 * wide[:-1].sum()


def test_gaps_that_are_cheaper_to_bridge_are_bridged():
    assert legalized(lattice(disc(145), 300, (0, 300), 5)).region.count() == 1


def test_contacts_that_look_alike_in_both_directions_stay_periodic():
    diamond = db.Region(db.Polygon.from_s("(-150,0;0,150;150,0;0,-150)"))
    result = legalized(lattice(diamond, 300, (0, 300), 12)).region
    assert len(cells(result, 300, (0, 300), 12)) == 1


def test_a_lattice_keeps_the_grid_and_the_kept_area():
    source, keep = lattice(boxes((0, 0, 100, 100)), 155, (0, 155)), boxes((-50, -50, 60, 60))
    result = legalized(source, Rules(70, 70, grid=5).on_grid(0.001), keep=keep).region
    assert raw_violations(result) == 0 and not (edges_of(result) % 5).any()
    assert ((result ^ source) & keep).is_empty()
    assert len(shapes_of(result.inside(db.Region(db.Box(300, 300, 730, 730))))) == 1


def test_teeth_along_a_kept_area_stay_periodic_and_leave_it_alone():
    tooth = db.Region(db.Polygon([db.Point(0, 0), db.Point(75, 400), db.Point(150, 0)]))
    source = sum((tooth.moved(150 * k, 0) for k in range(40)), boxes((0, -300, 6000, 0))).merged()
    keep = boxes((-100, -400, 4500, -40), (4500, -400, 6100, -5))
    result = legalized(source, keep=keep).region
    periods = [result.moved(-150 * k, 0) & db.Box(0, -300, 150, 500) for k in range(14, 26)]
    assert raw_violations(result) == 0 and all((period ^ periods[0]).is_empty() for period in periods)
    assert ((result ^ source) & keep).is_empty()
