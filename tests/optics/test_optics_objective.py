"""Legalizing with the designer's own simulator."""

import klayout.db as db
import numpy as np
import pytest
from layouts import free_form, raw_violations
from opticlear_backend import InputError, KeepOptics, Objective, Rules, Sensitivity, legalize
from opticlear_backend.optics import run
from opticlear_backend.optics.steering.normal_offsets import NormalOffsets
from small_devices import Recorded, boxes, covered, furthest, nearness_to, slotted_guide, waves, weighted

RULES = Rules(width=70, space=70)
GRID = {"origin": (-520, -520), "pitch": 40, "shape": (46, 26)}
SOURCE = slotted_guide()
GREEDY = weighted(waves(0, GRID["shape"]))


@pytest.fixture(scope="module")
def plain():
    return legalize(SOURCE, RULES, dbu=0.001).region


def steered(fn, source=SOURCE, solves=8, max_move=None, **options):
    goal = Objective(fn, **GRID, solves=solves, max_move=max_move)
    return legalize(source, RULES, dbu=0.001, objective=goal, **options)


@pytest.mark.parametrize("engine", ["rule", "diff"])
def test_the_best_design_within_the_budget_comes_back_clean(engine):
    fn = Recorded(nearness_to(covered(SOURCE.sized(6), **GRID)))
    result = steered(fn, engine=engine)
    assert result.clean and raw_violations(result.region) == 0
    assert len(fn.merits) == result.optics.solves == 8 and result.optics.stopped == "budget"
    assert covered(result.region, **GRID) == pytest.approx(fn.densities[np.argmax(fn.merits)], abs=1e-9)
    assert (result.optics.first_merit, result.optics.merit) == (fn.merits[0], max(fn.merits))
    assert result.optics.merit > 0.85 * result.optics.first_merit


def test_a_reachable_optimum_is_reached_and_ends_the_run_early():
    source = legalize(free_form(5, 800, 90), RULES, dbu=0.001).region.moved(0, -400)
    report = steered(nearness_to(covered(source.moved(4, -3), **GRID)), source, solves=200).optics
    assert report.merit > 0.05 * report.first_merit
    assert report.stopped == "converged" and report.solves < 200


def test_a_misleading_gradient_cannot_make_it_worse(plain):
    result = steered(lambda density: (GREEDY(density)[0], -GREEDY(density)[1]))
    assert (result.region ^ plain).is_empty() and result.optics.moved_nm == 0


def test_a_flat_merit_costs_one_solve(plain):
    result = steered(weighted(np.zeros(GRID["shape"])))
    assert result.optics.solves == 1 and (result.region ^ plain).is_empty()


@pytest.mark.parametrize(("max_move", "bound"), [(None, 35), (12, 12)])
def test_edges_move_up_to_their_bound(plain, max_move, bound):
    result = steered(GREEDY, solves=14, max_move=max_move)
    assert raw_violations(result.region) == 0
    assert bound - 2 <= furthest(result.region, plain) <= result.optics.moved_nm <= bound


def test_ports_pins_kept_areas_and_the_region_hold(plain):
    keep, pin, within = (
        boxes((550, 300, 700, 500)),
        boxes((-250, -200, -150, 200)),
        db.Box(-600, -350, 1300, 600),
    )
    held = keep + pin + boxes((-405, -250, -399, 250), (1199, -250, 1205, 250), (-600, -600, 1300, -350))
    free = steered(GREEDY, symmetry="none").region
    assert all(not ((free ^ SOURCE) & area).is_empty() for area in (keep, pin, boxes((0, -600, 800, -350))))
    result = steered(GREEDY, symmetry="none", keep=keep, pins=pin, region=within)
    assert result.clean and result.optics.moved_nm > 20
    assert ((result.region ^ SOURCE) & held).is_empty()


def test_nothing_moves_where_the_simulator_cannot_see():
    goal = Objective(weighted(np.ones((10, 10))), origin=(500, 150), pitch=40, shape=(10, 10), solves=8)
    plain, result = (
        legalize(SOURCE, RULES, dbu=0.001, symmetry="none", objective=each) for each in (None, goal)
    )
    moved = result.region ^ plain.region
    assert moved.area() > 2000 and moved.bbox().inside(db.Box(500, 150, 900, 550))


@pytest.mark.parametrize("turns", [[db.Trans.M0], [db.Trans.M0, db.Trans.M45, db.Trans.R90]])
def test_symmetry_holds_against_a_lopsided_merit(turns):
    source = SOURCE
    if len(turns) > 1:
        source = boxes((-450, -120, 450, 120), (-120, -450, 120, 450), (-250, -250, 250, 250))
        source -= boxes((-20, -20, 20, 20))
    result = steered(GREEDY, source)
    assert result.clean and result.optics.moved_nm > 20 and "mirror-y" in result.symmetry
    assert all((result.region.transformed(turn) ^ result.region).is_empty() for turn in turns)


def test_it_steers_around_a_violation_that_must_stay():
    result = steered(GREEDY, keep=boxes((150, -100, 300, 100)))
    assert not result.clean and result.optics.moved_nm > 20
    assert raw_violations(result.region) == 1


def test_a_design_that_klayout_rejects_is_never_returned(plain, monkeypatch):
    honest = NormalOffsets.edges.fget
    sliver = np.array([[0, 600, 0, 900], [0, 900, 30, 900], [30, 900, 30, 600], [30, 600, 0, 600]])
    faulty = property(lambda self: np.vstack([honest(self), sliver]) if self.furthest > 10 else honest(self))
    monkeypatch.setattr(NormalOffsets, "edges", faulty)
    fn = Recorded(GREEDY)
    result = steered(fn)
    assert raw_violations(result.region) == 0
    assert fn.merits[0] < result.optics.merit < max(fn.merits)


def test_the_database_unit_does_not_change_the_lengths():
    finer = SOURCE.transformed(db.ICplxTrans(2.0))
    fn = Recorded(GREEDY)
    result = legalize(finer, RULES, dbu=0.0005, objective=Objective(fn, **GRID, solves=10, max_move=12))
    assert result.clean and 10 <= result.optics.moved_nm <= 12
    assert covered(result.region, (-1040, -1040), 80, GRID["shape"]) == pytest.approx(
        fn.densities[-1], abs=0.1
    )


@pytest.mark.parametrize("goal", [Objective(GREEDY, **GRID), Sensitivity(np.ones((9, 9)), (-20, -20))])
@pytest.mark.parametrize(
    ("source", "options"),
    [
        (SOURCE, {"keep": boxes((-999, -999, 1999, 999))}),
        (SOURCE, {"region": db.Box(1100, 300, 1200, 400)}),
        (boxes((0, 0, 9, 9)), {}),
    ],
)
def test_with_no_edge_free_to_move_the_plain_result_comes_back(goal, source, options):
    plain, result = (legalize(source, RULES, dbu=0.001, objective=each, **options) for each in (None, goal))
    assert (result.region ^ plain.region).is_empty()
    assert result.optics.stopped == "converged" and "no edge moved" in result.optics.summary_lines()[0]


def test_too_many_vertices_are_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(run, "_MOST_VERTICES", 50)
    with pytest.raises(InputError, match="vertices to steer.*--region"):
        steered(GREEDY)


def failing(after, trouble):
    fn = Recorded(GREEDY)
    return fn, lambda density: fn(density) if len(fn.merits) < after else trouble(density)


def raising(error):
    def trouble(density):
        raise error

    return trouble


def test_an_interruption_returns_the_best_so_far():
    fn, interrupted = failing(3, raising(KeyboardInterrupt()))
    result = steered(interrupted)
    assert result.clean and result.optics.stopped == "interrupted"
    assert GREEDY(covered(result.region, **GRID))[0] == pytest.approx(max(fn.merits))
    assert max(fn.merits) > fn.merits[0]


def test_a_request_to_terminate_passes_through():
    class Terminated(KeyboardInterrupt):
        pass

    with pytest.raises(Terminated):
        steered(raising(Terminated()))


@pytest.mark.parametrize("after", [0, 3])
@pytest.mark.parametrize(
    ("trouble", "message"),
    [
        (raising(OSError("no <licence>")), "OSError: no <licence>"),
        (lambda density: 0.5, r"must return \(merit, gradient\)"),
        (lambda density: (np.nan, density), "merit that fn returned is nan"),
        (lambda density: (1e9, density.T), r"shape \(26, 46\), not \(46, 26\)"),
        (lambda density: (1e9, density * 1j), "complex128 values"),
        (lambda density: (1e9, np.full_like(density, np.inf)), r"inf at \[0, 0\]"),
    ],
)
def test_a_failing_solver_is_reported_and_the_best_so_far_returned(plain, after, trouble, message):
    fn, broken = failing(after, trouble)
    with pytest.warns(RuntimeWarning, match=message):
        result = steered(broken)
    assert result.clean and result.optics.stopped == "failed"
    assert result.optics.merit == max(fn.merits, default=None)
    assert (result.region ^ plain).is_empty() == (after == 0)
    assert result.optics.error in "".join(result.optics.summary_lines())
    assert "<licence>" not in result.optics.as_html()


def test_a_sensitivity_map_gains_on_plain_legalization(plain):
    fn = nearness_to(covered(SOURCE.sized(3), **GRID))
    goal = Sensitivity(fn(covered(SOURCE, **GRID))[1], GRID["origin"], GRID["pitch"])
    result = legalize(SOURCE, RULES, dbu=0.001, objective=goal)
    assert result.clean and result.optics.solves == 0
    assert fn(covered(result.region, **GRID))[0] > 0.9 * fn(covered(plain, **GRID))[0]
    change = covered(result.region, **GRID) - covered(SOURCE, **GRID)
    assert result.optics.merit == pytest.approx((goal.gradient * change).sum())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Objective("meep"), "Give a function"),
        (lambda: Objective(GREEDY, pitch=0.04), "in nm and not µm"),
        (lambda: Objective(GREEDY, origin=5), "lower left corner"),
        (lambda: Objective(GREEDY, shape=(10.5, 3)), "number of cells"),
        (lambda: Objective(GREEDY, shape=(10**5, 10**5)), "larger pitch"),
        (lambda: Objective(GREEDY, solves=0), "at least 1"),
        (lambda: Objective(GREEDY, max_move=-1), "largest move"),
        (lambda: Objective(GREEDY, max_move=1000), "at most 280 nm"),
        (lambda: Objective(GREEDY, origin=(9000, 0)), "Check the origin"),
        (lambda: Sensitivity([[0, np.nan]]), r"nan at \[0, 1\]"),
        (lambda: Sensitivity([[0, 0]]), "only zeros"),
        (lambda: Sensitivity([[1], [1, 2]]), "not an array"),
        (lambda: Sensitivity([1, 2]), "1 axes"),
        (lambda: KeepOptics(wavelengths=1.55), "1550 for 1.55"),
        (lambda: KeepOptics(wavelengths=[]), "No wavelength"),
        (lambda: KeepOptics(core_index=1.2), "no light is guided"),
        (lambda: KeepOptics(cladding_index=0), "1 or more"),
        (lambda: KeepOptics(field="te"), "'hz' for TE"),
        (lambda: KeepOptics(pitch=200), "at most 67 nm"),
        (lambda: KeepOptics(ports=[3]), r"list of \(x, y\)"),
        (lambda: KeepOptics(solves=1), "at least 2"),
    ],
)
def test_a_senseless_goal_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        legalize(SOURCE, RULES, dbu=0.001, objective=make())
