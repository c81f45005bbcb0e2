"""The flat repair loop: what it leaves alone, how it tiles, and that it ends."""

import klayout.db as db
import numpy as np
import pytest
from chips import RULES, boxes, shapes_of
from layouts import free_form, raw_violations
from opticlear_backend import Rules
from opticlear_backend.geometry import spatial
from opticlear_backend.geometry.edges import edges_of, no_rows, region_of
from opticlear_backend.limits import Limits
from opticlear_backend.options import Options
from opticlear_backend.repair.effort import MAX_EFFORT
from opticlear_backend.repair.execution import dispatch
from opticlear_backend.repair.keepout import KeepOut
from opticlear_backend.repair.loop import repair
from opticlear_backend.repair.window import Patch
from opticlear_backend.repair.windows import plan
from opticlear_backend.repair.windows.splice import Splice, view


@pytest.fixture
def windows(monkeypatch):
    """Every window that gets solved."""
    seen, solve = [], dispatch.solve
    monkeypatch.setattr(dispatch, "solve", lambda *job: seen.append(job[0]) or solve(*job))
    return seen


def repaired(region, limits=None, jobs=1, **more):
    return repair(region, region, RULES, Options(jobs=jobs), limits or Limits(), **more).region


def vertices(region):
    return set(map(tuple, edges_of(region)[:, :2].tolist()))


def disc(radius, points):
    return db.Region(db.Polygon.ellipse(db.Box(-radius, -radius, radius, radius), points))


@pytest.mark.parametrize("seed", range(5))
def test_touching_boxes_are_found_once_each(seed):
    rng = np.random.default_rng(seed)
    corners = rng.integers(-60, 60, (2, 90, 2))
    first, second = np.concatenate([corners, corners + rng.integers(0, 5, (2, 90, 2)) ** 3], axis=2)

    def expected(a, b):
        return [(i, j) for i, p in enumerate(a) for j, q in enumerate(b) if db.Box(*p).touches(db.Box(*q))]

    assert sorted(zip(*spatial.pairs(first, second), strict=True)) == expected(
        first.tolist(), second.tolist()
    )
    among = sorted(
        (min(pair), max(pair)) for chunk in spatial.pair_chunks(first) for pair in zip(*chunk, strict=True)
    )
    assert among == [(i, j) for i, j in expected(first.tolist(), first.tolist()) if i < j]


def test_a_long_slanted_edge_gains_vertices_only_at_the_repair():
    slab = db.Region(db.Polygon([db.Point(*p) for p in ((0, 0), (0, 900), (200_003, 7919), (200_003, 0))]))
    source = slab + boxes(
        (90_000, 4115, 90_100, 4500), (150_000, -900, 150_030, -870), (20_000, -400, 20_030, -100)
    )
    result = repaired(source.merged())
    assert raw_violations(result) == 0 and vertices(slab) <= vertices(result)
    assert all(y < 0 or abs(x - 90_000) < 600 for x, y in vertices(result) - vertices(slab))
    assert vertices(repaired(result)) == vertices(result)


def test_two_patches_on_one_edge_both_take_effect():
    edges = edges_of(boxes((0, 0, 9000, 500)))
    splice = Splice(edges)
    for x in (3000, 3300):
        seen = view(edges, np.arange(4), (x - 500, 200, x + 500, 900), RULES, KeepOut(Limits()))
        (piece,) = [row for row in seen.rows.tolist() if x - 500 <= row[0] < row[2] <= x + 500]
        ring = [piece[:2], (x, 500), (x, 600), (x + 100, 600), (x + 100, 500), piece[2:]]
        assert splice.apply(seen, np.array([piece]), np.hstack([ring[:-1], ring[1:]]))
    expected = boxes((0, 0, 9000, 500), (3000, 500, 3100, 600), (3300, 500, 3400, 600))
    assert vertices(region_of(splice.result()[0])) == vertices(expected)


def test_a_slot_of_a_millimetre_stays_straight():
    result = repaired(boxes((0, 0, 10**6, 400), (0, 460, 10**6, 860)))
    assert vertices(result) == vertices(boxes((0, 0, 10**6, 395), (0, 465, 10**6, 860)))


@pytest.mark.parametrize("angle", [17, 45, 88.3])
def test_a_slanted_slot_has_no_seams(angle):
    source = boxes((0, 0, 10**5, 400), (0, 460, 10**5, 860)).transformed(db.ICplxTrans(1, angle, False, 0, 0))
    result = repaired(source)
    assert raw_violations(result) == 0 and len(vertices(result)) <= 12
    assert (result ^ source).area() < 12.5 * 10**5


def test_a_coupling_arc_is_widened_by_little_more_than_it_lacks():
    bus = (disc(6010, 500) - disc(5560, 500)) & db.Box(-7000, 0, 7000, 7000)
    source = (disc(5500, 600) - disc(5000, 600) + bus).merged()
    result = repaired(source)
    assert raw_violations(result) == 0 and result.count() == 2
    assert (result ^ source).area() < 12.5 * np.pi * 5530


def test_a_lane_is_widened_only_outside_the_kept_area():
    source, keep = boxes((0, 0, 20_000, 400), (0, 460, 20_000, 860)), boxes((9000, -100, 11_000, 1000))
    result = repaired(source, Limits(keep=keep))
    assert ((result ^ source) & keep).is_empty()
    left = result.space_check(70, False, db.Metrics.Euclidian, 80).bbox()
    assert left.inside(db.Box(8700, 0, 11_300, 860)) and not left.empty()


def test_an_edge_stays_between_two_lanes_along_it():
    source = boxes((0, 0, 20_000, 400), (1000, 450, 3000, 900), (15_000, 450, 17_000, 900))
    result = repaired(source)
    assert raw_violations(result) == 0 and ((result ^ source) & db.Box(3200, -9, 14_800, 999)).is_empty()


def test_cuts_in_an_edge_off_the_grid_land_on_it():
    source = boxes((0, 0, 9000, 401), (4000, 455, 5000, 900))
    result = repair(source, source, Rules(70, 70, grid=5).on_grid(0.001), Options(jobs=1)).region
    new = vertices(result) - vertices(source)
    assert raw_violations(result) == 0 and new and not np.any(np.array(list(new)) % 5)


def test_a_sliver_is_removed_and_a_crack_is_filled():
    result = repaired(boxes((0, 0, 20, 30_000), (500, 0, 900, 30_000), (915, 0, 1300, 30_000)))
    assert vertices(result) == vertices(boxes((500, 0, 1300, 30_000)))


def test_thin_teeth_on_a_spine_stay_periodic():
    result = repaired(boxes((-500, -500, 50_000, 0), *((250 * k, 0, 250 * k + 50, 900) for k in range(199))))
    teeth = result - db.Box(-500, -500, 50_000, 0)
    assert raw_violations(result) == 0 and teeth.count() == 199 and len(shapes_of(teeth)) == 1


def test_a_motif_is_solved_once_and_stays_periodic(windows):
    source = db.Region()
    for i, j in np.ndindex(14, 14):
        source += disc(33, 16).moved(300 * i, 300 * j)
    result = repaired(source.merged())
    assert raw_violations(result) == 0 and len(windows) == 1
    assert result.count() == 196 and len(shapes_of(result)) == 1


def test_flat_copies_of_a_device_are_solved_once(windows):
    device = free_form(3, 500)
    result = repaired(sum((device.moved(3001 * k, 7 * k) for k in range(1, 6)), device).merged())
    first = result.inside(db.Region(db.Box(-500, -500, 1000, 1000)))
    assert raw_violations(result) == 0 and shapes_of(result) == shapes_of(first)
    assert 0 < (first ^ device).area() < 0.2 * device.area()
    assert sum(window.effort == 0 for window in windows) == 1


def test_tiles_join_up_and_do_not_depend_on_the_number_of_jobs(windows, monkeypatch):
    monkeypatch.setattr(plan, "WHOLE", 16)
    monkeypatch.setattr(plan, "TILE", 16)
    source, steps = free_form(4, 1900, feature=90), []
    result = repaired(source, progress=lambda *step: steps.append(step))
    assert raw_violations(result) == 0 and (result ^ source).area() < 0.1 * source.area()
    assert len(windows) >= 4 and max(window.box[2] for window in windows if not window.effort) < 2000
    assert steps[-1][1] == steps[-1][2] and [done for _, done, _ in steps] == sorted(
        done for _, done, _ in steps
    )
    assert vertices(repaired(source, jobs=3)) == vertices(result)


def test_nothing_is_tried_where_nothing_may_change(windows):
    source = free_form(5, 600)
    assert vertices(repaired(source, Limits(keep=boxes((-99, -99, 999, 999))))) == vertices(source)
    assert vertices(repaired(source, Limits(within=db.Box(2000, 0, 3000, 900)))) == vertices(source)
    assert not windows


def test_the_loop_raises_the_effort_and_falls_back_when_nothing_helps(monkeypatch):
    efforts = []
    monkeypatch.setattr(
        dispatch, "solve", lambda w, *_: efforts.append(w.effort) or Patch(no_rows(), no_rows())
    )
    assert vertices(repaired(boxes((0, 0, 60, 60)))) == vertices(boxes((0, 0, 70, 70)))
    assert efforts[: MAX_EFFORT + 1] == list(range(MAX_EFFORT + 1))
