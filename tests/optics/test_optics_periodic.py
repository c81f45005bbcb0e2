"""Steering one period, on a grid that wraps."""

import numpy as np
import pytest
from opticlear_backend import InputError, KeepOptics, Objective, Rules, Sensitivity, legalize
from periods import disc, free_period, jogs, middle, tiled, tiling_violations
from small_devices import Recorded, covered, weighted

RULES = Rules(width=70, space=70)


@pytest.mark.parametrize("origin", [(0, 0), (-200, 3790)])
def test_a_pillar_on_the_seam_grows_until_it_meets_its_copies(origin):
    fn, period = Recorded(weighted(np.ones((20, 20)))), (400, 400)
    goal = Objective(fn, origin=origin, pitch=20, shape=(20, 20), solves=12)
    result = legalize(disc(0, 0, 150), RULES, dbu=0.001, period=period, objective=goal)
    assert result.clean and tiling_violations(result.region, period) == 0 and jogs(result.region, period) == 0
    pillar = tiled(result.region, period).merged().interacting(disc(0, 0, 9))
    assert 326 <= pillar.bbox().width() <= 330 and len(result.symmetry) == 6
    assert result.optics.merit == pytest.approx(result.region.area() / 400, rel=2e-3)
    seen = covered(tiled(disc(0, 0, 150), period), (origin[0], origin[1] % 400), 20, (20, 20))
    assert fn.densities[0] == pytest.approx(seen, abs=1e-9)


def test_a_sensitivity_map_moves_an_edge_across_the_seam():
    period, source = (600, 450), free_period(2, (600, 450), 60)
    gradient = np.cos(np.arange(40) * np.pi / 20)[:, None] * np.ones(30)
    result = legalize(source, RULES, dbu=0.001, period=period, objective=Sensitivity(gradient, pitch=15))
    assert result.clean and tiling_violations(result.region, period) == 0 and jogs(result.region, period) == 0
    assert result.optics.merit > result.optics.first_merit and (result.region - middle(period)).is_empty()
    change = covered(result.region, (0, 0), 15, (40, 30)) - covered(source, (0, 0), 15, (40, 30))
    assert result.optics.merit == pytest.approx((gradient * change).sum(), abs=0.1)


def test_edges_that_the_grid_does_not_see_stay():
    source, goal = (
        disc(200, 200, 120),
        Objective(weighted(np.ones((10, 20))), pitch=20, shape=(10, 20), solves=4),
    )
    changed = (
        legalize(source, RULES, dbu=0.001, period=(400, 400), symmetry="none", objective=goal).region ^ source
    )
    assert changed.area() > 0 and changed.bbox().right <= 200


def test_the_built_in_model_has_no_period():
    with pytest.raises(InputError, match="cannot go with a period"):
        legalize(disc(0, 0, 150), RULES, dbu=0.001, period=(400, 400), objective=KeepOptics())
