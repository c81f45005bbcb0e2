"""Moves along the normals keep the outline legal, and their effect on the density is known."""

import numpy as np
import pytest
from layouts import free_form, raw_violations
from opticlear_backend import Rules, drc, legalize
from opticlear_backend.geometry.edges import edges_of, no_rows, region_of
from opticlear_backend.geometry.symmetry import IDENTITY
from opticlear_backend.optics.model.grid import Grid
from opticlear_backend.optics.steering.normal_offsets import NormalOffsets
from small_devices import boxes, waves

FRAME = (-200, -200, 1400, 1400)


def ladders_of(region, rules):
    return NormalOffsets(edges_of(region.merged()), rules.on_grid(0.001), FRAME, no_rows(), IDENTITY, 35)


@pytest.mark.parametrize(
    ("seed", "rules"), [(0, Rules(70, 70)), (1, Rules(60, 90)), (2, Rules(70, 70, grid=5))]
)
def test_no_target_can_make_the_outline_illegal(seed, rules):
    legal = legalize(free_form(seed, 800), rules, dbu=0.001).region
    ladders, random = ladders_of(legal, rules), np.random.default_rng(seed)
    for bias in (20, -20, 0, 0, 0):
        ladders.move(bias + random.normal(size=ladders.count) * 20)
        moved = region_of(ladders.edges)
        assert raw_violations(moved, rules.width, rules.space) == 0
        assert drc.off_grid(moved, legal, rules.on_grid(0.001)) == []
        assert (moved ^ legal).area() > 0.03 * legal.area()
        assert ladders.furthest <= 35


def test_islands_and_holes_shrink_to_their_minimum_area_and_no_further():
    region = boxes((0, 0, 200, 200), (400, 0, 1200, 800)) - boxes((700, 300, 900, 500))
    ladders = ladders_of(region, Rules(70, 70, min_area=36_000, min_hole_area=33_000))
    ladders.move(ladders.low)
    assert 36_000 <= min(polygon.area() for polygon in region_of(ladders.edges).each()) < 36_200
    ladders.move(ladders.high)
    assert 33_000 <= region_of(ladders.edges).holes().area() < 33_200


def test_the_jacobian_predicts_the_change_of_a_merit():
    ladders = ladders_of(free_form(4, feature=150), Rules(20, 20))
    grid = Grid((-13, 7), 40, (28, 29))
    weights, before, jacobian = waves(0, grid.shape), grid.density(ladders.edges), ladders.jacobian(grid)
    slope = jacobian.pull_back(weights.ravel()[jacobian.cells])
    step = ladders.smooth(slope)
    reached = ladders.move(6 * step / np.abs(step).max())
    gain = (weights * (grid.density(ladders.edges) - before)).sum()
    assert gain > 0.1
    assert slope @ reached == pytest.approx(gain, rel=0.1)
    assert jacobian.apply(reached) @ weights.ravel()[jacobian.cells] == pytest.approx(slope @ reached)
