"""`legalize --rules DECK`, judged by KLayout's own checks. OPTICLEAR_SEEDS=N tries N generated decks."""

import os
import random
from pathlib import Path

import klayout.db as db
import pytest
from commands import draw, opticlear, read, region, report, same
from layouts import EXAMPLES, free_form, raw_violations
from opticlear_backend.drc.deck.application import find_klayout

pytestmark = [
    pytest.mark.usefixtures("in_tmp_path", "quick_decks"),
    pytest.mark.skipif(not find_klayout(), reason="needs the KLayout application"),
]
EUCLIDEAN = db.Metrics.Euclidian


def legalize(deck, *words):
    Path("deck.drc").write_text(f"si = input(1, 0)\n{deck}")
    return opticlear(
        *("legalize", "in.gds", "-o", "out.gds", "--rules", "deck.drc", "--replace", "-j", 1),
        *("--report", "report.json", *words),
    )


def slot(x, gap):
    return [db.Box(x, 0, x + 400, 300), db.Box(x + 400 + gap, 0, x + 800 + gap, 300)]


def test_the_example_deck_passes_the_bend():
    deck = EXAMPLES / "foundry.lydrc"
    ran = opticlear("legalize", EXAMPLES / "bend.gds", "-o", "out.gds", "--rules", deck, "--replace", "-j", 1)
    source, result = read(EXAMPLES / "bend.gds", "1/0"), read("out.gds", "1/0")
    assert (ran.status, raw_violations(result, 69, 79)) == (0, 0)
    assert 0 < (source ^ result).area() < 0.01 * source.area()


def test_a_filter_of_its_own_and_a_check_that_is_not_understood_in_a_hierarchy():
    layout = db.Layout()
    top, child, silicon = layout.create_cell("TOP"), layout.create_cell("child"), layout.layer(1, 0)
    for box in slot(0, 60):
        child.shapes(silicon).insert(box)
    top.insert(db.CellInstArray(child.cell_index(), db.Trans(0, 0), db.Vector(0, 2000), db.Vector(), 2, 1))
    short = [db.Box(3000, 0, 3400, 150), db.Box(3460, 0, 3860, 150)]
    for box in (*short, db.Box(6000, 0, 6600, 72)):
        top.shapes(silicon).insert(box)
    layout.write("in.gds")
    ran = legalize(
        """deep
        si.width(70.nm, angle_limit(80)).output("W")
        si.space(100.nm).with_length(0.2, nil).output("long gaps")
        (si - si.extents.sized(-37.nm).sized(37.nm).extents).output("opened")"""
    )
    result = read("out.gds", "1/0").merged()
    assert ran.status == 0, ran.out
    assert result.space_check(100).count() == 1 and result.width_check(74).is_empty()
    assert same(result & region([db.Box(2500, -500, 4500, 900)]), region(short))
    assert "999999999" not in Path("report.json").read_text()


def test_what_no_repair_can_cure_is_left_and_explained():
    metal = [db.Box(0, 320, 400, 1320), db.Box(3000, 0, 3100, 4000)]
    draw("in.gds", {"1/0": slot(0, 50), "5/0": metal})
    ran = legalize(
        """metal = input(5, 0)
        si.width(70.nm).output("W"); si.space(70.nm).output("S")
        si.separation(metal, 400.nm).output("apart")
        si.outside(input(99, 0)).output("Boundary")
        metal.width(1.0).output("M")"""
    )
    notes = " ".join(report()["notes"])
    assert ran.status == 1 and same(read("out.gds", "5/0"), region(metal))
    for part in (
        "Layer 5/0 is left",
        "'Boundary' are there because nothing is on layer 99/0",
        "'M' are on layers",
    ):
        assert part in notes
    assert "'apart'" in notes and "placement error" in notes


def test_a_repair_that_would_add_a_marker_is_taken_back():
    thin = db.Box(0, 0, 2000, 60)
    draw("in.gds", [thin, *slot(4000, 50)])
    ran = legalize(
        """si.width(70.nm).output("W"); si.space(70.nm).output("S")
        si.with_bbox_height(0.061, 0.2).output("forbidden heights")"""
    )
    counts = {each["name"]: each["raw"] for each in report()["deck"]["categories"]}
    assert (ran.status, counts) == (1, {"W": 1, "S": 0, "forbidden heights": 0})
    assert "left as in the source" in " ".join(report()["notes"])


def generated(rng):
    """Checks by name, each as Ruby and as a function of the silicon and the three other layers."""
    width, space, far = rng.choice((50, 70, 90)), rng.choice((50, 70, 90)), rng.choice((40, 100, 160))
    one, two = rng.choice((1, 40, 80, 90)), rng.choice((1, 45, 80, 90))
    always = {
        "width": (
            f"si.width({width}, angle_limit({one}))",
            lambda si, *_: si.width_check(width, False, EUCLIDEAN, one),
        ),
        "space": (
            f"si.space({space}, angle_limit({two}))",
            lambda si, *_: si.space_check(space, False, EUCLIDEAN, two),
        ),
    }
    some = {
        "long": (
            "si.space(120, angle_limit(5), projecting >= 300)",
            lambda si, *_: si.space_check(120, False, EUCLIDEAN, 5, 300),
        ),
        "notch": ("si.notch(100, angle_limit(60))", lambda si, *_: si.notch_check(100, False, EUCLIDEAN, 60)),
        "isolation": ("si.isolated(110)", lambda si, *_: si.isolated_check(110)),
        "area": ("si.with_area(0, 20000)", lambda si, *_: si.with_area(0, 20000, False)),
        "grid": ("si.ongrid(5)", lambda si, *_: si.grid_check(5, 5)),
        "separation": (f"si.sep(input(5), {far})", lambda si, metal, *_: si.separation_check(metal, far)),
        "overlap": ("si & input(5)", lambda si, metal, *_: si & metal),
        "enclosure": (f"input(6).enc(si, {far})", lambda si, _, clad, __: clad.enclosing_check(si, far)),
        "inside": ("si - input(6)", lambda si, _, clad, __: si - clad),
        "window": (
            "(si & input(7)).width(110, angle_limit(40))",
            lambda si, _, __, window: (si & window).width_check(110, False, EUCLIDEAN, 40),
        ),
    }
    return always | dict(rng.sample(sorted(some.items()), 3)), far


@pytest.mark.parametrize("seed", range(int(os.environ.get("OPTICLEAR_SEEDS", 2))))
def test_a_repair_adds_no_marker(seed):
    rng = random.Random(seed)
    checks, far = generated(rng)
    silicon = free_form(seed, size=600, feature=45)
    box, gaps = silicon.bbox(), [far + rng.choice((-120, -20, 0, 5)) for _ in range(2)]
    others = {
        "5/0": [db.Box(box.right + gaps[0], box.bottom, box.right + 1000, box.center().y)],
        "6/0": [db.Box(box.left - gaps[1], box.bottom - far, box.right + 500, box.top + far)],
        "7/0": [db.Box(-500, box.center().y, 1500, 1500)],
    }
    draw("in.gds", {"1/0": list(silicon.each()), **others})
    ran = legalize("\n".join(f'({ruby}).output("{name}")' for name, (ruby, _) in checks.items()))
    context = [region(shapes) for shapes in others.values()]
    assert all(same(read("out.gds", label), layer) for label, layer in zip(others, context, strict=True))
    left = {}
    for name, (_, check) in checks.items():
        before, after = (check(read(path, "1/0"), *context).extents(1) for path in ("in.gds", "out.gds"))
        assert after.not_interacting(before.sized(45)).is_empty(), f"{name}\n{ran.out}"
        left[name] = after.count()
    assert ran.status == any(left.values())
    if min(gaps) > far - 50:
        assert ran.status == 0, ran.out


def test_the_optics_steer_a_repair_to_a_deck():
    pytest.importorskip("scipy")
    guide = [db.Box(0, -250, 580, 250), db.Box(620, -250, 1200, 250)]
    pins = [db.Path([db.Point(x - 10, 0), db.Point(x + 10, 0)], 500) for x in (0, 1200)]
    metal = [db.Box(450, 440, 750, 1500)]
    draw("in.gds", {"1/0": guide, "1/10": pins, "5/0": metal})
    deck = 'si.width(70).output("W"); si.space(70).output("S"); si.sep(input(5, 0), 200).output("apart")'
    ran = legalize(deck, "--keep-optics", "--optics-pitch", 60, "--solves", 3)
    result = read("out.gds", "1/0")
    assert ran.status == 0 and report()["layers"][0]["optics"]["solves"] > 1, ran.out
    assert result.space_check(70).is_empty() and result.separation_check(region(metal), 200).is_empty()
    assert result.area() > 0.9 * region(guide).area()
