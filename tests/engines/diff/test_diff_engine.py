"""D on the CPU, judged by distance transforms and against autograd."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from masks import run_engine
from opticlear_backend.engines.diff import cpu as diff_cpu
from opticlear_backend.engines.diff.engine import Settings, legalize_mask
from opticlear_backend.engines.diff.gpu import TorchDescent
from opticlear_backend.engines.diff.grid import Grid
from opticlear_backend.engines.diff.problem import Problem
from opticlear_backend.engines.diff.residual import disc_steps
from opticlear_backend.errors import InputError
from opticlear_backend.morphology.autograd import NumbaKernels
from opticlear_backend.morphology.element import disc_footprint
from opticlear_backend.options import Device, Options
from references import blobs, uncovered
from scipy import ndimage

CPU = Options(device=Device.CPU, jobs=1)


def circle(shape, y, x, radius):
    rows, columns = np.indices(shape)
    return np.hypot(rows - y, columns - x) <= radius


def test_the_defaults_are_the_papers():
    assert Settings() == Settings(steps=600, rate=0.1, sharpness=20, penalty=0.2, distortion=1)


@pytest.mark.parametrize(("seed", "width", "space"), [(0, 40, 40), (1, 30, 50), (2, 50, 30), (3, 17, 17)])
def test_d_legalizes_by_itself_and_reports_what_is_left(seed, width, space):
    source = blobs(seed, (330, 370), 0.42 * min(width, space))
    result = legalize_mask(source, width, space, CPU)
    assert uncovered(result.mask, width, space, depth=3) <= 0.002 * uncovered(source, width, space, depth=3)
    assert result.residual_px == uncovered(result.mask, width, space)


def test_d_changes_less_than_r_and_far_less_than_without_its_distortion_term():
    source = np.pad(blobs(4, (360, 360), 18), 60)
    with_term, without = (
        legalize_mask(source, 40, 40, CPU, settings=Settings(distortion=weight)).mask for weight in (1, 0)
    )
    by_rule = run_engine(source, 40, 40, CPU).mask
    assert (with_term ^ source).sum() < (by_rule ^ source).sum()
    assert (with_term ^ source).sum() < 0.7 * (without ^ source).sum()
    assert uncovered(without, 40, 40, depth=3) == 0


@pytest.mark.parametrize("solid", [True, False])
@pytest.mark.parametrize(("thickness", "expected"), [(1, 0), (12, 0), (30, 40)])
def test_a_thin_line_goes_or_grows_whichever_is_less(solid, thickness, expected):
    line = np.zeros((200, 160), bool)
    line[80 : 80 + thickness] = True
    result = legalize_mask(line == solid, 40, 40, CPU).mask == solid
    widths = result.sum(axis=0)
    assert (
        expected <= widths.min() <= widths.max() <= expected + 3 * expected / 24.9
    )  # three cells of D's grid


def test_a_grating_with_no_cheaper_side_does_not_stay_gray():
    source = np.zeros((300, 420), bool)
    source[50:250, 50:370] = np.arange(320) // 20 % 2 == 0
    assert uncovered(legalize_mask(source, 36, 36, CPU).mask, 36, 36, depth=3) == 0


@pytest.mark.parametrize(
    "source",
    [
        circle((200, 200), 99, 90, 60),
        np.zeros((50, 60), bool),
        np.ones((50, 60), bool),
        np.ones((1, 1), bool),
    ],
)
def test_a_legal_mask_costs_no_step(source):
    history = []
    assert np.array_equal(legalize_mask(source, 40, 40, CPU, history=history).mask, source)
    assert history == []


def test_only_the_surroundings_of_a_conflict_change():
    legal = circle((300, 500), 150, 130, 101.3)
    source = legal | circle(legal.shape, 150, 400, 6)
    untouched = source.copy()
    assert np.array_equal(legalize_mask(source, 40, 40, CPU).mask, legal)
    assert np.array_equal(source, untouched)


@pytest.mark.parametrize("shape", [(1, 90), (90, 2), (3, 3), (40, 40)])
@pytest.mark.parametrize(("width", "space"), [(1, 1), (2, 3), (4, 30), (100, 100)])
def test_tiny_masks_and_odd_kernels(shape, width, space):
    source = np.random.default_rng(5).random(shape) < 0.3
    result = legalize_mask(source, width, space, CPU)
    assert result.residual_px == uncovered(result.mask, width, space) <= uncovered(source, width, space)


def test_history_and_progress_follow_the_steps():
    source, history, reports = blobs(6, (200, 200), 11), [], []
    result = legalize_mask(source, 25, 25, CPU, lambda *report: reports.append(report), history=history)
    assert [entry.step for entry in history] == list(range(1, len(history) + 1))
    assert reports == [("legalize mask", done, 600) for done in (*range(len(history)), 600)]
    assert history[-1].residual < 0.1 * history[0].residual
    assert history[-1].distortion == pytest.approx((result.mask ^ source).sum(), rel=0.3)


def test_too_large_an_area_is_refused_before_the_first_step(monkeypatch):
    monkeypatch.setattr("opticlear_backend.engines.diff.engine._MAX_CELLS", 9999)
    history = []
    with pytest.raises(InputError, match="10,000 cells.*--engine rule"):
        legalize_mask(blobs(6, (200, 200), 9), 49.8, 49.8, CPU, history=history)
    assert history == []


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(diff_cpu, "_CELLS_FOR_THREADS", 0)
    source = blobs(7, (700, 90), 6)

    def run(jobs):
        return legalize_mask(
            source, 14, 14, Options(device=Device.CPU, jobs=jobs), settings=Settings(steps=100)
        )

    with ThreadPoolExecutor(3) as pool:
        alone, *others = pool.map(run, (1, 2, 5))
    assert all(np.array_equal(alone.mask, other.mask) for other in others)


def test_the_steps_of_a_disc_build_exactly_that_disc():
    for diameter in np.arange(1, 70, 0.37):
        footprint = np.pad(disc_footprint(diameter), 1)
        point = circle(footprint.shape, len(footprint) // 2, len(footprint) // 2, 0)
        total = point
        for dy, dx in disc_steps(diameter):
            total = total | np.roll(total, dy, 0) | np.roll(total, -dy, 0)
            total |= np.roll(point, dx, 1) | np.roll(point, -dx, 1)
        assert np.array_equal(total, footprint), diameter


@pytest.mark.parametrize(("shape", "kernels"), [((250, 560), (12.6, 7)), ((60, 70), (9, 131))])
def test_the_hand_written_gradient_equals_autograd(shape, kernels):
    """The first case has several bands and tiles, and the second needs 64-bit keys."""
    generator = np.random.default_rng(8)
    start, source, multipliers = generator.random((3, *shape), np.float32)
    problem = Problem(
        2 * start - 1, source, -multipliers, generator.random(shape) < 0.9, *kernels, 0.6, 2, 0.2, 0.7
    )
    ours, reference = diff_cpu.CpuDescent(problem), TorchDescent(problem, "cpu", NumbaKernels())
    for descent in (ours, reference):
        descent.step(0.1, 0.4)
    assert ours.figures() == pytest.approx(reference.figures(), rel=1e-4)
    # Adam's first mean is a tenth of the gradient. Levels that round to the same key can swap winners.
    agree = np.isclose(10 * ours._mean, reference._beta.grad.numpy(), rtol=1e-3, atol=1e-3)
    assert agree.mean() > 0.98
    for mine, theirs in zip(ours.finish(), reference.finish(), strict=True):
        assert np.isclose(mine, theirs, atol=1e-4).mean() > 0.99


def test_a_grid_keeps_area_and_redraws_a_smooth_outline():
    mask = circle((203, 171), 100.3, 80.6, 55)
    grid = Grid.around(mask, 20, 3.7)
    coverage = grid.coverage(mask)
    assert coverage.sum() * 3.7**2 == pytest.approx(mask.sum(), rel=1e-5)
    redrawn = np.zeros_like(mask)
    grid.draw(ndimage.gaussian_filter(2 * coverage - 1, 0.8), np.ones_like(mask), redrawn)
    assert (redrawn ^ mask).sum() < 0.01 * mask.sum()
    finer = Grid.around(mask, 40, 1.0)
    assert finer.sample(grid, coverage) == pytest.approx(1.0 * finer.crop(mask), abs=0.999)
