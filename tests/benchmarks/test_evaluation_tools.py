"""The benchmarks' own instruments measure what they claim to."""

import importlib
import math
import sys
from pathlib import Path

import klayout.db as db
import pytest
from commands import draw
from layouts import free_form, raw_violations
from opticlear_backend.engines.paper import paper_outline
from opticlear_backend.geometry.regions import clean_outline
from opticlear_backend.options import Options
from opticlear_backend.rules import Rules


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module


def test_table_cells_stay_text(benchmark_module):
    text = benchmark_module("_harness").table(["a", "b"], [["x|y\nz", "<i>"]])
    assert text.splitlines() == ["| a | b |", "|---|---|", r"| x\|y z | &lt;i> |"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs wait4")
def test_peak_memory_and_status_are_the_child_s_own(benchmark_module):
    run_process = benchmark_module("_harness").run_process
    ballast = b"x" * 200_000_000
    run = run_process(sys.executable, "-c", "x = b'x' * 100_000_000; print(len(x)); exit(1)", allowed=(1,))
    assert 100 < run.peak_mb < 150 < len(ballast) / 1e6
    assert (run.status, run.stdout) == (1, "100000000\n")
    with pytest.raises(SystemExit, match="status 2"):
        run_process(sys.executable, "-c", "exit(2)")


def test_the_penalties_begin_at_the_feature_size(benchmark_module):
    torch = pytest.importorskip("torch")
    module = benchmark_module("evaluation_penalty")
    x = (torch.arange(41.0) - 20.3) / module.CELLS

    def gap(width):
        return module.penalties(torch.sin(math.pi * x / width).expand(5, -1))[0].max()

    def curvature(radius):
        distance = radius - torch.hypot(x[:, None], x)
        return module.penalties(distance)[1][distance[1:-1, 1:-1].abs() < 0.05].max()

    assert gap(1.1) == 0 < gap(0.8)
    assert curvature(0.6) == 0 < curvature(0.4)


def test_the_evaluation_s_r_is_the_product_s(benchmark_module, tmp_path):
    cases = benchmark_module("evaluation_cases")
    source = free_form(4)
    layout = cases.Layout.read(draw(tmp_path / "noise.oas", [source]), "1/0")
    source = clean_outline(layout.region)
    result = paper_outline(source, Rules(90, 90).on_grid(0.001), Options(pixel=2)).region
    row = cases.measure(layout, cases.Case(cases.Method.R, rule=90, pixel=2), with_merit=False)
    assert row.left == row.final == (0, 0)
    assert row.l2_nm2 == (source ^ result).area()
    before = cases.measure(layout, cases.Case(cases.Method.SOURCE), with_merit=False)
    assert before.left[0] >= raw_violations(source) > 0


def test_the_judge_counts_violations_and_finds_a_stray_change(benchmark_module):
    compare = benchmark_module("judges.judge").compare
    source = db.Region([db.Box(0, 0, 400, 300), db.Box(450, 0, 2000, 300)])
    assert [compare(source, source)[key] for key in ("before", "after", "changed_nm2")] == [1, 1, 0]
    found = compare(source, source - db.Region([db.Box(450, 0, 470, 300), db.Box(1990, 0, 2000, 300)]))
    assert [found[key] for key in ("after", "changed_nm2", "stray_nm2")] == [0, 9000, 3000]


def test_the_roundness_judge_finds_the_corners_of_a_hole(benchmark_module):
    spots = benchmark_module("judges.roundness").spots
    slab, hole = db.Region(db.Box(0, 0, 400, 400)), db.Polygon(db.Box(120, 120, 280, 280))
    assert (
        spots(slab - db.Region(hole), 40) - spots(slab - db.Region(hole.round_corners(45, 45, 64)), 40) == 4
    )
