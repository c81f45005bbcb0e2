"""The public torch operators on the CPU."""

import doctest
import subprocess
import sys
from functools import partial

import kornia.morphology
import numpy as np
import pytest
import torch
from opticlear_backend import operators
from opticlear_backend.errors import InputError
from opticlear_backend.operators import closing, dilation, disc, erosion, opening
from references import dense, ragged_footprint, seeded, with_gradients
from torch.testing import assert_close

PAIRS = [(erosion, dense), (dilation, partial(dense, largest=True))]


@pytest.mark.parametrize("name", ["erosion", "dilation", "opening", "closing"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("shape", [(5, 7), (4, 6)])
def test_values_and_gradients_match_kornia(name, weighted, shape):
    image = torch.rand(2, 3, 21, 26, generator=seeded(0), dtype=torch.float64)
    footprint = ragged_footprint(1, *shape).double()
    footprint[shape[0] // 2, shape[1] // 2] = 1
    weights = 0.3 * torch.rand(shape, generator=seeded(2), dtype=torch.float64) if weighted else None
    ours = with_gradients(getattr(operators, name), image, footprint, weights)
    assert_close(ours, with_gradients(getattr(kornia.morphology, name), image, footprint, weights))


@pytest.mark.parametrize(("ours", "reference"), PAIRS)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("weighted", [False, True])
def test_ties_and_borders_follow_one_rule(ours, reference, dtype, weighted):
    sizes = np.random.default_rng(3).integers(1, [40, 70, 12, 12], (25, 4)).tolist()
    for seed, (height, width, rows, columns) in enumerate([*sizes, (3, 1100, 3, 9), (1, 1, 6, 6)]):
        image = torch.randint(-2, 3, (2, height, width), generator=seeded(seed)).to(dtype)
        footprint = ragged_footprint(seed, rows, columns)
        weights = torch.randint(0, 2, (rows, columns), generator=seeded(seed)).to(dtype) if weighted else None
        got, expected = (with_gradients(f, image, footprint, weights) for f in (ours, reference))
        assert_close(got[:2], expected[:2])
        if expected[0].isfinite().all():  # the reference gives its padding a share of the weights' gradient
            assert_close(got[2:], expected[2:], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("ours", "reference"), PAIRS)
@pytest.mark.parametrize("diameter", [1, 2, 3, 12.6, 41])
def test_discs_match_the_dense_reference(ours, reference, diameter):
    image = torch.randn(45, 67, generator=seeded(4))
    assert_close(
        with_gradients(ours, image, disc(diameter)), with_gradients(reference, image, disc(diameter))
    )


def test_a_disc_holds_the_offsets_within_its_radius():
    assert disc(2).int().tolist() == [[0, 1, 0], [1, 1, 1], [0, 1, 0]]
    assert disc(101).shape == (101, 101)
    assert disc(10).sum() == 81


@pytest.mark.parametrize("operator", [opening, closing])
def test_gradients_match_finite_differences(operator):
    image = torch.rand(6, 7, generator=seeded(5), dtype=torch.float64, requires_grad=True)
    weights = torch.rand(3, 3, generator=seeded(6), dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x, w: operator(x, disc(2), w), (image, weights))


@pytest.mark.parametrize("weights", [None, torch.zeros(1, 3)])
def test_nan_spreads_and_infinities_are_numbers(weights):
    inf, nan = torch.inf, torch.nan
    image = torch.tensor([[inf, inf, 1, nan, 2, -inf, -inf]])
    expected = torch.tensor([[inf, 1, nan, nan, nan, -inf, -inf]]), torch.tensor([[1.0, 0, 1, 3, 0, 2, 0]])
    for operator, sign in ((erosion, 1), (dilation, -1)):
        source = (sign * image).requires_grad_()
        result = operator(source, torch.ones(1, 3), weights)
        result.sum().backward()
        assert_close((sign * result.detach(), source.grad), expected, equal_nan=True)


def test_the_number_of_threads_changes_nothing():
    image = torch.randint(0, 50, (3, 500, 600), generator=seeded(7)).float()
    before, results = torch.get_num_threads(), []
    try:
        for threads in (1, 3):
            torch.set_num_threads(threads)
            results.append(with_gradients(opening, image, disc(15)))
    finally:
        torch.set_num_threads(before)
    assert_close(results[0], results[1], rtol=0, atol=0)


def test_the_forward_pass_keeps_one_index_for_each_pixel():
    saved = []
    with torch.autograd.graph.saved_tensors_hooks(lambda tensor: saved.append(tensor) or tensor, lambda t: t):
        erosion(torch.rand(30, 40, requires_grad=True), disc(21))
    assert [(tensor.numel(), tensor.dtype) for tensor in saved] == [(1200, torch.int32)]


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_keeps_its_type(dtype):
    image = torch.randn(9, 11, generator=seeded(8)).to(dtype)
    assert_close(with_gradients(erosion, image, disc(3))[0], dense(image, disc(3)), rtol=0, atol=0)


@pytest.mark.parametrize("shape", [(0, 4, 5), (2, 0, 5), (2, 4, 0)])
def test_empty_tensors_pass_through(shape):
    assert [tensor.shape for tensor in with_gradients(opening, torch.zeros(shape), disc(3))] == [shape] * 2


def test_strided_images_and_plain_footprints_are_taken():
    image = torch.randn(20, 30, generator=seeded(9)).T[::2]
    assert_close(erosion(image, [[0, 1], [1, 1]]), dense(image, torch.tensor([[0, 1], [1, 1]])))
    assert_close(erosion(image, np.ones((3, 3), bool)), dense(image, torch.ones(3, 3)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((3, 3)), disc(3)), "ndarray"),
        ((torch.zeros(3, 3, dtype=torch.bool), disc(3)), r"image.float\(\)"),
        ((torch.zeros(3), disc(3)), "two axes"),
        ((torch.zeros(3, 3), torch.zeros(3, 3)), "nonzero cell"),
        ((torch.zeros(3, 3), 5), "disc"),
        ((torch.zeros(3, 3), "round"), "disc"),
        ((torch.zeros(3, 3), disc(3), torch.zeros(2, 2)), r"shape \(3, 3\)"),
    ],
)
def test_bad_arguments_name_the_remedy(arguments, message):
    with pytest.raises(InputError, match=message):
        opening(*arguments)


@pytest.mark.parametrize("diameter", [0, -3, float("nan"), "7"])
def test_a_senseless_diameter_is_refused(diameter):
    with pytest.raises(InputError, match="positive number"):
        disc(diameter)


def test_a_missing_torch_is_named():
    code = "import sys; sys.modules['torch'] = None; import opticlear_backend.operators"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "pip install torch" in done.stderr.splitlines()[-1]


def test_the_docstring_example_runs():
    assert doctest.testmod(operators) == (0, 7)
