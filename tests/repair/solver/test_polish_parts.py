"""Scan lines, grafts and the annealer's bookkeeping, each against an independent value."""

from concurrent.futures import ThreadPoolExecutor

import klayout.db as db
import numpy as np
import pytest
from layouts import free_form
from numba import njit
from opticlear_backend.geometry.edges import edges_of, region_of, touching
from opticlear_backend.geometry.graft import closed, graft, zone_of_box
from opticlear_backend.geometry.outline import Outline, area_between
from opticlear_backend.geometry.symmetry import IDENTITY
from opticlear_backend.repair.solver.costs import area_cost, spans_of
from opticlear_backend.repair.solver.polish import Schedule
from opticlear_backend.repair.solver.site import Bench
from opticlear_backend.repair.solver.sites import Setting, Sites, Task
from opticlear_backend.rules import Rules

BOX = (200, 250, 900, 1000)


def seen(region):
    edges = edges_of(region)
    return Outline.seen_through(edges[touching(edges, BOX)], BOX)


@pytest.mark.parametrize("seed", range(6))
def test_open_edges_tell_material_from_void(seed):
    region = free_form(seed)
    inside = region_of(closed(seen(region)).astype(np.int64))
    assert (inside ^ (region & db.Region(db.Box(*BOX).enlarged(-1)))).sized(-1).is_empty()


@pytest.mark.parametrize("seed", range(3))
def test_scan_lines_measure_the_area_between_outlines(seed):
    first, second = free_form(seed), free_form(seed + 10)
    rows = [seen(region).cut(BOX).rows(1.0)[0] for region in (first, second)]
    expected = ((first ^ second) & db.Region(db.Box(*BOX))).area()
    assert area_between(*rows, 700.0, 1.0) == pytest.approx(expected, rel=0.005)


def test_scan_lines_notice_an_island_inside_material():
    edges = np.vstack(
        [edges_of(db.Region(db.Box(10, 10, 90, 90))), edges_of(db.Region(db.Box(30, 30, 50, 50)))]
    )
    assert Outline.of_closed(edges[:4], (0, 0, 100, 100)).rows(1.0)[1]
    assert not Outline.of_closed(edges, (0, 0, 100, 100)).rows(1.0)[1]


@pytest.mark.parametrize("seed", range(6))
def test_a_graft_is_the_boolean_and_keeps_the_other_edges(seed):
    outer, inner, zone = free_form(seed), free_form(seed + 10), (400, 400, 700, 800)
    box, before = (-50, -50, 1300, 1300), edges_of(outer)
    edges = graft(Outline.of_closed(before, box), zone_of_box(zone), Outline.of_closed(edges_of(inner), box))
    window = db.Region(db.Box(*zone))
    assert (region_of(edges.astype(np.int64)) ^ ((outer - window) + (inner & window))).sized(-1).is_empty()
    untouched = before[~touching(before, (399, 399, 701, 801))]
    assert set(map(tuple, untouched.tolist())) <= set(map(tuple, edges.tolist()))


@pytest.mark.parametrize("seed", range(3))
def test_the_running_score_equals_one_computed_afresh(seed):
    box = (-300, -300, 1500, 1500)
    outline, nothing = (Outline.of_closed(e, box) for e in (edges_of(free_form(seed)), np.empty((0, 4))))
    setting = Setting(
        Rules(70, 70, min_area=9000).on_grid(0.001), outline, nothing, box, np.empty((0, 4)), IDENTITY
    )
    trials = []

    def work(site):
        bench = Bench(site)
        trials.append(bench.polish(site.loose, Schedule(20, 30.0, 10.0, 1.0, 3.0)))
        trials.append(bench.polish(trials[0].edges, Schedule(0, 1.0, 1.0, 1.0, 1.0)))
        trials.append(bench.standing())

    with ThreadPoolExecutor(1) as pool:
        Sites(outline, setting).run([Task((300, 300, 900, 900), work)], pool)
    annealed, recomputed, before = trials
    assert 0 < annealed.penalty < before.penalty
    assert annealed.penalty == recomputed.penalty
    assert annealed.score == pytest.approx(recomputed.score, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_edges_costs_add_up_to_the_area_that_differs(seed):
    box = (0, 0, 1500, 1500)
    target, other = (free_form(each).moved(100, 100) for each in (seed, seed + 10))
    spans = spans_of(Outline.of_closed(edges_of(target), box).rows(1.0)[0])
    total = sum(edge_cost(*spans, edge) for edge in map(tuple, (edges_of(other) * 1.0).tolist()))
    assert total + target.area() == pytest.approx((target ^ other).area(), rel=0.002)


@njit
def edge_cost(spans, bands, edge):
    return area_cost(spans, bands, 1.0, edge)
