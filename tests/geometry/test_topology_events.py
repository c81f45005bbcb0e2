"""Islands and holes that go, appear, join or split."""

from collections import Counter

import klayout.db as db
import numpy as np
import pytest
from opticlear_backend.geometry.edges import edges_of
from opticlear_backend.geometry.topology import counts, events
from opticlear_backend.geometry.topology.proximity import farthest
from scipy import ndimage
from shapely import MultiLineString, hausdorff_distance


def boxes(*corners):
    return db.Region([db.Polygon(db.Box(*each)) for each in corners]).merged()


def disc(x, y, radius):
    return db.Region(db.Polygon.ellipse(db.Box(x - radius, y - radius, x + radius, y + radius), 64))


def found(before, after):
    return [(event.kind, event.box, event.area) for event in events(before.merged(), after.merged())]


SLAB = boxes((0, 0, 3000, 1000))
LEFT, RIGHT = (500, 300, 900, 700), (930, 300, 1400, 700)


@pytest.mark.parametrize(
    ("without", "place", "on_adding", "on_removing"),
    [
        (SLAB, (4000, 0, 4030, 30), "island made", "island removed"),
        (SLAB - boxes(LEFT), LEFT, "hole filled", "hole made"),
        (SLAB + boxes((3040, 0, 9000, 1000)), (3000, 400, 3040, 470), "islands joined", "island split"),
        (SLAB + boxes((0, 1020, 3000, 2000)), (0, 1000, 3000, 1020), "islands joined", "island split"),
        (SLAB - boxes(LEFT, (600, 0, 640, 300)), (600, 100, 640, 170), "hole made", "hole opened"),
        (SLAB - boxes(LEFT, RIGHT, (900, 400, 930, 480)), (900, 400, 930, 480), "hole split", "holes joined"),
        (SLAB - boxes(LEFT), (600, 400, 650, 450), "island made", "island removed"),
        (
            SLAB - boxes(LEFT) + boxes((530, 400, 800, 600)),
            (500, 450, 530, 500),
            "islands joined",
            "island split",
        ),
    ],
)
def test_each_event_is_named_and_boxed_both_ways(without, place, on_adding, on_removing):
    box = db.Box(*place)
    assert found(without, without + boxes(place)) == [(on_adding, box, box.area())]
    assert found(without + boxes(place), without) == [(on_removing, box, box.area())]


def test_features_that_moved_or_grew_are_no_events():
    layer = (SLAB - boxes(LEFT, RIGHT) + disc(700, 500, 100) + disc(0, 2000, 300)).merged()
    for other in (layer, layer.moved(11, -7), layer.sized(9), layer.sized(-9)):
        assert found(layer, other) == []


def test_events_that_leave_the_counts_equal_are_all_found():
    before = boxes((0, 0, 500, 100), (530, 0, 2000, 100), (0, 500, 30, 530))
    after = boxes((0, 0, 1200, 100), (1270, 0, 2000, 100), (900, 500, 980, 580))
    assert counts(before) == counts(after)
    assert {kind: box for kind, box, _ in found(before, after)} == {
        "islands joined": db.Box(500, 0, 530, 100),
        "island split": db.Box(1200, 0, 1270, 100),
        "island removed": db.Box(0, 500, 30, 530),
        "island made": db.Box(900, 500, 980, 580),
    }


def test_each_of_several_bridges_over_one_gap_is_an_event():
    bars = boxes((0, 0, 3000, 100), (0, 130, 3000, 230))
    bridges = [(x, 100, x + 70, 130) for x in (200, 1200, 2200)]
    result = found(bars, bars + boxes(*bridges))
    assert Counter(kind for kind, _, _ in result) == {"islands joined": 1, "hole made": 2}
    assert {box for _, box, _ in result} == {db.Box(*each) for each in bridges}


def test_islands_that_grew_together_are_boxed_where_they_met():
    row = [disc(2030 * k, 0, 1000) for k in range(4)]
    before = sum(row, db.Region())
    result = found(before, before.sized(20))
    assert [kind for kind, _, _ in result] == ["islands joined"] * 3
    for k, box in enumerate(sorted((box for _, box, _ in result), key=lambda box: box.left)):
        assert box.contains(1015 + 2030 * k, 0) and box.width() < 100 and box.height() < 500


def test_a_slanted_gap_under_one_unit_wide_still_parts_two_islands():
    lower = db.Polygon([db.Point(0, 0), db.Point(1000, 1001), db.Point(1000, 0)])
    upper = db.Polygon([db.Point(0, 1), db.Point(0, 1002), db.Point(1000, 1002)])
    before = db.Region([lower, upper])
    after = boxes((100, 50, 900, 950))
    assert [kind for kind, _, _ in found(before, after)] == ["islands joined"]


def pixel_events(before, after):
    """The same definition, on labelled pixels. Void counts the outside as one more piece."""
    tally = {}
    for name, masks, structure in (
        ("island", (before, after), np.ones((3, 3))),
        ("hole", (~before, ~after), None),
    ):
        (old, olds), (new, news) = (ndimage.label(mask, structure) for mask in masks)
        overlaps = {(a, b) for a, b in zip(old.ravel(), new.ravel(), strict=True) if a and b}
        kept, heirs = (len(set(side)) for side in ([a for a, _ in overlaps], [b for _, b in overlaps]))
        tally[name] = olds, news, olds - kept, news - heirs, len(overlaps) - heirs, len(overlaps) - kept
    return tally


@pytest.mark.parametrize("seed", range(40))
def test_pixel_arrays_with_touching_corners_agree_with_labelling(seed):
    random = np.random.default_rng(seed)
    first = random.random((14, 14)) < random.uniform(0.25, 0.75)
    masks = [
        np.pad(mask, 1) for mask in (first, first ^ (random.random(first.shape) < random.uniform(0, 0.3)))
    ]
    pitch = (1, 20)[seed % 2]
    before, after = (
        boxes(*(np.hstack([np.argwhere(mask), np.argwhere(mask) + 1]) * pitch).tolist()) for mask in masks
    )
    result = events(before, after)
    kinds = Counter((event.kind, event.whole) for event in result)
    (islands, holes), (new_islands, new_holes) = counts(before), counts(after)
    assert pixel_events(*masks) == {
        "island": (
            *(islands, new_islands, kinds["island removed", True], kinds["island made", True]),
            *(kinds["islands joined", False], kinds["island split", False]),
        ),
        "hole": (
            *(holes + 1, new_holes + 1, kinds["hole filled", True], kinds["hole made", True]),
            kinds["holes joined", False] + kinds["hole opened", False],
            kinds["hole split", False] + kinds["hole made", False],
        ),
    }
    for event in result:
        changed = after - before if event.added else before - after
        assert event.area > 0 and event.box.contains(event.at)
        assert not changed.interacting(db.Region(db.Box(event.at, event.at).enlarged(1))).is_empty()


@pytest.mark.parametrize("seed", range(10))
def test_the_events_on_curved_outlines_account_for_the_counts(seed):
    random = np.random.default_rng(seed)
    discs = np.column_stack([random.integers(0, 2500, (90, 2)), random.integers(15, 220, 90)]).tolist()
    before = sum((disc(*each) for each in discs), db.Region()).merged()
    after = before.sized(25).sized(-60).sized(35 + seed).moved(3, 2).merged()
    kinds = Counter(event.kind for event in events(before, after))
    islands = kinds["island made"] + kinds["island split"] - kinds["island removed"] - kinds["islands joined"]
    holes = kinds["hole made"] + kinds["hole split"]
    holes -= kinds["hole filled"] + kinds["hole opened"] + kinds["holes joined"]
    assert kinds and np.subtract(counts(after), counts(before)).tolist() == [islands, holes]


@pytest.mark.parametrize("seed", range(5))
def test_the_farthest_point_between_outlines_is_the_hausdorff_distance(seed):
    corners = np.random.default_rng(seed).integers(0, 600, (2, 7, 2)).tolist()
    one, other = (edges_of(db.Region(db.Polygon([db.Point(*p) for p in each])).merged()) for each in corners)
    expected = hausdorff_distance(
        *(MultiLineString(e.reshape(-1, 2, 2).tolist()) for e in (one, other)), 0.001
    )
    assert farthest(one, other, farthest(other, one)) == pytest.approx(expected, abs=0.5)
