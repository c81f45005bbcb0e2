"""Rasterizing and polygonizing."""

import klayout.db as db
import numpy as np
import pytest
from layouts import free_form, raw_violations
from opticlear_backend.geometry.edges import edges_of, edges_of_rings, no_rows, region_of
from opticlear_backend.morphology.bits import Bits
from opticlear_backend.morphology.contour import polygonize, trace
from opticlear_backend.morphology.raster import Frame, rasterize
from opticlear_backend.rules import Rules
from scipy import ndimage


def outline(mask, pixel=1, radius=50, rules=None):
    frame = Frame((0, 0, round(mask.shape[1] * pixel), round(mask.shape[0] * pixel)), pixel)
    return polygonize(Bits.pack(mask), frame, radius, rules)


def circle(diameter, size=140, centre=(70, 70)):
    y, x = np.mgrid[:size, :size] + 0.5
    return np.hypot(x - centre[0], y - centre[1]) <= diameter / 2


def signed_area(edges):
    x1, y1, x2, y2 = edges.T
    return (x2 * y1 - x1 * y2).sum() / 2


@pytest.mark.parametrize("pixel", [1, 2, 7])
def test_a_pixel_is_set_if_klayout_finds_its_centre_inside(pixel):
    region = free_form(0, size=600)
    frame = Frame((103, -50, 103 + 70 * pixel, -50 + 150 * pixel), pixel)
    mask = rasterize(edges_of(region), frame).unpack()
    # Magnified, so that a point can lie just up and right of each centre, off any edge through it.
    polygons = list(region.moved(-103, 50).transformed(db.ICplxTrans(100_000)).each())
    xs, ys = (((np.arange(count) + 0.5) * pixel * 100_000).astype(int).tolist() for count in (70, 150))
    expected = [[any(p.inside(db.Point(x + 1, y + 500)) for p in polygons) for x in xs] for y in ys]
    assert 0 < mask.sum() < mask.size
    assert np.array_equal(mask, expected)


def test_pixels_finer_than_the_grid():
    mask = rasterize(edges_of(db.Region(db.Box(1, 2, 4, 3))), Frame((0, 0, 5, 5), 0.1)).unpack()
    assert mask.shape == (50, 50)
    assert mask[20:30, 10:40].all()
    assert mask.sum() == 300


def test_a_frame_inside_the_material_is_full_and_comes_back_as_a_box():
    frame = Frame((-30, 10, 71, 90), 2)
    mask = rasterize(edges_of(db.Region(db.Box(-(10**9), -(10**9), 10**9, 10**9))), frame)
    assert mask.count() == 51 * 40
    assert [str(p) for p in region_of(polygonize(mask, frame, 50)).each()] == [
        str(p) for p in db.Region(db.Box(-30, 10, 71, 90)).each()
    ]


def test_nothing_gives_nothing():
    frame = Frame((0, 0, 90, 90), 1)
    assert polygonize(rasterize(no_rows(), frame), frame, 50).shape == (0, 4)


@pytest.mark.parametrize("shape", [(1, 1), (9, 64), (30, 131)])
def test_tracing_encloses_exactly_the_pixels(shape):
    mask = np.random.default_rng(3).random(shape) < 0.7
    edges = edges_of_rings(trace(Bits.pack(mask)))
    assert signed_area(edges) == mask.sum()
    assert np.array_equal(rasterize(edges, Frame((0, 0, *shape[::-1]), 1)).unpack(), mask)


@pytest.mark.parametrize("centre", [(70, 70), (70.5, 70.5), (70.2, 69.4)])
def test_a_kernel_sized_disc_becomes_a_small_legal_polygon(centre):
    mask = circle(99.8, centre=centre)
    edges = outline(mask, rules=Rules(70, 70).on_grid(0.001))
    assert len(edges) <= 30
    assert np.abs(np.hypot(*(edges[:, :2] - centre).T) - 49.9).max() < 1
    assert signed_area(edges) == pytest.approx(mask.sum(), rel=0.025)
    assert raw_violations(region_of(edges)) == 0


def test_choosing_vertices_for_the_rule_is_what_makes_bends_legal():
    masks = [circle(diameter) for diameter in (98, 99, 100, 101)]
    assert sum(raw_violations(region_of(outline(mask))) for mask in masks) > 0
    assert (
        sum(raw_violations(region_of(outline(mask, rules=Rules(70, 70).on_grid(0.001)))) for mask in masks)
        == 0
    )


def test_a_hole_is_held_to_the_space_rule():
    region = region_of(outline(~circle(99), rules=Rules(width=10, space=70).on_grid(0.001)))
    assert [polygon.holes() for polygon in region.each()] == [1]
    assert raw_violations(region, width=10, space=70) == 0


def test_a_long_bar_keeps_its_straight_sides():
    mask = np.zeros((100, 3000), bool)
    mask[20:75] = True
    assert sorted(outline(mask)[:, :2].tolist()) == [[0, 20], [0, 75], [3000, 20], [3000, 75]]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("blur", "pixel"), [(0, 1), (1, 1), (1, 0.2), (2, 3), (8, 2)])
def test_any_mask_gives_closed_edges_that_do_not_cross(seed, blur, pixel):
    mask = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(80, 100)), blur) > 0
    edges = outline(mask, pixel, radius=10)
    assert sorted(edges[:, :2].tolist()) == sorted(edges[:, 2:].tolist())
    assert (edges[:, :2] != edges[:, 2:]).any(axis=1).all()
    merged = edges_of(region_of(edges))
    assert signed_area(edges) == signed_area(merged) > 0
    if blur >= 2:
        assert (rasterize(edges, Frame((0, 0, 100 * pixel, 80 * pixel), pixel)).unpack() == mask).mean() > 0.9
