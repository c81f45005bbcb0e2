"""`opticlear_backend.legalize`."""

import klayout.db as db
import numpy as np
import opticlear_backend
import pytest
from commands import CLOSE, THIN, draw, opticlear, read, region, same
from layouts import free_form, raw_violations
from opticlear_backend import InputError, Objective, Rules, legalize

RULES = Rules(width=70, space=70)


def test_the_result_is_clean_when_written_and_its_figures_are_true(tmp_path):
    source = free_form(3)
    result = legalize(source, RULES, dbu=0.001)
    assert result.clean and result.violations == ()
    assert raw_violations(read(draw(tmp_path / "out.gds", [result.region]), "1/0")) == 0
    assert result.before.raw == raw_violations(source) > 0
    assert result.changed_nm2 == pytest.approx((source ^ result.region).area(), rel=0.01)
    assert result.iou == pytest.approx(
        (source & result.region).area() / (source | result.region).area(), abs=1e-3
    )


def test_the_library_and_the_command_agree(tmp_path):
    source = free_form(4, size=600)
    opticlear(
        "legalize", draw(tmp_path / "in.gds", THIN + [source.moved(0, 999)]), "-o", tmp_path / "out.gds"
    )
    assert same(
        legalize(read(tmp_path / "in.gds", "1/0"), RULES, dbu=0.001).region, read(tmp_path / "out.gds")
    )


def test_no_argument_changes_and_the_result_is_its_own():
    source, keep, pins = region(THIN), region([db.Box(0, 0, 9, 9)] * 2), region([db.Box(0, 0, 5, 200)] * 2)
    source.merged_semantics = False
    before = [str(each) for each in (source, keep, pins)]
    result = legalize(source, RULES, dbu=0.001, keep=keep, pins=pins)
    result.region.clear()
    assert [str(each) for each in (source, keep, pins)] == before
    assert not source.merged_semantics


def test_rules_are_in_nanometres_whatever_the_database_unit():
    assert legalize(region(CLOSE), RULES, dbu=0.002).changed_nm2 == 0
    result = legalize(region(CLOSE), RULES, dbu=0.0005)
    assert raw_violations(result.region, 140, 140) == 0
    assert result.changed_nm2 == pytest.approx((result.region ^ region(CLOSE)).area() / 4, rel=1e-3)
    assert result.changed_nm2 > 0


def test_an_empty_region_is_clean():
    result = legalize(db.Region(), RULES, dbu=0.001)
    assert (result.clean, result.region.is_empty(), result.iou) == (True, True, 1)


def test_what_cannot_be_repaired_is_returned_with_its_reason():
    result = legalize(region(CLOSE), RULES, dbu=0.001, keep=region(CLOSE).sized(100))
    assert not result.clean
    assert [(each.kind, each.box, each.reason) for each in result.violations] == [
        ("space", db.Box(400, 0, 450, 300), "kept area")
    ]


@pytest.mark.parametrize("box", [db.Box(-999, -999, 2000, 1000), db.DBox(-1, -1, 2, 1)])
def test_a_region_confines_the_work(box):
    far = region(CLOSE).moved(0, 3000)
    result = legalize(region(CLOSE) + far, RULES, dbu=0.001, region=box)
    assert (result.clean, result.before.raw, raw_violations(result.region)) == (True, 1, 1)
    assert same(result.region.interacting(far), far)


def test_an_array_with_its_pitch():
    density = np.zeros((60, 30))
    density[5:28, 5:25] = density[32:55, 5:25] = 1
    given, stages = density.copy(), set()
    result = legalize(density, RULES, pitch=10, progress=lambda stage, done, total: stages.add(stage))
    assert result.clean and result.before.raw and "repair" in stages
    assert result.region.bbox() == db.Box(50, 50, 550, 250)
    assert np.array_equal(density, given)


def test_an_objective_steers_the_edges():
    def more_material(density):
        return density.sum(), np.ones_like(density)

    source = free_form(5, size=600)
    guide = Objective(more_material, origin=(-100, -100), pitch=20, shape=(40, 40), solves=4)
    plain, steered = (legalize(source, RULES, dbu=0.001, objective=goal) for goal in (None, guide))
    assert steered.clean and raw_violations(steered.region) == 0
    assert steered.region.area() > plain.region.area()
    assert plain.optics is None and 1 < steered.optics.solves <= 4


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"source": "bend.gds"}, "Region"),
        ({"source": np.ones((4, 4))}, "pitch=10"),
        ({"rules": {"width": 70}}, "Rules("),
        ({"dbu": None}, "dbu=0.001"),
        ({"dbu": 1}, "database unit"),
        ({"engine": "fast"}, "'rule', 'diff'"),
        ({"symmetry": "mirror"}, "'mirror-x'"),
        ({"jobs": 0}, "jobs"),
        ({"pixel": -1}, "pixel"),
        ({"pitch": 10}, "density arrays"),
        ({"keep": db.Box(100)}, "Region"),
        ({"region": (0, 0, 1, 1)}, "DBox"),
        ({"region": db.DBox(400, 0, 450, 300)}, "outside"),
        ({"objective": len}, "Objective("),
        ({"progress": True}, "function"),
    ],
)
def test_bad_arguments_name_the_remedy(changes, says):
    with pytest.raises(InputError) as raised:
        legalize(**{"source": region(CLOSE), "rules": RULES, "dbu": 0.001, **changes})
    assert says in str(raised.value)


def test_every_public_name_resolves():
    assert [
        getattr(opticlear_backend, name).__name__ for name in opticlear_backend.__all__
    ] == opticlear_backend.__all__
    assert not hasattr(opticlear_backend, "legalise")
