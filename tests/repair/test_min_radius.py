"""The minimum radius, judged on a raster, as the product does not."""

from pathlib import Path

import klayout.db as db
import pytest
from chips import Chip
from commands import opticlear
from layouts import free_form, raw_violations
from opticlear_backend import Rules, chip, legalize
from repairs import boxes, vertices

RULES = Rules(70, 70, min_radius=35)
STUBS = boxes((-400, 200, 0, 500), (700, 200, 1100, 500), (300, -300, 400, 0), (300, 700, 400, 1000))


@pytest.fixture
def spots(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    from judges import roundness

    return roundness.spots


def found(region, rules=RULES, **more):
    """The violations of a source, which a kept area stops from being repaired."""
    keep = db.Region(region.bbox().enlarged(500))
    return [
        each
        for each in legalize(region, rules, dbu=0.001, keep=keep, **more).violations
        if each.kind == "radius"
    ]


def diamond(radius, points):
    square = db.Polygon(db.Box(0, 0, 600, 600)).transformed(db.ICplxTrans(1, 45, False, 0, 0))
    return db.Region(square.round_corners(0, radius, points) if radius else square)


@pytest.mark.parametrize(
    ("radius", "points", "count"), [(0, 0, 4), (15, 256, 4), (35, 4, 4), (35, 16, 0), (35, 256, 0)]
)
def test_the_outline_decides_and_not_its_vertices(radius, points, count):
    """Many short edges make no gentle curve of a tight one, and a chamfer is no curve."""
    assert len(found(diamond(radius, points) if points != 4 else diamond(20, 4))) == count


def test_concave_corners_count_too():
    plate = diamond(100, 64).transformed(db.ICplxTrans(3.0))
    assert len(found(plate - boxes((-200, 1000, 200, 1400)))) == 4


@pytest.mark.parametrize("flow", [{}, {"paper": True}, {"keep_topology": True}])
def test_a_free_form_device_ends_round_and_clean(spots, flow):
    source = free_form(6, 700, 70)
    result = legalize(source, RULES, dbu=0.001, jobs=1, **flow)
    assert spots(source, 35) > 0 == spots(result.region, 35)
    assert result.clean and raw_violations(result.region) == 0 and result.iou > 0.7


def test_ports_stay_square_and_inner_corners_are_rounded_by_the_least(spots):
    source = (boxes((0, 0, 700, 700)) + STUBS).merged()
    result = legalize(source, RULES, dbu=0.001, jobs=1)
    ends = {(x, y) for x, y in vertices(source) if x in (-400, 1100) or y in (-300, 1000)}
    assert result.clean and spots(result.region, 35) == 0 and ends <= vertices(result.region)
    assert result.changed_nm2 < 12 * 1.2 * (1 - 3.1416 / 4) * 35**2


def test_a_pin_is_a_port_too():
    source = diamond(100, 64).transformed(db.ICplxTrans(3.0)) - boxes((-200, 1000, 200, 1400))
    assert len(found(source, pins=boxes((-210, 1000, -190, 1400)))) == 2


def test_pillars_in_cells_are_rounded_though_each_fills_its_cells_box(spots):
    c, rules = Chip(), RULES.on_grid(0.001)
    c.draw(c.top, diamond(100, 64).moved(-900, -600), diamond(100, 64).moved(2000, 600))
    c.place(c.cell("PILLAR", (0, 0, 200, 200)), grid=(600, 2, 600, 1))
    assert chip.check_cell(c.top, c.source, rules).raw == 8
    c.legalize(rules)
    assert chip.check_cell(c.top, c.output, rules).raw == 0 == spots(c.result, 35)


def test_check_takes_the_pins_for_ports_as_legalize_does(in_tmp_path):
    c = Chip()
    c.draw(c.top, diamond(100, 64).transformed(db.ICplxTrans(3.0)) - boxes((-200, 1000, 200, 1400)))
    c.top.shapes(c.layout.layer(1, 10)).insert(db.Box(-210, 1000, -190, 1400))
    c.layout.write("in.gds")
    assert opticlear("legalize", "in.gds", "-o", "out.gds", "--replace", "--min-radius", 35).status == 0
    assert opticlear("check", "out.gds", "--min-radius", 35).status == 0
    assert opticlear("check", "in.gds", "--min-radius", 35).status == 1
