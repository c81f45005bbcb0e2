"""The R engine, on masks and through `draft`."""

import math
from concurrent.futures import ThreadPoolExecutor

import klayout.db as db
import numpy as np
import pytest
from layouts import free_form
from masks import run_engine
from opticlear_backend.engines import rule
from opticlear_backend.engines.disc import kernel_diameter
from opticlear_backend.engines.draft import draft
from opticlear_backend.errors import InputError
from opticlear_backend.geometry.edges import edges_of, region_of
from opticlear_backend.morphology.bits import Bits
from opticlear_backend.morphology.cpu.binary import Cpu, closing, opening
from opticlear_backend.options import Options
from scipy import ndimage

K = 41


def run(mask, width=K, space=K):
    return run_engine(mask, width, space, Options())


def noise(seed, blur=12, size=400):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(size, size)), blur) > 0


def stripe(thickness):
    mask = np.zeros((300, 200), bool)
    mask[140 : 140 + thickness] = True
    return mask


def test_the_kernel_follows_the_published_formula():
    assert kernel_diameter(70, 80) == pytest.approx(91.38, abs=0.01)
    assert kernel_diameter(70, 90, 5) == pytest.approx(70 * math.sqrt(2) + 10)


@pytest.mark.parametrize("material", [True, False])
def test_specks_and_pinholes_go(material):
    mask = np.full((200, 200), not material)
    mask[90:100, 90:100] = material
    assert (run(mask).mask != material).all()


def test_a_weak_bridge_is_thickened_where_opening_would_cut_it():
    mask = np.zeros((300, 500), bool)
    mask[80:220, 60:180] = mask[80:220, 320:440] = mask[138:163, 180:320] = True
    assert ndimage.label(opening(mask, K))[1] == 2
    result = run(mask).mask
    assert ndimage.label(result)[1] == 1
    assert result[:, 250].sum() == K


def test_widths_and_gaps_each_reach_their_own_kernel():
    assert run(stripe(27), width=41, space=61).mask[:, 100].sum() == 41
    assert (~run(~stripe(27), width=41, space=61).mask)[:, 100].sum() == 61


def test_a_legal_mask_is_left_alone():
    y, x = np.mgrid[:300, :300]
    mask = (np.hypot(x - 150, y - 150) < 70.3) | (y < 30)
    mask = opening(mask, K)
    result = run(mask)
    assert np.array_equal(result.mask, mask)
    assert result.residual_px == 0


@pytest.mark.parametrize("seed", range(8))
def test_noise_ends_legal_but_for_slivers_and_the_residual_is_true(seed):
    mask = noise(seed)
    result = run(mask, K, 35)
    left = opening(result.mask, K) ^ closing(result.mask, 35)
    assert result.residual_px == left.sum() == rule.residual(Bits.pack(result.mask), K, 35, Cpu())
    assert not ndimage.binary_erosion(left).any()
    assert (result.mask == mask).mean() > 0.7


def test_it_ends_even_if_the_mask_never_settles():
    class Restless(Cpu):
        def count(self, mask):
            return 1

    steps = []
    rule.legalize(Bits.pack(noise(0, size=100)), K, K, Restless(), lambda _, done, total: steps.append(done))
    assert 10 < len(steps) < 30


@pytest.mark.parametrize(("seed", "blur"), [(0, 12), (1, 25), (2, 40)])
def test_cutting_the_thinning_short_changes_nothing(seed, blur):
    class Thorough(Cpu):
        def thin(self, mask, rounds):
            return super().thin(mask, 1000)

    bits = Bits.pack(noise(seed, blur, 600))
    assert np.array_equal(
        rule.legalize(bits, K, K, Cpu())[0].words, rule.legalize(bits, K, K, Thorough())[0].words
    )


@pytest.mark.parametrize("pixel", [2, 70 / 33])
def test_a_draft_moves_with_its_input_and_is_the_same_on_any_thread(pixel):
    edges, box = edges_of(free_form(1)), np.array([200, 200, 901, 843])

    def moved_and_back(step):
        shift = np.array([123_456_789, -987_654_321] * 2) * step // 8
        return draft(edges + shift, tuple((box + shift).tolist()), 76, 90, pixel, Options()).edges - shift

    expected = moved_and_back(0)
    assert len(expected) > 50
    assert region_of(expected).bbox().inside(db.Box(*box.tolist()))
    with ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(result, expected) for result in pool.map(moved_and_back, range(8)))


@pytest.mark.parametrize("pixel", [0.001, 50])
def test_a_draft_refuses_a_senseless_pixel(pixel):
    with pytest.raises(InputError, match="--pixel"):
        draft(edges_of(free_form(1)), (0, 0, 600, 600), 76, 76, pixel, Options())
