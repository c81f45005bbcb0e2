"""The hierarchical check against a flat one, on seeded random hierarchies."""

import klayout.db as db
import numpy as np
import pytest
from chips import RULES, Chip
from layouts import free_form, raw_violations
from opticlear_backend import chip, drc
from opticlear_backend.rules import Rules


def random_chip(seed, oblique=True):
    """Three levels of cells that overlap, abut, nearly touch and lie apart."""
    rng, c = np.random.default_rng(seed), Chip()

    def scatter(holder, cells, count, extent):
        for _ in range(count):
            x, y = (rng.integers(-extent, extent, 2) * 10).tolist()
            odd = oblique and rng.random() < 0.3
            angle = float(rng.choice([30, 45, 11.3])) if odd else 90 * int(rng.integers(4))
            grid = (int(rng.integers(30, 90)) * 10, 2, 700, 2) if rng.random() < 0.3 else None
            mag = float(rng.choice([1, 0.5, 1.5])) if odd else 1
            c.place(cells[rng.integers(len(cells))], x, y, angle, bool(rng.integers(2)), mag, grid, holder)

    leaves = [c.cell("BAR", (0, 0, 400, 60), (0, 300, 400, 500)), c.cell("BLOCK", (0, 0, 900, 900))]
    leaves += [c.cell("BLOB", free_form(seed, 250)), c.cell("DOT", (0, 0, 90, 90))]
    middle = c.cell("MIDDLE", (-900, -50, 900, 50))
    scatter(middle, leaves, 3, 90)
    scatter(c.top, [*leaves, middle, middle], 7, 350)
    return c


def places(violations):
    return sorted((each.kind, str(each.box)) for each in violations)


@pytest.mark.parametrize("seed", range(20))
def test_the_reports_are_those_of_a_flat_check(seed):
    c, rules = random_chip(seed), Rules(70, 80, min_area=9000, min_hole_area=9000).on_grid(0.001)
    verdict = chip.check_cell(c.top, c.source, rules)
    flat = drc.check(c.flat(c.source), rules)
    assert flat and verdict.raw == len(flat)
    assert places([*verdict.true, *verdict.discarded]) == places(flat)


@pytest.mark.parametrize("seed", range(1, 3))
def test_a_random_hierarchy_ends_clean(seed):
    c = random_chip(seed)
    c.legalize()
    assert c.violations == 0 and chip.check_cell(c.top, c.output, RULES).raw == 0


def test_a_speck_deep_inside_another_cells_polygon_is_no_violation():
    c = Chip()
    c.place(c.cell("SPECK", (0, 0, 10, 10)), 5000, 5000, grid=(9000, 2, 0, 1))
    c.place(c.cell("SLAB", (0, 0, 10000, 10000)))
    assert {each.box for each in chip.check_cell(c.top, c.source, RULES).true} == {
        db.Box(14000, 5000, 14010, 5010)
    }


def test_only_violations_that_touch_the_region_count():
    c = Chip()
    c.place(c.cell("PAIR", (0, 0, 50, 500), (400, 0, 450, 500)), grid=(1000, 5, 0, 1))
    verdict = chip.check_cell(c.top, c.source, RULES, within=db.Box(1200, 0, 3020, 100))
    assert sorted(each.box.left for each in verdict.true) == [1400, 2000, 2400, 3000]


@pytest.mark.parametrize("split", [False, True])
def test_a_chord_that_klayout_sees_for_a_flat_arc_is_not_missed(split):
    """Each joint bends so little that KLayout checks the chord, which passes far from the drawn edges."""
    heights = np.cumsum([0, *range(1, 41)]).tolist()
    lower = [db.Point(2000 * k, -y) for k, y in enumerate(heights)]
    c = Chip()
    for k, part in enumerate([lower[:21], lower[20:]] if split else [lower]):
        c.place(c.cell(f"ARC{k}", db.Polygon(part + [p + db.Vector(0, 500) for p in reversed(part)])))
    c.place(c.cell("BLOCK", (29800, -800, 30200, -340)))
    assert raw_violations(c.flat(c.source)) > 0
    assert chip.check_cell(c.top, c.source, RULES).raw == len(drc.check(c.flat(c.source), RULES)) > 0
