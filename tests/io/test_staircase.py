"""Fine pictures of two values get a fitted outline, and coarse ones keep their pixels."""

import klayout.db as db
import numpy as np
import pytest
import shapely
from commands import region, same
from layouts import raw_violations
from opticlear_backend import Rules
from opticlear_backend.geometry.edges import rings_of
from opticlear_backend.io.density import Sampling, material_of
from scipy import ndimage

RULES = Rules(70, 70)
X, Y = np.mgrid[:300, :300] + 0.5


def drawn(picture, pitch=1, rules=RULES, **settings):
    return material_of(picture, Sampling(pitch, **settings), rules).region


def blobs(seed, size, blur):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(size, size)), blur)


def topology(found):
    return found.merged().count(), found.holes().count()


@pytest.mark.parametrize("blur", [0, 1, 3, 12])
def test_every_pixel_centre_keeps_its_side_and_every_feature_stays(blur):
    for seed in range(5):
        picture = blobs(seed, 30 + 8 * blur, blur) > 0
        fitted, pixels = drawn(picture, 2), drawn(picture, 2, outline="pixels")
        x, y = 2 * np.indices(picture.shape) + 1
        inside = touched = np.zeros_like(picture)
        for ring in map(shapely.Polygon, rings_of(fitted)):
            inside = inside ^ shapely.contains_xy(ring, x, y)
            touched = touched | shapely.intersects_xy(ring.exterior, x, y)
        assert np.array_equal(inside | touched, picture | touched)
        assert topology(fitted) == topology(pixels)
        assert fitted.edges().count() <= pixels.edges().count() / (3 if blur > 3 else 1)


@pytest.mark.parametrize("radius", [60, 77.7, 100, 140.2])
def test_a_disc_is_round_and_legal(radius):
    found = material_of(np.hypot(X - 150.3, Y - 149.6) < radius, Sampling(1), RULES)
    (outline,) = rings_of(found.region)
    assert np.abs(np.hypot(*(outline - (150.3, 149.6)).T) - radius).max() < 0.75
    assert len(outline) < radius and raw_violations(found.region) == 0
    assert "fitted" in found.notes[0]


def test_true_corners_and_straight_edges_stay():
    boxes = [db.Box(10, 10, 290, 100), db.Box(10, 100, 140, 101), db.Box(200, 100, 203, 250)]
    picture = sum((b.left < X) & (b.right > X) & (b.bottom < Y) & (b.top > Y) for b in boxes)
    found = material_of(picture, Sampling(1), RULES)
    assert same(found.region, region(boxes)) and not found.notes


def test_a_slanted_edge_is_one_edge():
    taper = db.Polygon([db.Point(*at) for at in ((20, 20), (20, 100), (280, 171), (280, 20))])
    picture = (X > 20) & (X < 280) & (Y > 20) & (Y < 100 + (X - 20) * 71 / 260)
    assert same(drawn(picture), db.Region(taper))


SYMMETRIES = {
    "mirror": (np.flipud, db.Trans.M90),
    "diagonal": (np.transpose, db.Trans.M45),
    "antidiagonal": (lambda array: array[::-1, ::-1].T, db.Trans.M135),
    "half turn": (np.flip, db.Trans.R180),
    "quarter turn": (np.rot90, db.Trans.R90),
}


@pytest.mark.parametrize("name", SYMMETRIES)
def test_symmetry_is_kept(name):
    turn, trans = SYMMETRIES[name]
    for seed in range(8):
        size = 90 + seed
        field = blobs(seed, size, 2 + seed)
        copies = [field, turn(field), turn(turn(field)), turn(turn(turn(field)))]
        found = drawn(np.max(copies, axis=0) > field.std() / 2, 2).moved(-size, -size)
        assert not found.non_rectilinear().is_empty()
        assert same(found, found.transformed(db.Trans(trans)))


def test_coarse_pixels_are_the_design():
    picture = blobs(0, 60, 5) > 0
    for pitch, rules in ((10, Rules(300, 300)), (5, RULES), (4, Rules(30, 70))):
        assert same(drawn(picture, pitch, rules), drawn(picture, pitch, outline="pixels"))
        assert drawn(picture, pitch, rules).non_rectilinear().is_empty()
    assert not drawn(picture, 10, outline="fitted").non_rectilinear().is_empty()
    assert same(drawn(np.kron(picture, np.ones((4, 4)))), drawn(picture, 4, outline="pixels"))
