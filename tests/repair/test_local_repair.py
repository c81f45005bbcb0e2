"""What local repair promises: clean, least changed, local, smooth and repeatable."""

import klayout.db as db
import numpy as np
import pytest
from layouts import example, free_form, raw_violations
from opticlear_backend import Rules
from opticlear_backend.drc.markers import markers_of
from opticlear_backend.geometry.edges import rings_of
from opticlear_backend.limits import Limits
from opticlear_backend.options import Options
from opticlear_backend.repair import loop
from opticlear_backend.repair.legalize import legalize_region
from repairs import boxes, repaired, vertices


@pytest.fixture(scope="module")
def bend():
    source = example("bend").merged()
    return source, repaired(source)


def test_a_device_changes_little_and_only_near_its_violations(bend):
    source, result = bend
    pairs = source.width_check(70, False, db.Metrics.Euclidian, 80) + source.space_check(
        70, False, db.Metrics.Euclidian, 80
    )
    near = pairs.polygons(1).extents(210).merged()
    changed = source ^ result
    assert 0 < changed.area() < 30_000  # the published flow changes about 200,000
    assert (changed - near).area() <= 0.01 * changed.area()
    far = {p for p in vertices(source) if not any(polygon.inside(db.Point(*p)) for polygon in near.each())}
    assert len(far) > 1000
    assert far <= vertices(result)
    assert len(vertices(result)) <= 1.1 * len(vertices(source))


def test_outlines_stay_smooth(bend):
    def turning(region):
        steps = [np.diff(ring, axis=0, append=ring[:2]) @ (1, 1j) for ring in rings_of(region)]
        return sum(np.abs(np.angle(step[1:] / step[:-1])).sum() for step in steps)

    source, result = bend
    assert 0.95 * source.perimeter() < result.perimeter() < 1.005 * source.perimeter()
    assert turning(result) < 1.1 * turning(source)


def test_a_result_comes_back_identical(bend):
    assert vertices(repaired(bend[1])) == vertices(bend[1])


def test_jobs_do_not_change_the_result():
    source = free_form(1)
    assert vertices(repaired(source, jobs=1)) == vertices(repaired(source, jobs=3))


@pytest.mark.parametrize(("seed", "feature"), list(enumerate([30, 35, 40, 40, 50, 60])))
def test_random_layouts_end_clean(seed, feature):
    source = free_form(seed, 900, feature)
    assert raw_violations(source) > 0
    assert (repaired(source) ^ source).area() < 0.2 * source.area()


@pytest.mark.parametrize(
    "rules", [Rules(120, 40), Rules(40, 110), Rules(70, 70, angle=90), Rules(70, 70, angle=60)]
)
def test_random_layouts_end_clean_under_other_rules(rules):
    source = free_form(7, 700, 45)
    assert raw_violations(source, rules.width, rules.space, rules.angle) > 0
    assert (repaired(source, rules) ^ source).area() < 0.3 * source.area()


@pytest.mark.parametrize("dbu", [0.0001, 0.005])
def test_the_database_unit_does_not_matter(dbu):
    source = free_form(2, 700, 45)
    scaled = source.transformed(db.ICplxTrans(0.001 / dbu))
    changed = (repaired(scaled, dbu=dbu) ^ scaled).area() * (dbu * 1000) ** 2
    assert 0 < changed < 0.2 * source.area()
    assert changed == pytest.approx((repaired(source) ^ source).area(), rel=0.35)


PADS = [(0, 0, 400, 400), (700, 0, 1100, 400)]


@pytest.mark.parametrize(
    ("source", "polygons", "holes", "least"),
    [
        pytest.param(boxes(PADS[0], (900, 0, 930, 30)), 1, 0, 900, id="delete an island"),
        pytest.param(boxes(PADS[0], (900, 0, 964, 64)), 2, 0, 804, id="grow an island"),
        pytest.param(boxes(PADS[0]) - boxes((190, 190, 210, 210)), 1, 0, 400, id="fill a hole"),
        pytest.param(boxes(PADS[0]) - boxes((170, 170, 234, 234)), 1, 1, 804, id="grow a hole"),
        pytest.param(boxes(*PADS, (400, 195, 700, 205)), 2, 0, 3000, id="cut a neck"),
        pytest.param(boxes(*PADS, (400, 170, 700, 230)), 1, 0, 3000, id="widen a neck"),
        pytest.param(boxes(PADS[0], (410, 0, 800, 400)), 1, 0, 4000, id="fill a gap"),
        pytest.param(boxes(PADS[0], (460, 0, 800, 400)), 2, 0, 4000, id="open a gap"),
        pytest.param(boxes((0, 0, 3000, 300), (0, 360, 3000, 660)), 2, 0, 30_000, id="open a long slot"),
    ],
)
def test_the_cheaper_topology_wins(source, polygons, holes, least):
    result = repaired(source).merged()
    assert (result.count(), sum(polygon.holes() for polygon in result.each())) == (polygons, holes)
    assert (result ^ source).area() <= 1.15 * least


def test_width_and_space_each_have_their_own_value():
    bar, gap = boxes((0, 0, 50, 500)), boxes((0, 0, 300, 300), (350, 0, 650, 300))
    assert (repaired(bar, Rules(40, 100)) ^ bar).is_empty()
    assert (repaired(gap, Rules(100, 40)) ^ gap).is_empty()
    assert repaired(bar, Rules(60, 100)).area() == pytest.approx(60 * 500, rel=0.02)


def test_small_islands_and_holes_are_grown_or_dropped():
    islands = boxes((900, 0, 975, 75), (1400, 0, 1540, 130))
    source = islands + boxes((0, 0, 700, 400)) - boxes((100, 150, 175, 225), (400, 130, 540, 260))
    result = repaired(source, Rules(70, 70, min_area=20_000, min_hole_area=20_000))
    for shapes in (result.with_area(0, 100_000, False), result.holes()):
        assert [20_000 <= polygon.area() < 20_500 for polygon in shapes.each()] == [True]


def test_new_vertices_lie_on_the_grid():
    source = free_form(4, 800, 45)
    created = vertices(repaired(source, Rules(70, 70, grid=5))) - vertices(source)
    assert len(created) > 10
    assert all(x % 5 == 0 and y % 5 == 0 for x, y in created)


def test_a_layout_that_only_the_fused_view_faults_comes_back_identical():
    notch = [
        (0, 41),
        (20, 43),
        (28, 45),
        (40, 49),
        (51, 55),
        (60, 65),
        (64, 75),
        (65, 85),
        (64, 95),
        (63, 99),
    ]
    outline = [(-200, 41), *notch, (61, 105), (-20, 300), (-20, 400), (400, 400), (400, -200), (-200, -200)]
    source = db.Region(db.Polygon([db.Point(*point) for point in outline])).merged()
    assert raw_violations(source) == 0
    assert source.edges().merged().space_check(70, False, db.Metrics.Euclidian, 80).count() > 0
    assert vertices(repaired(source)) == vertices(source)
    source += boxes((-400, 150, -220, 300))  # with a neighbour, KLayout checks the fused view
    assert (repaired(source) ^ source).area() < 300


HIDDEN_BY_CUTS = {
    "corner on a short flank": "(421,563;559,560;557,540;547,490;545,490;541,478;532,460;521,441;501,419;"
    "400,330;200,330;200,600)",
    "corner of 79.96°": "(920,18;681,20;694,90;704,90;710,100;727,120;760,149;840,190;900,211;920,211)",
    "width across a corner": "(20,479;19,600;20,722;59,719;91,713;91,711;120,701;240,631;280,613;280,479)",
    "gap over an edge that leaves the window": "(8152,-401;0,-400;0,0;8152,-1) "
    "(7140,69;6840,219;6840,569;7440,569;7440,219)",
    "width over an edge that leaves the window": "(-500,-900;-500,1071;9430,1071;9430,-900/0,-400;8930,-398;"
    "8930,2;0,0/5949,71;6249,221;6249,571;5649,571;5649,221)",
}


@pytest.mark.parametrize("case", HIDDEN_BY_CUTS)
def test_a_violation_that_cutting_its_long_edge_would_hide_is_repaired(case):
    source = db.Region([db.Polygon.from_s(text) for text in HIDDEN_BY_CUTS[case].split()])
    assert raw_violations(source) > 0
    # A vertex that is put on a long edge tilts it by up to half a unit.
    assert (repaired(source) ^ source).area() < max(300, source.bbox().width() / 4)


def test_a_hidden_violation_gets_no_margin_if_it_can_do_without():
    shapes = "(0,-400;0,0;9000,10;9000,-390)", "(1906,72;1606,221;1606,571;2206,572;2206,222)"
    source = db.Region([db.Polygon.from_s(text) for text in shapes])
    assert raw_violations(source) > 0 and (repaired(source) ^ source).area() < 500


@pytest.mark.parametrize("length", [130, 1225, 9000])
def test_a_corner_just_under_a_limit_of_90_degrees_is_repaired(length):
    source = db.Region(db.Polygon.from_s(f"(0,0;0,{length};301,{length};300,0)"))
    assert raw_violations(source, angle=90) == 1
    assert (repaired(source, Rules(width=70, space=70, angle=90)) ^ source).area() < max(300, length)


def test_a_conflict_at_the_border_of_the_focus_is_repaired_whole(monkeypatch):
    monkeypatch.setattr(loop, "rebuilt", lambda *_: pytest.fail("The solver was stuck"))
    discs = db.Region([db.Polygon.ellipse(db.Box(x, 0, x + 400, 400), 64) for x in (0, 430, 2000, 2430)])
    rules = Rules(70, 70).on_grid(0.001)
    markers = markers_of(discs, rules)
    limits = Limits(focus=np.array([[0, 0, 1000, markers[:, 1].min()]]))
    result = legalize_region(discs, rules, Options(jobs=1), limits).region
    left = markers_of(result.merged(), rules)
    assert len(left) and left[:, 0].min() > 2000
