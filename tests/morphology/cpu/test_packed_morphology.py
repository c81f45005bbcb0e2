"""Packed morphology against SciPy and scikit-image."""

import doctest

import numpy as np
import pytest
from opticlear_backend.morphology.bits import Bits
from opticlear_backend.morphology.cpu import binary
from opticlear_backend.morphology.cpu.binary import Cpu, closing, opening
from scipy import ndimage
from skimage import morphology

SHAPES = [(1, 1), (1, 200), (200, 1), (37, 63), (64, 64), (50, 65), (131, 127), (513, 70), (1100, 129)]


def disc(diameter):
    offsets = np.arange(-int(diameter / 2), int(diameter / 2) + 1)
    return offsets[:, None] ** 2 + offsets**2 <= diameter**2 / 4


def blobs(shape, size, seed=0):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), size) > 0


def test_the_documented_example():
    assert doctest.testmod(binary) == (0, 3)


@pytest.mark.parametrize("shape", SHAPES)
def test_packing_and_logic(shape):
    a, b = np.random.default_rng(1).random((2, *shape)) < 0.5
    x, y = Bits.pack(a), Bits.pack(np.asfortranarray(b))
    for bits, expected in [(x, a), (x & y, a & b), (x | y, a | b), (x ^ y, a ^ b), (~x, ~a)]:
        assert np.array_equal(bits.unpack(), expected)
        assert bits.count() == expected.sum()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("diameter", [1, 2, 3, 4.5, 10, 17.3])
def test_small_discs_equal_scipy(shape, diameter):
    mask, element = blobs(shape, diameter / 2), disc(diameter)
    eroded = ndimage.binary_erosion(mask, element, border_value=1)
    dilated = ndimage.binary_dilation(mask, element)
    assert np.array_equal(Cpu().erode(Bits.pack(mask), diameter).unpack(), eroded)
    assert np.array_equal(Cpu().dilate(Bits.pack(mask), diameter).unpack(), dilated)
    assert np.array_equal(opening(mask, diameter), ndimage.binary_dilation(eroded, element))
    assert np.array_equal(closing(mask, diameter), ndimage.binary_erosion(dilated, element, border_value=1))


@pytest.mark.parametrize("shape", SHAPES + [(700, 450)])
@pytest.mark.parametrize("diameter", [95, 100, 127, 128, 129, 131, 256, 301.7])
def test_large_discs_equal_the_distance_transform(shape, diameter):
    rng = np.random.default_rng(2)
    points = rng.random(shape) < 1 / diameter**2
    points[-1, rng.integers(shape[1])] = points[rng.integers(shape[0]), -1] = True
    expected = ndimage.distance_transform_edt(~points) <= diameter / 2
    dilated, eroded = Cpu().dilate(Bits.pack(points), diameter), Cpu().erode(Bits.pack(~points), diameter)
    assert np.array_equal(dilated.words, Bits.pack(expected).words)
    assert np.array_equal(eroded.words, Bits.pack(~expected).words)


def test_every_disc_has_its_exact_shape():
    for radius_squared in range(2700):
        diameter = 2 * (radius_squared + 0.1) ** 0.5
        expected = np.pad(disc(diameter), 1)
        point = np.zeros_like(expected)
        point[len(point) // 2, len(point) // 2] = True
        assert np.array_equal(Cpu().dilate(Bits.pack(point), diameter).unpack(), expected), diameter


@pytest.mark.parametrize("value", [False, True])
def test_the_border_neither_erodes_nor_grows(value):
    mask = Bits.pack(np.full((600, 200), value))
    assert Cpu().erode(mask, 30).count() == Cpu().dilate(mask, 30).count() == 600 * 200 * value


@pytest.mark.parametrize("shape", SHAPES + [(200, 260)])
@pytest.mark.parametrize("size", [0, 2, 9])
def test_thinning_equals_scikit_image(shape, size):
    mask = blobs(shape, size)
    for rounds in (1, 4, 500):
        assert np.array_equal(Cpu().thin(Bits.pack(mask), rounds).unpack(), morphology.thin(mask, rounds))


def test_thinning_wakes_tiles_that_the_front_reaches_late():
    mask = np.ones((270, 290), bool)
    mask[200, 100] = False
    assert np.array_equal(Cpu().thin(Bits.pack(mask), 500).unpack(), morphology.thin(mask))


def test_threads_change_nothing():
    mask = np.kron(blobs((301, 251), 6), np.ones((7, 9), bool))
    bits, parts = Bits.pack(mask), []
    bits.share(lambda *part: parts.append(part), 3)
    assert sorted(parts) == [(0, 3), (1, 3), (2, 3)]
    assert np.array_equal(opening(mask, 95, workers=3), opening(mask, 95))
    assert np.array_equal(Cpu(3).thin(bits, 40).words, Cpu().thin(bits, 40).words)


def test_a_failure_on_another_thread_is_raised():
    with pytest.raises(ZeroDivisionError):
        Bits.zeros(2000, 2000).share(lambda part, parts: 1 / (1 - part), 2)
