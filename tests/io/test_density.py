"""From densities to geometry, and on to a clean file."""

import math
from pathlib import Path

import klayout.db as db
import numpy as np
import pytest
from commands import opticlear, read, region, same
from layouts import raw_violations
from opticlear_backend import Rules, bounds, legalize
from opticlear_backend.errors import InputError
from opticlear_backend.io.density import Sampling, material_of
from PIL import Image
from scipy import ndimage

RULES = Rules(70, 70)
CORNER = np.array([[1, 0, 0], [1, 0, 0]])  # 2 by 3


def material(values, pitch=100, rules=RULES, **settings):
    return material_of(values, Sampling(pitch, **settings), rules).region


def disc(radius, pitch, count):
    places = (np.arange(count) + 0.5 - count / 2) * pitch
    return np.clip(0.5 + (radius - np.hypot(*np.meshgrid(places, places))) / (4 * pitch), 0, 1)


def noise(seed, shape):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 3)
    return 0.5 + np.tanh(values / values.std()) / 2


@pytest.mark.parametrize(
    ("settings", "box"),
    [
        ({}, (0, 0, 200, 100)),
        ({"axes": "yx"}, (0, 0, 100, 200)),
        ({"invert": True}, (0, 100, 200, 300)),
        ({"outside": "continue"}, (-210, -210, 410, 100)),
        ({"threshold": -1}, (0, 0, 200, 300)),
    ],
)
def test_two_values_are_square_pixels(settings, box):
    assert same(material(CORNER, **settings), region([db.Box(*box)]))


def test_an_image_has_its_first_row_at_the_top():
    assert same(material(CORNER.T, axes="image"), region([db.Box(0, 200, 200, 300)]))


@pytest.mark.parametrize(
    ("settings", "box"),
    [
        ({}, (0, 0, 175, 200)),
        ({"threshold": 0.3}, (0, 0, 225, 200)),
        ({"invert": True}, (175, 0, 400, 200)),
        ({"outside": "continue"}, (-210, -210, 175, 410)),
    ],
)
def test_gray_values_put_the_edge_between_pixels(settings, box):
    ramp = np.array([[1, 1], [0.6, 0.6], [0.2, 0.2], [0, 0]])
    assert same(material(ramp, **settings), region([db.Box(*box)]))


@pytest.mark.parametrize("pitch", [1, 2.5, 10, 20])
def test_a_gray_disc_is_round_to_a_nanometre_and_legal(pitch):
    found = material(disc(303, pitch, round(800 / pitch)), pitch)
    (outline,) = found.each()
    radii = [point.distance(db.Point(400, 400)) for point in outline.each_point_hull()]
    assert 302 <= min(radii) <= max(radii) <= 304
    assert found.area() == pytest.approx(math.pi * 303**2, rel=0.004)
    assert raw_violations(found) == 0


@pytest.mark.parametrize(("pitch", "count"), [(10, 40), (10, 41), (25, 40), (25, 41), (7.5, 42)])
def test_a_symmetric_array_gives_a_symmetric_outline(pitch, count):
    for seed in range(4):
        values = noise(seed, (count, 50))
        found = material((values + values[::-1]) / 2, pitch)
        assert same(found, found.transformed(db.Trans(db.Trans.M90, round(pitch * count), 0)))


def test_vertices_lie_on_the_manufacturing_grid():
    for values in (noise(1, (40, 40)), noise(1, (40, 40)) > 0.5):
        assert material(values, 12, Rules(70, 70, grid=5)).grid_check(5, 5).is_empty()
        assert not material(values, 12).grid_check(5, 5).is_empty()


@pytest.mark.parametrize(
    ("values", "settings", "message"),
    [
        (np.vstack([*[CORNER] * 9, [0, 255, 0]]), {}, "from 0 to 255, but all except 1 .*--threshold"),
        (CORNER, {"pitch": None}, "no scale.*--pitch"),
        (CORNER[0], {}, "one row of 3 values.*--tooth-length"),
        (CORNER, {"tooth_length": 500}, "not one row"),
        (CORNER / 255, {}, "no material.*0.00392"),
        (CORNER, {"pitch": 0.01}, "nm, not µm"),
        (CORNER, {"pitch": 1e12}, "too large"),
        (CORNER, {"pitch": math.nan}, "pitch is nan"),
        (CORNER, {"threshold": "half"}, "threshold is 'half'"),
        (CORNER, {"axes": "zx"}, "'xy', 'yx', 'image'"),
        (CORNER, {"outside": "wrap"}, "'void', 'continue'"),
    ],
)
def test_senseless_settings_are_refused(values, settings, message):
    with pytest.raises(InputError, match=message):
        material(values, **settings)


def test_the_limit_on_crossings(monkeypatch):
    monkeypatch.setattr(bounds, "MAX_ARRAY_CROSSINGS", 1)
    with pytest.raises(InputError, match="cross the threshold"):
        material(CORNER)


@pytest.mark.usefixtures("in_tmp_path")
def test_every_file_and_the_library_give_one_clean_result():
    gray = np.rint(noise(2, (50, 40)) * 255).astype(np.uint8)
    values = gray / 255
    np.savetxt("design.csv", values, delimiter=",")
    german = "Dichte\n" + Path("design.csv").read_text().replace(",", ";").replace(".", ",")
    Path("design.TXT").write_text(german, "utf-16", newline="\r\n")
    np.save("design.npy", values)
    np.savez("design.npz", start=values * 0, final=1 - values.T)
    Image.fromarray(gray.T[::-1]).save("design.png")
    source = material(values, 10)
    expected = legalize(values, RULES, pitch=10).region
    assert raw_violations(source) > 0 == raw_violations(expected)
    for suffix in ("csv", "TXT", "npy", "npz", "png"):
        words = ["--array-key", "final", "--axes", "yx", "--invert"] if suffix == "npz" else []
        assert opticlear("legalize", f"design.{suffix}", "--pitch", 10, "-o", "out.gds", *words).status == 0
        assert same(read("out.gds", "1/0"), source) and same(read("out.gds"), expected), suffix


@pytest.mark.usefixtures("in_tmp_path")
def test_a_continued_edge_keeps_a_ports_width_in_the_published_flow():
    np.save("guide.npy", np.pad(np.ones((30, 40)), ((0, 0), (10, 10))))
    edge, widths = region([db.Box(0, 0, 1, 600)]), {}
    for outside in ("void", "continue"):
        ran = opticlear(
            "legalize", "guide.npy", "--pitch", 10, "-o", "out.gds", "--paper", "--outside", outside
        )
        assert ran.status == 0
        widths[outside] = (read("out.gds") & edge).bbox().height()
    assert widths["void"] <= widths["continue"] == 400
