"""Cells are repaired once, and only a placement whose context demands it gets a variant."""

import klayout.db as db
import pytest
from chips import RULES, Chip, boxes, shapes_of
from layouts import free_form
from opticlear_backend import chip
from opticlear_backend.chip import cell_repair
from opticlear_backend.errors import InputError
from opticlear_backend.limits import Limits
from opticlear_backend.options import Options
from opticlear_backend.repair.execution import dispatch
from opticlear_backend.rules import Rules

THIN = (0, 0, 56, 1000)
BLOCK = (0, 0, 500, 500)


@pytest.fixture
def c():
    return Chip()


def test_a_cell_is_solved_once_in_every_orientation(c, monkeypatch):
    solved = []
    solve = dispatch.solve
    monkeypatch.setattr(dispatch, "solve", lambda *job: solved.append(job[0].effort) or solve(*job))
    device = c.cell("DEVICE", free_form(1, 600))
    for turn in range(8):
        c.place(device, 3000 * turn, -3000, 90 * turn, turn >= 4)
    c.place(device, grid=(2000, 20, 2000, 20))
    outcome = c.legalize()
    assert solved.count(0) == 1
    assert c.names() == ["DEVICE", "TOP"] and list(c.stored()) == ["DEVICE"]
    assert chip.check_cell(c.top, c.output, RULES).raw == 0
    assert outcome.before.raw > 408
    union = (c.flat(c.source) + c.result).area()
    assert outcome.difference.iou == pytest.approx(1 - c.changed.area() / union, abs=1e-3)


def test_a_legal_chip_comes_back_identical(c):
    c.place(c.cell("A", BLOCK, (400, 0, 900, 300)), grid=(900, 3, 570, 3))
    outcome = c.legalize()
    assert sorted(c.result.each()) == sorted(c.flat(c.source).each())
    assert (outcome.difference.changed_area, outcome.difference.iou, outcome.cells) == (0, 1, ())


def test_a_stub_that_its_neighbour_completes_is_left_alone(c):
    stub, body = c.cell("STUB", (0, 0, 30, 500)), c.cell("BODY", BLOCK)
    c.place(stub, 500)
    c.place(body)
    c.place(c.cell("THIN", THIN), 5000)
    c.legalize()
    assert c.violations == 0 and (c.changed & db.Box(-500, -500, 2000, 2000)).is_empty()
    assert c.names() == ["BODY", "STUB", "THIN", "TOP"]


def test_only_the_lonely_copy_of_a_stub_gets_a_variant(c):
    stub, body = c.cell("STUB", (0, 0, 50, 500)), c.cell("BODY", BLOCK)
    marker = c.layout.layer(68, 0)
    stub.shapes(marker).insert(db.Text("label", 5, 5))
    c.place(stub, 500, grid=(2000, 3, 0, 1))
    c.place(body, grid=(2000, 3, 0, 1))
    c.place(stub, 0, 5000).set_property(1, "lonely")
    outcome = c.legalize()
    assert c.violations == 0 and c.changed.bbox().inside(db.Box(-20, 5000, 70, 5500))
    assert outcome.cells == ("STUB$1",)
    assert [i.property(1) for i in c.top.each_inst() if i.cell.name == "STUB$1"] == ["lonely"]
    assert db.Texts(c.top.begin_shapes_rec(marker)).count() == 4


def test_a_gap_between_two_instances_is_widened_in_them(c):
    c.place(c.cell("A", BLOCK))
    c.place(c.cell("B", (0, 0, 600, 500)), 560)
    c.legalize()
    assert c.violations == 0 and c.changed.area() == 10 * 500
    assert c.stored() == {"A": 1, "B": 1}


def test_a_gap_between_parent_and_child_is_repaired_once_for_all_parents(c):
    parent = c.cell("PARENT", BLOCK)
    c.place(c.cell("CHILD", (0, 0, 600, 500)), 510, into=parent)
    for turn in range(8):
        c.place(parent, 4000 * turn, 0, 90 * turn, turn >= 4)
    c.legalize()
    assert c.violations == 0 and c.changed.area() <= 8 * 12 * 500
    assert c.names() == ["CHILD", "PARENT", "TOP"] and c.stored() == {"PARENT": 1}


def test_a_waveguide_that_only_joins_a_repaired_polygon_stays_in_its_cell(c):
    c.place(c.cell("A", BLOCK))
    c.place(c.cell("B", BLOCK), 560)
    c.place(c.cell("GUIDE", (0, 0, 150, 3000)), 100, 500)
    c.legalize()
    assert c.violations == 0 and c.stored() == {"A": 1, "B": 1, "GUIDE": 1}


def test_fins_in_cells_of_their_own_are_widened_together(c, monkeypatch):
    tasks, run = [], cell_repair.run_tasks
    monkeypatch.setattr(cell_repair, "run_tasks", lambda own, *more: tasks.extend(own) or run(own, *more))
    for k in range(3):
        fin = db.Polygon([db.Point(x, y + 120 * k) for x, y in ((0, 0), (0, 60), (9000, 960), (9000, 900))])
        c.place(c.cell(f"FIN{k}", fin))
    assert c.legalize().changed_cells == ("FIN0", "FIN1", "FIN2")
    assert c.violations == 0 and not tasks and c.stored() == {"FIN0": 1, "FIN1": 1, "FIN2": 1}


def test_a_crowded_array_stays_an_array_and_periodic(c):
    c.place(c.cell("PILLAR", (0, 0, 300, 300)), grid=(360, 12, 360, 12))
    c.legalize()
    assert c.violations == 0 and c.result.merged().count() == 144
    assert len(shapes_of(c.result)) <= 9 and c.top.child_instances() <= 9
    assert sum(c.stored().values()) <= 9


def test_an_array_of_small_pillars_stays_one_cell(c):
    c.place(c.cell("PILLAR", (0, 0, 100, 100)), grid=(150, 12, 150, 12))
    c.legalize()
    assert c.violations == 0 and c.result.merged().count() == 144 and c.stored() == {"PILLAR": 1}


@pytest.mark.parametrize(
    ("angle", "mirror", "mag"), [(30, False, 1), (-7.5, True, 1), (45, False, 0.8), (0, True, 1.1)]
)
def test_oblique_and_magnified_placements_end_clean_in_their_cell(c, angle, mirror, mag):
    lines = c.cell("LINES", THIN, (300, 0, 356, 1000), (600, 0, 1100, 1000))
    c.place(lines, 17, -3, angle, mirror, mag, grid=(3001, 3, 2999, 2))
    c.legalize()
    assert c.violations == 0 and c.stored() == {"LINES": 3}
    assert c.changed.area() < 6 * 2 * 1000 * (76 - 56 * mag) * mag


def test_a_free_form_cell_ends_clean_at_an_oblique_angle(c):
    holder = c.cell("HOLDER")
    c.place(c.cell("DEVICE", free_form(2, 700)), 100, 50, 33, into=holder)
    c.place(holder, grid=(3000, 3, 0, 1))
    c.legalize()
    assert c.violations == 0 and "TOP" not in c.stored()


def test_only_the_magnification_that_breaks_the_rule_gets_a_variant(c):
    line = c.cell("LINE", (0, 0, 100, 2000))
    c.place(line, grid=(1000, 2, 0, 1))
    c.place(line, 0, 5000, mag=0.6)
    assert c.legalize().cells == ("LINE$1",)
    assert c.violations == 0 and c.changed.bbox().bottom >= 5000


def test_a_skipped_cell_stays_and_its_neighbour_gives_way(c):
    foundry = c.cell("fab_ring")
    c.place(c.cell("INNER", THIN, (1000, 0, 1500, 500)), into=foundry)
    c.place(foundry)
    c.place(c.cell("OURS", BLOCK), 1560)
    c.legalize(skip=["fab_*"])
    assert (c.changed ^ boxes((1560, 0, 1570, 500))).area() < 600 and c.changed.bbox().left >= 1560
    verdict = chip.check_cell(c.top, c.output, RULES, skip=["fab_*"])
    assert [verdict.skipped_cell(each) for each in verdict.true] == ["fab_ring"]


def test_a_pattern_that_matches_no_cell_is_refused(c):
    c.place(c.cell("A", BLOCK))
    with pytest.raises(InputError, match="No cell matches --skip-cell 'B\\*'.*'A', 'TOP'"):
        c.legalize(skip=["B*"])


@pytest.mark.parametrize(
    "limits", [Limits(keep=boxes((1900, -100, 2200, 1100))), Limits(within=db.Box(-500, -500, 1500, 1500))]
)
def test_a_limit_holds_for_the_one_placement_that_it_covers(c, limits):
    c.place(c.cell("THIN", THIN), grid=(1000, 3, 0, 1))
    c.legalize(limits=limits)
    assert sorted(p.bbox().width() for p in c.result.each()) == [56, 70, 70]
    assert c.changed.bbox().right < 1500


def test_a_pin_in_the_parent_holds_the_port_of_a_turned_cell(c):
    c.place(c.cell("SLOT", (0, 0, 3000, 400), (0, 460, 3000, 860)), angle=90, grid=(5000, 2, 0, 1))
    pins = boxes((-400, -10, 0, 10), (4600, -10, 5000, 10))
    c.legalize(limits=Limits(pins=pins))
    port = db.Region(db.Box(-420, -1, 20, 1))
    assert c.violations == 0 and (c.changed & (port + port.moved(5000, 0))).is_empty()


def test_new_vertices_lie_on_the_chips_grid_even_if_the_cell_does_not(c):
    c.place(c.cell("THIN", THIN), grid=(1002, 2, 0, 1))
    outcome = c.legalize(Rules(70, 70, grid=5).on_grid(0.001))
    old = {point for p in c.flat(c.source).each() for point in p.each_point_hull()}
    new = {point for p in c.result.each() for point in p.each_point_hull()} - old
    assert c.violations == 0 and len(outcome.difference.off_grid) == 0
    assert new and all(point.x % 5 == 0 and point.y % 5 == 0 for point in new)


def test_minimum_area_counts_the_pieces_in_all_cells(c):
    half = c.cell("HALF", (0, 0, 100, 100))
    c.place(half, grid=(100, 2, 0, 1))
    c.place(half, 0, 3000)
    c.legalize(Rules(70, 70, min_area=14000).on_grid(0.001))
    assert c.changed.bbox().bottom > 2000 and c.violations == 0
    assert min(p.area() for p in c.result.merged().each()) >= 14000


def test_the_published_flow_flattens(c):
    c.place(c.cell("THIN", THIN), grid=(600, 2, 0, 1))
    c.legalize(options=Options(paper=True, jobs=1), replace=True)
    assert c.violations == 0 and c.stored() == {"TOP": 2} and c.top.child_instances() == 1


def test_the_result_does_not_depend_on_the_number_of_jobs():
    results = []
    for jobs in (1, 3):
        c = Chip()
        for seed in range(3):
            c.place(c.cell(f"D{seed}", free_form(seed, 400)), 440 * seed)
        c.legalize(options=Options(jobs=jobs))
        assert c.violations == 0
        results.append((c.stored(), sorted(c.result.each())))
    assert results[0] == results[1]
    assert c.legalize(replace=False) and sorted(c.result.each()) == results[0][1]


def test_too_many_placements_are_refused_at_once(c):
    c.place(c.cell("A", BLOCK), grid=(1000, 30000, 1000, 30000))
    with pytest.raises(InputError, match="900,000,000 times.*--cell"):
        chip.check_cell(c.top, c.source, RULES)
