"""A surface in fields gets the verdict, and the figures, that it would get as a whole."""

from collections import Counter
from dataclasses import replace
from functools import cache

import klayout.db as db
import numpy as np
import pytest
from chips import RULES, Chip, boxes
from layouts import free_form, raw_violations
from opticlear_backend import chip, drc
from opticlear_backend.chip.difference import Difference
from opticlear_backend.chip.fields import check, plan, repair
from opticlear_backend.chip.fields.compare import compare_fields
from opticlear_backend.chip.fields.surface import Surface
from opticlear_backend.geometry.edges import rows_of
from opticlear_backend.io.fracture import writable
from opticlear_backend.limits import Limits
from opticlear_backend.options import Options, Symmetry
from opticlear_backend.progress import silent
from opticlear_backend.repair.execution import checkpoint, local
from opticlear_backend.repair.execution.dispatch import dispatching
from opticlear_backend.rules import Rules

ONE = Options(jobs=1)


@cache
def surface():
    """Its islands and holes sprawl over several fields."""
    return free_form(1, 8000, feature=130, pitch=20)


def small_fields(monkeypatch):
    monkeypatch.setattr(plan, "MIN_VERTICES", 2000)
    monkeypatch.setattr(plan, "SIDES", (60, 60))


@pytest.fixture(autouse=True)
def fields(monkeypatch):
    small_fields(monkeypatch)
    check._passed.clear()


def legalized(options=ONE, **more):
    c = Chip()
    c.draw(c.top, *writable(surface()))
    return c, c.legalize(options=options, **more)


@pytest.fixture(scope="module")
def alone():
    with pytest.MonkeyPatch.context() as patch:
        small_fields(patch)
        stages = set()
        c, outcome = legalized(progress=lambda stage, *_: stages.add(stage))
    assert "repair fields" in stages
    return c, outcome


def test_the_borders_come_out_clean_and_the_figures_are_those_of_the_whole(alone):
    c, outcome = alone
    assert c.violations == 0 and raw_violations(c.result.merged()) == 0
    assert outcome.before.raw >= raw_violations(surface()) > 100
    ours, whole = outcome.difference, Difference.between(surface(), c.result.merged(), RULES)
    assert (ours.islands, ours.holes, ours.event_kinds) == (whole.islands, whole.holes, whole.event_kinds)
    assert len(whole.events) and ours.largest_move == pytest.approx(whole.largest_move, abs=0.5)
    assert (ours.source_area, ours.changed_area, len(ours)) == pytest.approx(
        (whole.source_area, whole.changed_area, len(whole)), rel=0.002
    )


def test_workers_change_nothing_though_one_is_killed(alone, monkeypatch):
    call, answers = local.Worker.call, []

    def killing(worker, function, *arguments):
        if function is repair._repair and None not in answers:
            worker._process.kill()
        answers.append(answer := call(worker, function, *arguments))
        return answer

    monkeypatch.setattr(local.Worker, "call", killing)
    c, outcome = legalized(Options(jobs=2))
    assert None in answers and answers[-1] is not None
    assert sorted(c.result.each()) == sorted(alone[0].result.each())
    assert outcome.difference.topology() == alone[1].difference.topology()


def test_an_interrupted_run_loses_only_the_fields_in_hand(alone, tmp_path, monkeypatch):
    def interrupt(stage, done, total):
        if (stage, done) == ("repair fields", 3):
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "GRACE", 0)
    options = replace(ONE, checkpoint=str(tmp_path / "out.resume"))
    with pytest.raises(KeyboardInterrupt):
        legalized(options, progress=interrupt)
    call, called = local.Cores.call, Counter()
    monkeypatch.setattr(local.Cores, "call", lambda *job: called.update([job[1].__name__]) or call(*job))
    c, _ = legalized(options)
    assert sorted(c.result.each()) == sorted(alone[0].result.each())
    assert (called["_cut"], called["_repair"]) == (0, called["_compare"] - 3)


def test_a_legal_surface_comes_back_as_it_is_drawn(alone):
    c = Chip()
    c.place(c.cell("SURFACE", *writable(alone[0].result)), 300, -7, 90)
    outcome = c.legalize()
    assert sorted(c.result.each()) == sorted(c.flat(c.source).each()) and list(c.stored()) == ["SURFACE"]
    assert (outcome.before.raw, len(outcome.difference), outcome.changed_cells) == (0, 0, ())


def test_shapes_that_overlap_come_out_clean_too():
    c = Chip()
    c.draw(c.top, *writable(surface() & db.Box(0, 0, 5000, 5000)))
    c.draw(c.top, db.Polygon([db.Point(*at) for at in ((0, 0), (0, 333), (5000, 4700), (5000, 4400))]))
    stages = set()
    c.legalize(progress=lambda stage, *_: stages.add(stage))
    assert "repair fields" in stages and c.violations == 0


def test_the_kept_area_and_the_region_hold_in_every_field():
    keep, within = boxes((3300, 0, 3900, 9000)), db.Box(2500, 2500, 5500, 5500)
    c, _ = legalized(limits=Limits(keep=keep, within=within))
    assert not c.changed.is_empty() and (c.changed - (db.Region(within) - keep)).sized(-1).is_empty()


def test_each_violation_is_found_once_wherever_it_lies_to_the_borders():
    c, rules = Chip(), Rules(70, 70, min_area=9000).on_grid(0.001)
    c.draw(c.top, *writable(surface(), 150))
    verdict, whole = chip.check_cell(c.top, c.source, rules), drc.check_merged(surface(), rules)
    assert check._passed == set() and {each.kind for each in whole} == {"width", "space", "area"}
    assert sorted(each.box for each in (*verdict.true, *verdict.discarded)) == sorted(e.box for e in whole)


@pytest.mark.parametrize("gap", [300, 900])
def test_a_chord_that_leaves_the_fields_sight_is_not_missed(gap, monkeypatch):
    """KLayout checks the chord of a flat arc, which passes far from the drawn edges."""
    monkeypatch.setattr(plan, "SIDES", (250, 250))
    lower = [db.Point(2000 * k, -y) for k, y in enumerate(np.cumsum([0, *range(1, 41)]).tolist())]
    parts = [lower[k : k + 2] for k in range(40)]
    arc = [db.Polygon(part + [p + db.Vector(0, 500) for p in reversed(part)]) for part in parts]
    polygons = [*arc, db.Polygon(db.Box(29800, -500 - gap, 30200, -40 - gap))]
    with dispatching(ONE) as dispatch:
        found = list(check.check_fields(polygons, RULES, None, dispatch, silent))
    assert bool(found) == bool(raw_violations(db.Region(polygons).merged())) == (gap == 300)


@pytest.mark.parametrize("backwards", [False, True])
def test_a_bridge_is_named_by_what_it_does_far_beyond_its_field(backwards):
    frame = boxes((0, 0, 20_000, 20_000)) - boxes((500, 500, 19_500, 19_500))
    hook = boxes((30_000, 0, 50_000, 20_000)) - boxes((30_500, 500, 49_500, 19_500), (40_000, 0, 40_100, 500))
    spokes = boxes((9000, 500, 9500, 9000), (9000, 9100, 9500, 19_500), (20_100, 3000, 30_000, 3500))
    bridges = boxes((40_000, 100, 40_100, 400), (9100, 9000, 9380, 9100), (20_000, 3100, 20_100, 3350))
    sides = [(frame + hook + spokes).merged(), (frame + hook + spokes + bridges).merged()][
        :: 1 - 2 * backwards
    ]
    tiling = plan.Tiling(rows_of([sides[0].bbox()]), RULES)
    with dispatching(ONE) as dispatch:
        _, ours = compare_fields(*map(writable, sides), tiling, RULES, None, dispatch, silent)
    whole = Difference.between(*sides, RULES)
    assert ours.topology() == whole.topology() and len(whole.event_kinds) == 3


@pytest.mark.parametrize("bias", [80, -45])
def test_the_events_account_for_the_islands_and_holes(bias):
    sides = surface(), surface().sized(bias).merged()
    tiling = plan.Tiling(rows_of([sides[0].bbox()]), RULES)
    with dispatching(ONE) as dispatch:
        _, ours = compare_fields(*map(writable, sides), tiling, RULES, None, dispatch, silent)
    whole = Difference.between(*sides, RULES)
    assert (ours.islands, ours.holes, ours.event_kinds) == (whole.islands, whole.holes, whole.event_kinds)
    assert len(whole.events) > 5


def test_lattices_and_symmetric_surfaces_stay_whole():
    pillars = [
        db.Polygon(db.Box(150 * x, 150 * y, 150 * x + 100, 150 * y + 100)) for x, y in np.ndindex(60, 60)
    ]
    assert not plan.is_surface(pillars, RULES)
    half = surface() & db.Box(0, 0, 4000, 9000)
    mirrored = Surface(0, writable(half + half.transformed(db.Trans.M90)), RULES)
    assert not mirrored.suits(ONE) and mirrored.suits(replace(ONE, symmetry=Symmetry.NONE))
