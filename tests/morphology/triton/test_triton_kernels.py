"""The Triton kernels against the CPU path.

These tests run on the GPU wherever there is one. `test_triton_without_gpu` runs them again in Triton's
interpreter.
"""

from dataclasses import replace
from functools import partial

import klayout.db as db
import numpy as np
import pytest
import torch
from layouts import free_form, raw_violations
from opticlear_backend import operators
from opticlear_backend.engines import draft
from opticlear_backend.engines.diff import engine as diff
from opticlear_backend.geometry.edges import edges_of, region_of
from opticlear_backend.morphology import autograd, device
from opticlear_backend.morphology.bits import Bits
from opticlear_backend.morphology.cpu.binary import Cpu
from opticlear_backend.morphology.element import Element
from opticlear_backend.options import Device, Engine, Options
from references import blobs, ragged_footprint, seeded, uncovered, with_gradients
from torch.testing import assert_close

if not (device.interpreted() or torch.cuda.is_available()):
    pytest.skip("needs a CUDA GPU, or TRITON_INTERPRET=1", allow_module_level=True)
triton = pytest.importorskip("triton")
tl = triton.language

from opticlear_backend.morphology.triton import kernels as triton_kernels  # noqa: E402
from opticlear_backend.morphology.triton import launch as triton_launch  # noqa: E402
from opticlear_backend.morphology.triton.binary import Gpu  # noqa: E402
from opticlear_backend.morphology.triton.gray import TritonKernels, try_out  # noqa: E402
from opticlear_backend.morphology.triton.kernels import _tile  # noqa: E402

HOME = "cpu" if device.interpreted() else "cuda"
ON_GPU, ON_CPU = Options(device=Device.CUDA), Options(device=Device.CPU)
real_gpu = pytest.mark.skipif(HOME != "cuda", reason="needs a CUDA GPU")


@pytest.fixture
def small_tiles(monkeypatch):
    """Give the interpreter several tiles too, some of them clear of the border."""
    monkeypatch.setattr(triton_launch, "_INTERPRETER_TILE", triton_launch.TILES[0])


def apply(step, kernels, image, footprint, weights=None):
    return step(image, Element.of(footprint.numpy()), weights, kernels)


def assert_same_as_cpu(step, image, footprint, weights=None, deterministic=False):
    expected = with_gradients(partial(apply, step, autograd.NumbaKernels()), image, footprint, weights)
    on_triton = partial(apply, step, TritonKernels(deterministic))
    got = with_gradients(on_triton, image.to(HOME), footprint, None if weights is None else weights.to(HOME))
    assert_close(got[0], expected[0], rtol=0, atol=0, equal_nan=True)
    assert_close(got[1:], expected[1:])


@pytest.mark.parametrize("step", [autograd.erode, autograd.dilate])
@pytest.mark.parametrize("weighted", [False, True])
def test_forward_and_backward_with_ties_and_odd_values(step, weighted, small_tiles):
    image = torch.randint(-2, 3, (1, 19, 67), generator=seeded(0)).float()
    image[0, 9:14, 40:46], image[0, :3, :4], image[0, 10, 50:52] = torch.inf, -torch.inf, torch.nan
    image[0, 9:14, 54:60], image[0, -3:, -4:] = -torch.inf, torch.inf
    footprint = ragged_footprint(1, 3, 4)
    weights = torch.randint(0, 2, (int(footprint.sum()),), generator=seeded(2)).float() if weighted else None
    assert_same_as_cpu(step, image, footprint, weights, deterministic=step is autograd.dilate)


@pytest.mark.parametrize("deterministic", [False, True])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_batches_and_elements_that_leave_the_image(deterministic, dtype):
    image = torch.randn(3, 5, 9, generator=seeded(3), dtype=dtype)
    assert_same_as_cpu(autograd.erode, image, operators.disc(4), None, deterministic)
    far = torch.zeros(1, 13, dtype=torch.bool)
    far[0, 0] = True
    assert_same_as_cpu(autograd.dilate, image, far, torch.ones(1, dtype=dtype), deterministic)


def test_the_tuner_leaves_the_right_gradient():
    def once(call, quantiles):
        call()
        return [1.0] * len(quantiles)

    gradient = torch.ones(1, 5, 40, device=HOME)
    winners, out = torch.zeros_like(gradient, dtype=torch.int32), torch.zeros_like(gradient)
    offsets, _ = triton_launch.tables(Element.of(np.ones((1, 1), bool)), gradient.device)
    tuned = triton_launch.tuner(triton_kernels.scatter, do_bench=once)
    tuned[lambda tile: (-(-5 // tile["ROWS"]) * -(-40 // tile["COLUMNS"]),)](
        gradient, winners, offsets, out, 5, 40
    )
    assert len(tuned.configs_timings) == len(triton_launch.TILES)
    assert_close(out, gradient)


def test_the_trial_kernel_passes():
    assert try_out(HOME) is None


@pytest.mark.parametrize(("method", "size"), [("erode", 5.5), ("dilate", 8), ("dilate", 1), ("thin", 2)])
def test_binary_morphology_equals_the_cpu(method, size, small_tiles):
    bits, gpu = Bits.pack(blobs(4, (21, 45), 2.5)), Gpu(HOME)
    mask = gpu.load(bits)
    result = getattr(gpu, method)(mask, size)
    expected = getattr(Cpu(), method)(bits, size)
    assert np.array_equal(gpu.store(result).unpack(), expected.unpack())
    assert gpu.count(result) == expected.count() > 0
    assert np.array_equal(gpu.store(mask).unpack(), bits.unpack())


def test_thinning_agrees_on_every_neighbourhood():
    mask = np.zeros((64, 128), bool)
    for code in range(512):
        y, x = 4 * (code // 32), 4 * (code % 32)
        mask[y : y + 3, x : x + 3] = (code >> np.arange(9).reshape(3, 3)) & 1
    gpu, bits = Gpu(HOME), Bits.pack(mask)
    assert np.array_equal(gpu.store(gpu.thin(gpu.load(bits), 1)).unpack(), Cpu().thin(bits, 1).unpack())


@pytest.fixture
def launches(monkeypatch):
    """The names of the kernels that ran."""
    names = set()
    for name in ("select", "gather", "row_distance", "within_disc", "peel"):
        kernel = getattr(triton_kernels, name)
        monkeypatch.setattr(kernel, "pre_run_hooks", [lambda *_, name=name, **__: names.add(name)])
    return names


def test_a_layout_through_r_equals_the_cpu(launches):
    source = free_form(5, size=500)
    result, expected = (
        draft.draft(edges_of(source), (-120, -120, 620, 620), 100, 100, 12, options)
        for options in (ON_GPU, ON_CPU)
    )
    assert launches == {"row_distance", "within_disc", "peel"}
    assert np.array_equal(result.edges, expected.edges)
    assert raw_violations(region_of(result.edges)) < raw_violations(source) / 10


def test_a_layout_through_d_is_legalized(launches, monkeypatch):
    # The interpreter takes milliseconds for each offset, so D gets a small kernel and a few long steps.
    hurried = partial(diff.legalize_mask, settings=diff.Settings(steps=16, rate=0.6, penalty=1))
    monkeypatch.setattr(diff, "legalize_mask", hurried)
    halves = db.Region(db.Box(0, 0, 300, 400)) + db.Region(db.Box(325, 0, 600, 400))
    source = halves + db.Region(db.Box(200, 600, 250, 650))  # a slot of 25 nm, and a speck
    on_gpu, on_cpu = (
        region_of(draft.draft(edges_of(source), (-200, -200, 800, 850), 100, 100, 25, options).edges)
        for options in (replace(ON_GPU, engine=Engine.DIFF), replace(ON_CPU, engine=Engine.DIFF))
    )
    assert launches == {"select", "gather"}
    assert raw_violations(on_gpu) == 0 < raw_violations(source)
    assert on_gpu.count() == 1
    assert (on_gpu ^ on_cpu).area() < 0.1 * source.area()


def test_addresses_do_not_wrap_at_32_bits():
    @triton.jit
    def addresses(out, height, width):
        address = _tile(height, width, 8, 2)[4]
        tl.store(out + 2 * tl.arange(0, 8)[:, None] + tl.arange(0, 2)[None, :], address)

    out = torch.zeros(8, 2, dtype=torch.int64, device=HOME)
    addresses[(1,)](out, 8, 2**30)
    assert out.tolist() == [[row * 2**30, row * 2**30 + 1] for row in range(8)]


@real_gpu
@pytest.mark.parametrize("name", ["erosion", "dilation", "opening", "closing"])
def test_public_operators_on_tuned_tiles(name):
    image = torch.randn(2, 1100, 1000, generator=seeded(6))
    run = partial(with_gradients, getattr(operators, name))
    assert_close(run(image.cuda(), operators.disc(31)), run(image, operators.disc(31)), rtol=1e-4, atol=1e-4)


@real_gpu
def test_d_at_full_size_is_legal_and_repeatable():
    source = blobs(7, (1200, 1200), 18)
    first, second = (diff.legalize_mask(source, 40, 40, ON_GPU).mask for _ in range(2))
    assert np.array_equal(first, second)
    assert uncovered(first, 40, 40, depth=3) < 0.01 * uncovered(source, 40, 40, depth=3)


@real_gpu
def test_a_mask_of_over_two_billion_pixels():
    if torch.cuda.mem_get_info()[0] < 12e9:
        pytest.skip("needs 12 GB of free GPU memory")
    mask = torch.zeros(47_000, 47_000, dtype=torch.bool, device="cuda")
    mask[-2, -2] = True
    assert Gpu().dilate(mask, 2)[-3:, -3:].int().tolist() == [[0, 1, 0], [1, 1, 1], [0, 1, 0]]
