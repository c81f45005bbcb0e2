"""The verdict equals KLayout's, also where it takes short cuts."""

import random

import klayout.db as db
import pytest
from commands import CLOSE, LEGAL, THIN, region
from drawn_cases import FUSED_HOLE, polygon, random_shapes
from layouts import example, raw_violations
from opticlear_backend import drc
from opticlear_backend.drc.kinds import space
from opticlear_backend.rules import Rules

RULES = Rules(70, 70).on_grid(0.001)


@pytest.fixture(params=["whole check", "short cuts"])
def either_way(request, monkeypatch):
    if request.param == "short cuts":
        monkeypatch.setattr(space, "QUICK_WORK", 0)


def kinds(violations):
    return {violation.kind for violation in violations}


def klayout_reports(shapes, distance):
    for form in (shapes, shapes.merged()):
        for kind, method in (("width", form.width_check), ("space", form.space_check)):
            for pair in method(distance, False, db.Metrics.Euclidian, 80).each():
                yield kind, pair.bbox()


def test_width_and_space_are_each_held_to_their_own_value():
    assert kinds(drc.check(region(THIN), Rules(61, 70).on_grid(0.001))) == {"width"}
    assert not drc.check(region(THIN), Rules(60, 70).on_grid(0.001))
    (gap,) = drc.check(region(CLOSE), Rules(70, 51).on_grid(0.001))
    assert (gap.kind, gap.box) == ("space", db.Box(400, 0, 450, 300))
    assert not drc.check(region(CLOSE), Rules(70, 50).on_grid(0.001))
    assert not drc.check(db.Region(), RULES)


@pytest.mark.parametrize("name", ["bend", "splitter"])
def test_the_count_is_klayouts_on_the_merged_layer(name, either_way):
    assert len(drc.check(example(name), RULES)) == raw_violations(example(name).merged())


def test_no_place_that_klayout_flags_is_missed(either_way):
    verdicts = set()
    for seed in range(40):
        shapes, distance = random_shapes(seed), random.Random(seed).choice([10, 30, 70])
        rules = Rules(distance, distance).on_grid(0.001)
        ours = drc.check(shapes, rules, everywhere=True)
        theirs = list(klayout_reports(shapes, distance))
        for kind, box in theirs:
            assert any(each.kind is kind and each.box.enlarged(distance // 2).touches(box) for each in ours)
        assert bool(drc.check(shapes, rules)) == bool(theirs), seed
        verdicts.add(bool(theirs))
    assert verdicts == {True, False}


def test_a_report_on_fused_edges_counts_once_there_is_a_neighbour(either_way):
    alone = db.Region(FUSED_HOLE)
    beside = alone + region([db.Box(2050, 2050, 2490, 2490)])
    assert (raw_violations(alone), raw_violations(beside)) == (0, 1)
    assert (len(drc.check(alone, RULES)), len(drc.check(beside, RULES))) == (0, 1)
    assert kinds(drc.check_merged(beside.merged(), RULES)) == {"space"}


def test_a_report_only_on_the_unmerged_shapes_counts(either_way):
    hole = db.Region(polygon(*((point.x, point.y) for point in FUSED_HOLE.each_point_hole(0))))
    pieces = region([db.Box(0, 0, 2000, 1500)]) - hole + region([db.Box(0, 1500, 2000, 2000)])
    assert (raw_violations(pieces.merged()), raw_violations(pieces)) == (0, 1)
    assert len(drc.check(pieces, RULES)) == 1


def test_a_self_crossing_polygon_hidden_under_a_plate_counts(either_way):
    drawn = region([polygon((0, 0), (0, 900), (1200, 300), (1200, 600)), db.Box(-500, -500, 2000, 1500)])
    assert raw_violations(drawn.merged()) == 0 < raw_violations(drawn)
    assert kinds(drc.check(drawn, RULES)) == {"space"}


def test_where_counting_would_take_too_long_every_close_pair_is_listed(monkeypatch):
    monkeypatch.setattr(space, "QUICK_WORK", 0)
    monkeypatch.setattr(space, "_ENDLESS_WORK", 0)
    merged = example("bend").merged()
    assert len(drc.check(merged, RULES)) >= raw_violations(merged) > 0


def test_a_rough_count_lists_more_only_where_there_are_many(monkeypatch):
    monkeypatch.setattr(space, "QUICK_WORK", 0)
    monkeypatch.setattr(space, "_BRIEF_WORK", 0)
    merged = example("bend").merged()
    assert len(drc.check(merged, RULES, rough=True)) > len(drc.check(merged, RULES)) == raw_violations(merged)
    monkeypatch.setattr(space, "_MANY", 10_000)
    assert len(drc.check(merged, RULES, rough=True)) == raw_violations(merged)


def test_properties_and_raw_mode_do_not_keep_shapes_apart():
    halves = db.Region()
    for name, box in (("a", db.Box(0, 0, 40, 500)), ("b", db.Box(40, 0, 80, 500))):
        halves.insert(db.PolygonWithProperties(db.Polygon(box), {1: name}))
    halves.merged_semantics = False
    assert not drc.check(halves, RULES)
    assert halves.count() == 2


def test_minimum_area_of_islands_and_of_nested_holes():
    plate = region([db.Box(0, 0, 2000, 2000)]) - region([db.Box(200, 200, 1800, 1800)])
    plate += region([db.Box(500, 500, 1500, 1500)]) - region([db.Box(900, 900, 1000, 1000)])
    plate.insert(db.Box(3000, 0, 3100, 80))
    assert not drc.check(plate, Rules(70, 70, min_area=8000, min_hole_area=10000).on_grid(0.001))
    found = drc.check(plate, Rules(70, 70, min_area=8001, min_hole_area=10001).on_grid(0.001))
    assert [(each.kind, each.box) for each in found] == [
        ("area", db.Box(3000, 0, 3100, 80)),
        ("hole area", db.Box(900, 900, 1000, 1000)),
    ]


def test_only_new_vertices_must_be_on_the_grid():
    source = db.Region(polygon((1, 1), (1, 501), (1001, 501), (1001, 1)))
    result = db.Region(polygon((1, 1), (1, 501), (500, 600), (702, 600), (1001, 501), (1001, 1)))
    (stray,) = drc.off_grid(result, source, Rules(70, 70, grid=5).on_grid(0.001))
    assert (stray.kind, stray.box.p1) == ("grid", db.Point(702, 600))
    assert not drc.off_grid(source, source, Rules(70, 70, grid=5).on_grid(0.001))
    assert not drc.off_grid(result, region(LEGAL), RULES)


def test_a_mirrored_violation_is_that_of_the_mirrored_layout():
    mirror = db.ICplxTrans(1, 90, True, 5, 7)
    (moved,) = (each.transformed(mirror) for each in drc.check(region(CLOSE), RULES))
    (found,) = drc.check(region(CLOSE).transformed(mirror), RULES)
    assert (moved.box, {moved.pair.first, moved.pair.second}) == (
        found.box,
        {found.pair.first, found.pair.second},
    )
