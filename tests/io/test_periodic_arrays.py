"""An array that is one period."""

import klayout.db as db
import numpy as np
import pytest
from commands import region, same
from opticlear_backend import InputError, Rules
from opticlear_backend.io.density import Sampling, material_of
from scipy import ndimage

RULES = Rules(70, 70)


def periodic(values, pitch=10, rules=RULES, period=None, **settings):
    return material_of(values, Sampling(pitch, outside="periodic", **settings), rules, period=period)


def noise(seed, shape, blur=3):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), blur, mode="wrap")
    return 0.5 + np.tanh(values / values.std()) / 2


def jogs(found, step):
    """The lengths of the edges that are left on the seam, where two copies meet."""
    seam = db.Edge(step.x, 0, step.x, 10**6) if step.x else db.Edge(0, step.y, 10**6, step.y)
    return [edge.length() for edge in (found + found.moved(step)).edges() & db.Edges(seam)]


@pytest.mark.parametrize(("pitch", "grid"), [(10, 1), (10.33, 1), (12, 5)])
def test_copies_join_without_a_jog(pitch, grid):
    for seed in range(6):
        values, rules = noise(seed, (41, 30)), Rules(70, 70, grid=grid)
        found = periodic(values, pitch, rules)
        x, y = map(int, found.period)
        assert (x, y) == tuple(round(count * pitch / grid) * grid for count in values.shape)
        assert found.region.bbox().inside(db.Box(0, 0, x, y))
        plain = material_of(values, Sampling(pitch), rules).region
        assert jogs(plain, db.Vector(x, 0)) + jogs(plain, db.Vector(0, y))
        # An outline may run along the seam, but it takes no small step there.
        assert (
            min(jogs(found.region, db.Vector(x, 0)) + jogs(found.region, db.Vector(0, y)), default=9) > grid
        )


def test_where_the_period_starts_does_not_matter():
    values = noise(1, (40, 30))
    first, second = (periodic(np.roll(values, shift, axis=0)).region for shift in (0, 13))
    shifted = (first.moved(130, 0) + first.moved(-270, 0)) & db.Region(db.Box(0, 0, 400, 300))
    assert (shifted ^ second).sized(-1).is_empty()


def test_a_period_gives_the_pitch_or_must_agree_with_it():
    stripe = np.array([[1, 1], [0, 0], [0, 0]])
    found = periodic(stripe, None, period=(900, 500))
    assert same(found.region, region([db.Box(0, 0, 300, 500)])) and found.period == (900, 500)
    assert "300 nm along x and 250 nm along y" in found.notes[0]
    with pytest.raises(InputError, match="spans 30 nm along x, and the period is 900"):
        periodic(stripe, period=(900, 500))


def test_only_an_axis_with_a_period_wraps():
    ramp = np.array([1, 0.6, 0.2, 0.2])
    values = np.minimum.outer(ramp, ramp)
    for sampling in (Sampling(100, outside="periodic"), Sampling(100)):
        found = material_of(values, sampling, RULES, period=(400, 0)).region
        assert (found.bbox().right, found.bbox().top) == (400, 175)


def test_a_grating_has_a_period_on_both_axes():
    found = periodic(np.array([1, 0.6, 0.2, 1 / 3]), 100, tooth_length=3000)
    assert found.period == (400, 3000)
    assert same(found.region, region([db.Box(0, 0, 175, 3000), db.Box(375, 0, 400, 3000)]))
