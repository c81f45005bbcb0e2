"""The polish's idea of a violation, against KLayout's."""

import klayout.db as db
import numpy as np
import pytest
from layouts import free_form
from opticlear_backend.drc.edge_pairs_compiled import CROSSED, SPACE, WIDTH, violating_pairs
from opticlear_backend.drc.fusing_compiled import fused
from opticlear_backend.geometry.edges import edges_of
from opticlear_backend.rules import Rules


def random_pairs(seed, count=3000):
    rng = np.random.default_rng(seed)
    starts = rng.integers(-60, 60, (count, 2, 2))
    steps = np.rint(rng.normal(size=(count, 2, 2)) * rng.choice([2, 10, 60], (count, 2, 1))).astype(int)
    return [
        pair
        for pair in np.concatenate([starts, starts + steps], axis=2)
        if (pair[:, :2] != pair[:, 2:]).any(1).all()
    ]


def klayout_kinds(pair, width, space, angle):
    edges = db.Edges([db.Edge(*row) for row in pair.tolist()])
    edges.merged_semantics = False
    checks = {WIDTH: edges.width_check, SPACE: edges.space_check}
    limits = {WIDTH: width, SPACE: space}
    return {
        kind
        for kind, check in checks.items()
        if check(limits[kind], False, db.Metrics.Euclidian, angle).count()
    }


@pytest.mark.parametrize(
    ("seed", "rules"),
    list(
        enumerate(
            [Rules(70, 70).on_grid(0.001), Rules(40, 90).on_grid(0.001), Rules(70, 50, 90).on_grid(0.001)]
        )
    ),
)
def test_random_edges_are_judged_as_klayout_judges_them(seed, rules):
    flagged = stricter = 0
    for pair in random_pairs(seed):
        ours = set(violating_pairs(pair.astype(float), rules)[:, 2].tolist())
        theirs = klayout_kinds(pair, rules.width, rules.space, rules.angle)
        if CROSSED not in ours:
            assert ours & theirs or not theirs, pair
            flagged += bool(theirs)
            stricter += bool(ours) and not theirs
    assert flagged > 300
    assert stricter < 0.04 * flagged


@pytest.mark.parametrize(("gap", "count"), [(69, 1), (70, 0)])
def test_the_rule_distance_itself_is_legal(gap, count):
    edges = np.array([(0, 0, 100, 0), (100, gap, 0, gap)], float)
    assert violating_pairs(edges, Rules(200, 70).on_grid(0.001))[:, 2].tolist() == [SPACE] * count


def test_the_fused_view_is_klayouts():
    region = free_form(3, feature=60)
    view, chords = fused(edges_of(region).astype(float))
    assert chords > 5
    theirs = {(e.x1, e.y1, e.x2, e.y2) for e in region.edges().merged().each()}
    assert set(map(tuple, view.astype(int).tolist())) == theirs
