"""One period of an endless tiling, through the library."""

import klayout.db as db
import numpy as np
import pytest
from opticlear_backend import InputError, Rules, legalize
from periods import disc, free_period, jogs, middle, tiled, tiling_violations
from small_devices import boxes

RULES = Rules(width=70, space=70)
SQUARE = ("mirror-x", "mirror-y", "diagonal", "antidiagonal", "rotate-180", "rotate-90")


def legal(source, period, rules=RULES, **settings):
    result = legalize(source, rules, dbu=0.001, period=period, jobs=1, **settings)
    assert result.clean and tiling_violations(result.region, period) == 0
    assert (result.region - middle(period)).is_empty()
    return result


def test_a_free_form_ends_clean_and_joins_its_copies():
    source = free_period(1, (750, 540))
    assert jogs(source, (750, 540)) == 0
    assert tiling_violations(legalize(source, RULES, dbu=0.001).region, (750, 540)) > 0
    result = legal(source, (750, 540))
    assert result.before.raw > 0 and jogs(result.region, (750, 540)) == 0
    assert result.changed_nm2 == pytest.approx((source ^ result.region).area(), rel=0.02)
    assert result.iou > 0.9


@pytest.mark.parametrize("centre", [0, 150])
def test_pillars_that_are_close_only_to_their_copies_keep_all_their_symmetry(centre):
    result = legal(disc(centre, centre, 125), (300, 300))
    assert result.symmetry == SQUARE and result.changed_nm2 < 3000
    assert (result.region ^ result.region.transformed(db.Trans(db.Trans.R90, 300, 0))).is_empty()
    assert result.topology == {"islands": [1, 1], "holes": [0, 0], "event_count": 0, "events": []}


def test_each_violation_of_the_tiling_counts_once_and_none_comes_from_the_cut():
    assert legal(boxes((25, 100, 475, 300)), (500, 400)).before.raw == 1
    halves = boxes((0, 100, 40, 300), (460, 100, 500, 300))
    result = legal(halves, (500, 400))
    assert result.before.raw == 0 and (result.region ^ halves).is_empty()


@pytest.mark.parametrize(
    ("source", "period", "width"),
    [
        ((100, 0, 160, 300), (300, 300), 70),
        ((20, 0, 270, 10), (300, 10), 230),
        ((0, 0, 100, 900), (140, 0), 70),
    ],
)
def test_the_lines_of_a_grating_stay_straight(source, period, width):
    (line,) = tiled(legal(boxes(source), period).region, period).merged().interacting(boxes(source)).each()
    assert line.is_box() and line.bbox().width() == width


def test_a_period_of_two_rule_distances_gets_the_one_pillar_that_fits():
    assert (legal(boxes((20, 20, 120, 120)), (140, 140)).region ^ boxes((35, 35, 105, 105))).is_empty()


def test_a_change_of_topology_on_the_seam_is_one_event_unless_it_is_forbidden():
    speck = disc(0, 0, 12) + boxes((200, 200, 400, 400))
    result = legal(speck, (600, 600))
    assert [event["kind"] for event in result.topology["events"]] == ["island removed"]
    assert result.topology["islands"] == [2, 1]
    kept = legal(speck, (600, 600), keep_topology=True)
    assert kept.topology["islands"] == [2, 2] and not kept.topology["events"]


def test_a_kept_area_holds_in_every_copy():
    result = legal(boxes((25, 100, 475, 300)), (500, 400), keep=boxes((-100, 50, -20, 350)))
    assert result.region.bbox().right == 475 and result.changed_nm2 > 0


def test_snapping_puts_the_seam_on_the_grid_too():
    result = legal(free_period(2, (600, 450), 60), (600, 450), Rules(70, 70, grid=5, snap=True))
    assert result.region.grid_check(5, 5).is_empty() and jogs(result.region, (600, 450)) == 0


def test_a_radius_rounds_the_pillar_and_not_its_cut():
    result = legal(boxes((-100, -100, 100, 100)), (500, 500), Rules(70, 70, min_radius=35))
    assert result.changed_nm2 == pytest.approx((4 - np.pi) * 35**2, rel=0.4)
    pillar = tiled(result.region, (500, 500)).merged().interacting(disc(0, 0, 9))
    assert (pillar ^ boxes((-100, -100, 100, 100))).interacting(boxes((-30, -200, 30, 200))).is_empty()


def test_the_published_flow_joins_its_copies():
    result = legal(free_period(3, (450, 450), 60), (450, 450), paper=True)
    assert result.changed_nm2 > 0 and jogs(result.region, (450, 450)) == 0


def test_a_forced_symmetry_is_about_the_middle_of_the_period():
    region = legal(boxes((90, 100, 400, 300)), (500, 400), symmetry="mirror-x").region
    assert region.bbox().center().x == 250


def test_a_periodic_array_needs_no_period():
    density = np.zeros((30, 30))
    density[2:-2, 10:20] = 1
    result = legalize(density, RULES, pitch=10, outside="periodic")
    assert result.before.raw == 1 and tiling_violations(result.region, (300, 300)) == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"period": 500}, "along x and along y"),
        ({"period": (0, 0)}, "along x and along y"),
        ({"period": (-500, 500)}, "along x and along y"),
        ({"period": (0.5, 0.4)}, "nm and not µm"),
        ({"period": (500.5, 400)}, "off the grid"),
        ({"period": (100, 400)}, "over 2 periods"),
        ({"period": (500, 400), "symmetry": "rotate-90"}, "square period"),
    ],
)
def test_a_period_that_cannot_be_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        legalize(boxes((25, 100, 475, 300)), RULES, dbu=0.001, **settings)
