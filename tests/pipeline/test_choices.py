"""`--choices`: areas and cures, step by step."""

import json

import klayout.db as db
import pytest
from commands import draw, opticlear, read, report, same
from layouts import free_form, raw_violations
from opticlear_backend.chip.tree import Tree
from opticlear_backend.pipeline.choices import steps as choices
from opticlear_backend.pipeline.choices.restoring import restored

ALL = {"action": "repair"}


def necked(x):
    """Two pads and a neck of 20 nm, which is cheaper to cut than to widen."""
    return [db.Box(x, 0, x + 500, 400), db.Box(x + 500, 190, x + 700, 210), db.Box(x + 700, 0, x + 1200, 400)]


def neck(action, x=0):
    return {"action": action, "box_um": [x + 0.5, 0.19, x + 0.7, 0.21]}


def area(x):
    return {"action": "repair", "box_um": [x - 0.5, -0.5, x + 1.7, 0.9]}


def part(region, x):
    return region & db.Region(db.Box(x - 500, -500, x + 1700, 900))


@pytest.fixture(autouse=True)
def source_file(in_tmp_path):
    draw("in.gds", necked(0) + necked(3000) + necked(6000))


def run(steps, *words, **head):
    content = {"format": "opticlear-choices", "version": 1, "layer": "1/0", "steps": steps, **head}
    with open("choices.json", "w") as file:
        json.dump(content, file)
    files = ("in.gds", "-o", "out.gds", "--report", "report.json", "--choices", "choices.json")
    return opticlear("legalize", *files, "-j", 1, *words)


def test_areas_add_up_and_the_verdict_is_on_the_whole_layer():
    assert run([area(0), area(3)]).status == 1
    source, result = read("in.gds", "1/0"), read("out.gds")
    assert [raw_violations(part(result, x)) > 0 for x in (0, 3000, 6000)] == [False, False, True]
    assert same(part(result, 6000), part(source, 6000))
    assert {each["reason"] for each in report()["layers"][0]["violations"]} == {"region"}
    assert run([area(0), area(3), area(6)]).status == 0


def test_each_cure_changes_only_its_spot_and_figures_are_against_the_source():
    source = read("in.gds", "1/0")
    assert run([ALL]).status == 0
    first = read("out.gds")
    assert first.merged().count() == 6

    assert run([ALL, neck("keep-topology", 3)]).status == 0
    widened, layer = read("out.gds"), report()["layers"][0]
    assert part(widened, 3000).count() == 1
    assert same(widened - part(widened, 3000), first - part(first, 3000))
    assert layer["changed_nm2"] == pytest.approx((source ^ widened).area(), abs=10)  # crossings round
    assert layer["topology"]["islands"] == [3, 5]

    assert run([ALL, neck("keep-topology", 3), neck("keep-original", 3)]).status == 1
    assert same(part(read("out.gds"), 3000), part(source, 3000))
    assert {each["reason"] for each in report()["layers"][0]["violations"]} == {"kept area"}
    assert run([ALL, neck("keep-original", 3), ALL]).status == 1

    assert run([ALL, neck("keep-original", 3), neck("least-change", 3)]).status == 0
    assert read("out.gds").merged().count() == 6
    assert run([ALL, neck("least-change", 3)], "--keep-topology").status == 0
    assert read("out.gds").merged().count() == 4


def test_a_remembered_result_saves_steps_and_changes_nothing(monkeypatch):
    calls = []
    taken = choices._taken
    monkeypatch.setattr(choices, "_taken", lambda *given: calls.append(1) or taken(*given))
    steps = [area(0), area(3), neck("keep-topology")]
    choices._results.clear()
    run(steps[:2])
    run(steps)
    remembered = report()["output"]["sha256"]
    assert len(calls) == 3
    choices._results.clear()
    run(steps)
    assert (len(calls), report()["output"]["sha256"]) == (6, remembered)
    run(steps, "--width", 90)
    assert len(calls) == 9


def test_a_cure_in_one_copy_of_a_cell_leaves_the_others_sharing_theirs():
    layout = db.Layout()
    top, device = layout.create_cell("TOP"), layout.create_cell("DEVICE")
    for box in necked(0):
        device.shapes(layout.layer(1, 0)).insert(box)
    top.insert(
        db.CellInstArray(device, db.Trans(db.Trans.R180, 1200, 400), db.Vector(3000, 0), db.Vector(), 3, 1)
    )
    layout.write("in.gds")

    assert run([ALL, neck("keep-topology", 6)], "--replace").status == 0

    assert [part(read("out.gds", "1/0"), x).count() for x in (0, 3000, 6000)] == [2, 2, 1]
    assert report()["layers"][0]["new_cells"] == ["DEVICE$1"]


def test_a_cure_between_two_cells_opens_a_gap_that_was_bridged():
    layout = db.Layout()
    top, pad = layout.create_cell("TOP"), layout.create_cell("PAD")
    pad.shapes(layout.layer(1, 0)).insert(db.Box(0, 0, 500, 400))
    for x in (0, 510):
        top.insert(db.CellInstArray(pad, db.Trans(x, 0)))
    layout.write("in.gds")
    gap = {"box_um": [0.5, 0, 0.51, 0.4]}

    for cures, status, islands in (([], 0, 1), (["keep-topology"], 0, 2), (["keep-original"], 1, 2)):
        assert run([ALL, *({"action": cure, **gap} for cure in cures)], "--replace").status == status
        assert read("out.gds", "1/0").merged().count() == islands
    assert same(read("out.gds", "1/0"), read("in.gds", "1/0"))


@pytest.mark.parametrize("seed", range(4))
def test_restoring_is_exact_at_the_spot_and_touches_nothing_else(seed):
    source = free_form(seed).merged()
    marks = [db.Box(x, y, x + 60, y + 40) for x in range(0, 1200, 290) for y in range(0, 1200, 290)]
    result = ((source - db.Region(marks[::2])) + db.Region(marks[1::2])).merged()
    layout = db.Layout()
    layout.create_cell("TOP").shapes(layout.layer(1, 0)).insert(source)
    tree = Tree(layout.top_cell(), 0)
    spot = max((source ^ result).each(), key=db.Polygon.area).bbox()

    (drawing,), reached = restored(tree, [tree.drawings.of(each.downcast() for each in result.each())], spot)

    assert reached.width() < 600
    inside = db.Region(reached)
    assert ((drawing.region() ^ source) & inside).is_empty()
    assert ((drawing.region() ^ result) - inside).is_empty()
    assert not same(drawing.region(), source)


def test_a_polygon_that_moved_to_another_cell_is_restored_whole():
    layout = db.Layout()
    top, child = layout.create_cell("TOP"), layout.create_cell("CHILD")
    ring = db.Region(db.Box(0, 0, 900, 900)) - db.Region(db.Box(300, 300, 600, 600))
    child.shapes(layout.layer(1, 0)).insert(ring)
    top.insert(db.CellInstArray(child, db.Trans(5000, 0)))
    tree = Tree(top, 0)
    moved = tree.drawings.of(each.downcast() for each in ring.sized(5).moved(5000, 0).each())

    contents, _ = restored(tree, [moved, tree.drawings.empty], db.Box(4995, 0, 5000, 10))

    assert contents == tree.contents()


@pytest.mark.parametrize(
    ("steps", "head", "words"),
    [
        ([ALL], {"format": "opticlear-report"}, "is not a file of choices"),
        ([ALL], {"version": 2}, "Update OptiClear"),
        ([], {}, "a list of steps"),
        ([ALL], {"layer": "2/0"}, "Give --layer 2/0"),
        ([ALL], {"cell": "OTHER"}, "made in the cell 'OTHER'"),
        ([ALL, {"action": "widen"}], {}, "Step 2"),
        ([{"action": "keep-original"}], {}, "pairs of coordinates"),
        ([{"action": "repair", "box": [0, 0, 1, 1]}], {}, "unknown key 'box'"),
        ([{"action": "repair", "box_um": [0, 0, 1e300, 1]}], {}, "pairs of coordinates"),
        ([{"action": "repair", "box_um": [0, 0]}], {}, "not four numbers"),
    ],
)
def test_a_faulty_file_is_refused(steps, head, words):
    ran = run(steps, **head)
    assert (ran.status, words in ran.err) == (2, True), ran.err


def test_the_optics_take_no_choices():
    assert "cannot go with the optics" in run([ALL], "--keep-optics").err
