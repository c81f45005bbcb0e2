"""Claddings of many long fins are cured on their polygons, and only their ends reach the solver."""

import klayout.db as db
import numpy as np
import pytest
from chips import RULES, boxes
from layouts import raw_violations
from opticlear_backend.drc.markers import markers_of
from opticlear_backend.limits import Limits
from opticlear_backend.options import Options
from opticlear_backend.repair.keepout import KeepOut
from opticlear_backend.repair.loop import repair
from opticlear_backend.repair.passes.bundles import thin_bundles
from opticlear_backend.repair.passes.edge_bias import bias_edges

LENGTH = 20_000


def cladding(width, gap, count):
    """A guide of 300 nm with fins on both sides."""
    lows = [150 + gap + k * (width + gap) for k in range(count)]
    sides = [(0, low, LENGTH, low + width) for low in lows]
    return boxes((0, -150, LENGTH, 150), *sides, *((0, -top, LENGTH, -low) for _, low, _, top in sides))


def cured(step, region, limits=None):
    return step(region, markers_of(region, RULES), RULES, KeepOut(limits or Limits()))


def test_a_bundle_without_room_loses_lanes_and_stays_straight_and_symmetric():
    source = cladding(50, 50, 5)
    result = bias_edges(
        thinned := cured(thin_bundles, source), markers_of(thinned, RULES), RULES, KeepOut(Limits())
    )
    assert raw_violations(result) == 0 and all(polygon.is_box() for polygon in result.each())
    assert (result ^ result.transformed(db.Trans.M0)).is_empty()
    # On each side, the least is two gaps filled and three lanes widened.
    assert (result ^ source).area() <= 2 * (2 * 50 + 3 * 20) * LENGTH * 1.07


@pytest.mark.parametrize("sizes", [(60, 60, 4), (50, 90, 12), (80, 60, 40)])
def test_a_bundle_with_room_keeps_all_its_fins(sizes):
    assert cured(thin_bundles, cladding(*sizes)) is None


def test_no_lane_is_closed_in_a_kept_area():
    source, keep = cladding(50, 50, 5), boxes((0, 140, LENGTH, 700), (0, -700, 300, 700))
    changed = cured(thin_bundles, source, Limits(keep=keep)) ^ source
    assert changed.bbox().top < 0 and 300 < changed.bbox().left < 700


def test_fins_around_a_tight_bend_are_all_widened():
    angles = np.linspace(0, np.pi / 2, 80)

    def band(inner, outer):
        sides = [
            [(r, -9000), *(r * np.column_stack([np.cos(angles), np.sin(angles)])), (-9000, r)]
            for r in (inner, outer)
        ]
        return db.Polygon([db.Point(round(x), round(y)) for x, y in sides[0] + sides[1][::-1]])

    source = db.Region([band(r, r + 60) for r in range(120, 600, 120)] + [band(600, 900)]).merged()
    result = cured(bias_edges, source)
    assert len(markers_of(source, RULES)) > 1000 and not len(markers_of(result, RULES))
    assert result.count() == 5


def test_a_long_grating_with_too_fine_a_pitch_ends_clean():
    source = boxes(*((120 * k, 0, 120 * k + 60, 3000) for k in range(100)))
    result = repair(source, source, RULES, Options(jobs=1)).region
    # The least is to close one lane in five and widen two: 80 nm in every 300.
    assert raw_violations(result) == 0 and (result ^ source).area() <= 80 / 300 * source.bbox().area()
