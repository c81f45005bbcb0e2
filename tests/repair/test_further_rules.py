"""Rules with conditions, on derived layers and between layers. KLayout's own checks judge the results."""

import klayout.db as db
import pytest
from chips import Chip
from layouts import free_form, raw_violations
from opticlear_backend import InputError, Rules, legalize
from opticlear_backend.limits import Limits
from repairs import RULES, boxes, vertices

EUCLIDEAN = db.Metrics.Euclidian


def repaired(source, rules, **more):
    result = legalize(source, rules, dbu=0.001, jobs=1, **more)
    assert result.clean and result.before.raw
    return result.region.merged()


def test_width_and_space_each_have_their_angle():
    source = free_form(1, 700, 45)
    result = repaired(source, Rules(70, 70, angle=30, space_angle=90))
    assert result.width_check(70, False, EUCLIDEAN, 30).is_empty() and result.space_check(70).is_empty()
    assert not result.width_check(70, False, EUCLIDEAN, 80).is_empty()


def test_a_second_rule_of_one_kind_holds_with_the_first():
    result = repaired(free_form(1, 700, 60), RULES.with_rule("width", 100, angle=20))
    assert raw_violations(result) == 0 and result.width_check(100, False, EUCLIDEAN, 20).is_empty()


@pytest.mark.parametrize("condition", [{"length": 2000}, {"marker_area": 150_000}])
def test_a_long_line_is_widened_straight_and_a_short_one_stays(condition):
    short = boxes((0, 1000, 1500, 1084))
    rules = Rules(70, 70, angle=1).with_rule("width", 100, angle=1, **condition)
    result = repaired(boxes((0, 0, 5000, 84)) + short, rules)
    assert vertices(result) == vertices(boxes((0, -8, 5000, 92)) + short)


@pytest.mark.parametrize(("kind", "opened"), [("notch", 0), ("isolation", 2000)])
def test_notch_and_isolation_each_open_only_their_own_gap(kind, opened):
    fork = boxes((0, 0, 300, 600), (390, 0, 690, 600), (0, -300, 690, 0))
    source = fork + boxes((2000, 0, 2300, 600), (2390, 0, 2690, 600))
    result = repaired(source, RULES.with_rule(kind, 120))
    assert (result ^ source).bbox().inside(db.Box(opened, -300, opened + 690, 700))
    assert (result.notch_check if kind == "notch" else result.isolated_check)(120).is_empty()


def test_an_etch_is_changed_so_that_the_slab_keeps_its_rules():
    slab, etch = boxes((-300, -300, 1100, 1100)), free_form(3, 800, 55)
    rules = Rules(None, None).with_rule("width", 60, angle=80, on="2/0 - self")
    result = repaired(etch, rules.with_rule("space", 90, angle=80, on="2/0 - self"), layers={"2/0": slab})
    assert raw_violations(slab - result, 60, 90) == 0 and (result ^ etch).area() < 0.2 * etch.area()


@pytest.mark.parametrize(("wire_turn", "window_turn"), [(0, 0), (25, 0), (30, 0), (0, 20), (12, 40)])
def test_a_wire_is_widened_only_under_a_window(wire_turn, window_turn):
    """Where it enters askew, the corner with the window's edge breaks the rule too."""
    wire = boxes((-1500, -45, 1500, 45)).transformed(db.ICplxTrans(1, wire_turn, False, 0, 0))
    window = boxes((-500, -700, 500, 700)).transformed(db.ICplxTrans(1, window_turn, False, 0, 0))
    result = repaired(wire, RULES.with_rule("width", 130, angle=80, on="self & 7/0"), layers={"7/0": window})
    assert raw_violations(result) == 0 and (result & window).width_check(130, False, EUCLIDEAN, 80).is_empty()
    assert result.count() == 1 and ((result ^ wire) - window.sized(100)).sized(-1).is_empty()


def test_turns_that_do_not_agree_are_not_called_clean():
    """At this slant, the pad at the window's edge and the space beside it undo each other."""
    wire = boxes((-1500, -45, 1500, 45)).transformed(db.ICplxTrans(1, 29, False, 0, 0))
    window, rules = boxes((-500, -700, 500, 700)), RULES.with_rule("width", 130, angle=80, on="self & 7/0")
    result = legalize(wire, rules, dbu=0.001, jobs=1, layers={"7/0": window})
    narrow = (result.region & window).width_check(130, False, EUCLIDEAN, 80).count()
    assert result.clean == (narrow + raw_violations(result.region) == 0) == (not result.violations)


def test_a_sliver_under_a_window_is_trimmed():
    slab, window = boxes((0, 0, 1010, 900)), boxes((1000, 200, 2000, 700))
    result = repaired(slab, RULES.with_rule("width", 130, angle=80, on="self & 7/0"), layers={"7/0": window})
    assert (result & window).is_empty() and (result ^ slab).area() < 1.2 * 10 * 500


BAR = boxes((0, 0, 2000, 500))
SLANTED = db.Region(db.Polygon([db.Point(*p) for p in ((800, 690), (900, 1100), (1300, 1000), (1200, 670))]))


@pytest.mark.parametrize(
    ("kind", "value", "other", "check"),
    [
        ("separation", 200, boxes((800, 670, 1200, 900)), lambda r, o: r.separation_check(o, 200)),
        ("separation", 200, SLANTED, lambda r, o: r.separation_check(o, 200)),
        ("enclosed", 100, boxes((-100, -100, 2100, 570)), lambda r, o: o.enclosing_check(r, 100)),
        ("enclosing", 100, boxes((900, 200, 1100, 430)), lambda r, o: r.enclosing_check(o, 100)),
        ("inside", 0, boxes((-50, -50, 1970, 600)), lambda r, o: r - o),
        ("outside", 0, boxes((900, 480, 1100, 900)), lambda r, o: r & o),
        ("covers", 0, boxes((900, 300, 1100, 520)), lambda r, o: o - r),
    ],
)
def test_a_near_miss_between_layers_is_repaired(kind, value, other, check):
    assert not check(BAR, other).is_empty()
    result = repaired(BAR, RULES.with_rule(kind, value, other="5/0"), layers={"5/0": other})
    assert check(result, other).is_empty() and raw_violations(result) == 0
    assert (result ^ BAR).sized(-20).is_empty()


@pytest.mark.parametrize("seed", range(3))
def test_a_free_form_device_is_cut_back_into_its_cladding(seed):
    source = free_form(seed, 600, 60)
    cladding = db.Region(source.bbox().enlarged(55))
    result = repaired(source, RULES.with_rule("enclosed", 80, other="6/0"), layers={"6/0": cladding})
    assert cladding.enclosing_check(result, 80).is_empty() and raw_violations(result) == 0
    assert (result & source).area() > 0.6 * source.area()


def test_a_tooth_under_a_window_is_widened_in_view_of_its_neighbour_outside():
    comb, window = (
        boxes((0, -400, 700, 0), (0, 0, 300, 700), (400, 0, 490, 700)),
        boxes((380, -100, 900, 500)),
    )
    rules = Rules(70, 100).with_rule("width", 140, angle=80, on="self & 7/0")
    result = repaired(comb, rules, layers={"7/0": window})
    assert raw_violations(result, 70, 100) == 0 and (result & comb).area() > 0.8 * comb.area()
    assert (result & window).width_check(140, False, EUCLIDEAN, 80).is_empty()


def test_a_placement_error_is_left_and_named():
    rules = RULES.with_rule("separation", 200, other="5/0")
    result = legalize(BAR, rules, dbu=0.001, layers={"5/0": boxes((800, 560, 1200, 900))})
    assert (result.region ^ BAR).is_empty()
    assert {(each.kind, each.reason) for each in result.violations} == {("separation", "placement")}


def test_a_wire_grows_away_from_the_metal_beside_it():
    wire, metal = boxes((0, 0, 1500, 50)), boxes((-500, 250, 2000, 600))
    result = repaired(wire, RULES.with_rule("separation", 200, other="5/0"), layers={"5/0": metal})
    assert result.separation_check(metal, 200).is_empty() and raw_violations(result) == 0
    assert (result & wire).area() > 0.9 * wire.area()


def test_a_missing_floor_plan_does_not_stop_the_repair():
    rules = RULES.with_rule("meets", other="99/0")
    result = legalize(free_form(1, 600, 45), rules, dbu=0.001, layers={"99/0": db.Region()})
    assert raw_violations(result.region) == 0 and {each.reason for each in result.violations} == {"placement"}


def test_a_waived_place_is_left_alone():
    waived = boxes((0, 0, 300, 50))
    rules = Rules(None, 70).with_rule("width", 70, waived="9/0")
    result = repaired(waived + boxes((0, 1000, 300, 1050)), rules, layers={"9/0": waived})
    assert (result.interacting(waived) ^ waived).is_empty() and (result - waived).width_check(70).is_empty()


def test_only_the_placement_next_to_the_metal_changes():
    c = Chip()
    c.place(c.cell("BAR", (0, 0, 2000, 500)), grid=(3000, 3, 3000, 1))
    metal = boxes((3800, 670, 4200, 900))
    rules = RULES.with_rule("separation", 200, other="5/0").on_grid(0.001)
    c.legalize(rules, limits=Limits(layers={"5/0": metal}))
    assert c.result.separation_check(metal, 200).is_empty() and c.violations == 0
    assert not c.changed.is_empty() and c.changed.bbox().inside(db.Box(3000, 400, 5000, 501))


@pytest.mark.parametrize("hierarchical", [False, True])
def test_snapping_puts_the_sources_own_vertices_on_the_grid(hierarchical):
    c, rules = Chip(), Rules(70, 70, grid=5, snap=True)
    if hierarchical:
        c.place(c.cell("DEVICE", free_form(5, 500, 50)), 3, 1, grid=(1002, 2, 1000, 1))
    else:
        c.draw(c.top, free_form(5, 700, 50))
    c.legalize(rules.on_grid(0.001))
    assert c.violations == 0 and c.result.grid_check(5, 5).is_empty()
    assert c.changed.area() < 0.2 * c.result.area()


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        (("spacing", 70), {}, "no kind of rule 'spacing'"),
        (("width", 70), {"other": "5/0"}, "has no 'other'"),
        (("width", 0), {}, "above 0, in nm"),
        (("inside", 70), {"other": "5/0"}, "takes none"),
        (("separation", 70), {}, "needs another layer"),
        (("separation", 70), {"other": "self"}, "must not read 'self'"),
        (("width", 70), {"on": "5/0"}, "must read 'self'"),
        (("width", 70), {"on": "sized(self, 5)"}, "is not a layer"),
        (("width", 70), {"on": "self & __import__('os')"}, "is not a layer"),
        (("width", 70), {"angle": 120}, "up to 90"),
    ],
)
def test_a_senseless_rule_is_refused(arguments, settings, message):
    with pytest.raises(InputError, match=message):
        RULES.with_rule(*arguments, **settings)


def test_a_layer_that_the_rules_read_must_be_given():
    with pytest.raises(InputError, match="read layer 5/0"):
        legalize(BAR, RULES.with_rule("outside", other="5/0"), dbu=0.001)
