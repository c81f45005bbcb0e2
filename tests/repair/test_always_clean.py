"""A repair ends clean, unless a limit forbids it."""

from pathlib import Path

import klayout.db as db
import numpy as np
import pytest
from layouts import free_form, raw_violations
from opticlear_backend import Rules, legalize
from opticlear_backend.geometry.edges import no_rows
from opticlear_backend.repair.blocks import block_side, blocks_like, on_lattice
from opticlear_backend.repair.execution import dispatch
from opticlear_backend.repair.window import Patch
from repairs import RULES, boxes


@pytest.fixture
def generated(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    import generated

    return generated


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 7, 8, 9, 10, 11])
def test_generated_layouts_end_clean(generated, seed):
    _, source, rules = generated.case(seed)
    result = legalize(source, rules, dbu=0.001, jobs=1)
    assert generated.violations(source, rules) > 0 == generated.violations(result.region, rules)
    assert result.clean and result.iou > 0.3


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "rules", [Rules(90, 50, 90), Rules(40, 75, min_area=9000, min_hole_area=7000, grid=5)]
)
def test_blocks_are_legal_by_their_form(seed, rules):
    source, grid_rules = free_form(seed, 900, 40), rules.on_grid(0.001)
    side = block_side(grid_rules)
    blocks = blocks_like(source, on_lattice(np.array([[-100, -100, 1000, 1000]]), side), side, grid_rules)
    assert legalize(blocks, rules, dbu=0.001).before.raw == 0
    assert (blocks & source).area() > 0.55 * source.area()


def crippled(monkeypatch, polishes=False):
    """The solver repairs nothing."""
    solve = dispatch.solve
    monkeypatch.setattr(
        dispatch,
        "solve",
        lambda w, *job: solve(w, *job) if polishes and w.polish else Patch(no_rows(), no_rows()),
    )


@pytest.mark.parametrize("rules", [RULES, Rules(100, 45, 90), Rules(70, 70, min_radius=30)])
def test_it_ends_clean_with_no_help_from_the_solver(monkeypatch, rules):
    crippled(monkeypatch)
    source = free_form(2, 900, 50)
    result = legalize(source, rules, dbu=0.001, jobs=1)
    assert result.clean and raw_violations(result.region, rules.width, rules.space, rules.angle) == 0
    assert result.iou > 0.4


def test_blocks_take_only_the_ground_that_they_need(monkeypatch):
    crippled(monkeypatch)
    far = boxes((5000, 13, 5333, 417))
    result = legalize(free_form(2, 600, 50) + far, RULES, dbu=0.001, jobs=1)
    assert result.clean and ((result.region & db.Box(3000, -500, 6000, 1000)) ^ far).is_empty()


def test_the_blocks_are_polished_back_towards_the_source(monkeypatch):
    source, changed = free_form(2, 400, 50), []
    for polishes in (True, False):
        crippled(monkeypatch, polishes)
        result = legalize(source, RULES, dbu=0.001, jobs=1)
        assert result.clean
        changed.append(result.changed_nm2)
    assert changed[0] < 0.6 * changed[1]


def test_blocks_leave_a_kept_area_and_its_violation_alone(monkeypatch):
    crippled(monkeypatch)
    kept, keep = boxes((2000, 0, 2050, 200)), boxes((1900, -100, 2200, 300))
    result = legalize(free_form(2, 600, 50) + kept, RULES, dbu=0.001, keep=keep, jobs=1)
    assert [each.reason for each in result.violations] == ["kept area"]
    assert ((result.region & keep) ^ kept).is_empty()


@pytest.mark.parametrize("rule", [140, 150, 280])
def test_a_pixel_array_needs_no_blocks_where_scan_lines_meet_its_vertices(rule, caplog):
    """At these rules the polish measures areas on every second or fourth line."""
    caplog.set_level("INFO", "opticlear_backend")
    source = free_form(4, 700, 60).transformed(db.ICplxTrans(rule / 70)).snapped(10, 10)
    assert legalize(source, Rules(rule, rule), dbu=0.001, jobs=1).clean
    assert "The solver leaves 0 markers" in caplog.messages
