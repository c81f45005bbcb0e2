"""`legalize` and `check` from file to file, judged by KLayout alone."""

import hashlib
from pathlib import Path

import klayout.db as db
import numpy as np
import pytest
from commands import CLOSE, LEGAL, THIN, draw, opticlear, read, region, report, same
from layouts import EXAMPLES, example, free_form, raw_violations
from opticlear_backend.pipeline import files

pytestmark = pytest.mark.usefixtures("in_tmp_path")


@pytest.mark.parametrize("flags", [[], ["--paper"]])
def test_a_real_device_ends_clean_and_its_figures_are_klayouts(flags):
    ran = opticlear("legalize", EXAMPLES / "bend.gds", "-o", "out.gds", "--report", "report.json", *flags)
    source, result = example("bend"), read("out.gds")
    assert (ran.status, ran.err) == (0, "")
    assert raw_violations(result) == 0 and (source ^ result).area() < 0.03 * source.area()
    assert same(read("out.gds", "1/0"), source)

    record = report()
    (layer,) = record["layers"]
    assert layer["before"]["raw"] == 729 == layer["before"]["true"] + layer["before"]["discarded"]
    assert layer["after"] == {"raw": 0, "discarded": 0, "true": 0}
    assert layer["changed_nm2"] == pytest.approx((source ^ result).area(), rel=0.005)
    assert layer["iou"] == pytest.approx((source & result).area() / (source | result).area(), abs=1e-4)
    assert record["input"]["sha256"] == hashlib.sha256((EXAMPLES / "bend.gds").read_bytes()).hexdigest()
    assert record["output"]["sha256"] == hashlib.sha256(Path("out.gds").read_bytes()).hexdigest()
    assert "729 before, 0 now" in ran.out and ran.out.splitlines()[-1].startswith("Clean")
    assert layer["topology"]["islands"] == [source.merged().count(), result.merged().count()]


@pytest.mark.parametrize("name", ["out.gds", "out.oas", "OUT.GDS.GZ"])
def test_the_same_input_gives_the_same_bytes_at_any_jobs(name):
    draw("in.gds", THIN + [box.moved(0, 3000) for box in CLOSE])
    contents = set()
    for jobs in (1, 2):
        assert opticlear("legalize", "in.gds", "-o", name, "--jobs", jobs).status == 0
        contents.add(Path(name).read_bytes())
    assert len(contents) == 1
    assert raw_violations(read(name)) == 0 < read(name).area()


def test_the_differentiable_engine_is_reachable():
    draw("in.gds", [free_form(4, size=600)])
    assert opticlear("legalize", "in.gds", "-o", "out.gds", "--engine", "diff", "--device", "cpu").status == 0
    assert raw_violations(read("out.gds")) == 0 < read("out.gds").area()


def test_the_verdict_is_on_the_file_and_not_on_what_was_meant(monkeypatch):
    save = files.save_layout

    def careless(layout, path):
        save(layout, path)
        damaged = db.Layout()
        damaged.read(str(path))
        damaged.top_cell().shapes(damaged.layer(1, 100)).insert(db.Box(5000, 0, 5020, 400))
        damaged.write(str(path))

    monkeypatch.setattr(files, "save_layout", careless)
    ran = opticlear("legalize", draw("in.gds", LEGAL), "-o", "out.gds")
    assert ran.status == 1
    assert "width 20 nm at (5.010, 0.200) µm" in ran.out


def test_each_layer_of_a_rule_set_is_held_to_its_own_rules():
    bar = [db.Box(0, 0, 1000, 100)]
    draw("in.gds", {"1/0": bar, "4/0": bar})
    assert opticlear("legalize", "in.gds", "-o", "out.gds", "--rules", "ebeam").status == 0
    assert same(read("out.gds", "1/100"), region(bar))
    assert raw_violations(read("out.gds", "4/100"), 118, 118) == 0 < read("out.gds", "4/100").area()


def test_flags_override_the_rule_set():
    draw("in.gds", {"7/3": CLOSE})
    assert opticlear("check", "in.gds", "--layer", "7/3", "--space", 50).status == 0
    assert opticlear("check", "in.gds", "--layer", "7/3", "--space", 51).status == 1
    assert opticlear("check", "in.gds", "--layer", "7/3", "--space", 51, "--tolerance", 1).status == 0
    assert "area at" in opticlear("check", "in.gds", "--layer", "7/3", "--space", 50, "--min-area", 2e5).out
    flags = ["--layer", "7/3", "--space", 110, "--grid", 5, "--output-layer", "9/9"]
    assert opticlear("legalize", "in.gds", "-o", "out.gds", *flags).status == 0
    result = read("out.gds", "9/9")
    assert raw_violations(result, 70, 110) == 0 < result.area()
    assert result.merged().grid_check(5, 5).is_empty()


def test_a_result_with_nothing_left_is_still_written_and_judged():
    draw("in.gds", [db.Box(0, 0, 5, 5)])
    ran = opticlear("legalize", "in.gds", "-o", "out.oas", "--replace", "--html", "page.html")
    assert ran.status == 0 and "25 nm² changed, IoU 0.0000" in ran.out
    assert ran.out.endswith("Clean, but layer 1/0 is empty: all of its material was removed.\n")
    assert read("out.oas", "1/0").is_empty()
    warning = "Warning: 100% of layer 1/0 changed."
    assert warning in ran.out and warning in Path("page.html").read_text("utf-8")
    assert opticlear("legalize", "in.gds", "-o", "out.oas", "-q").err.startswith(warning)


def test_replace_keeps_the_labels_of_the_source_layer():
    draw("in.gds", [*THIN, db.Text("port", 5, 5)])
    assert opticlear("legalize", "in.gds", "-o", "in.gds", "--replace", "--overwrite-input").status == 0
    assert raw_violations(read("in.gds", "1/0")) == 0 < read("in.gds", "1/0").area()
    layout = db.Layout()
    layout.read("in.gds")
    assert [str(info) for info in layout.layer_infos()] == ["1/0"]
    assert [text.string for text in db.Texts(layout.top_cell().begin_shapes_rec(0)).each()] == ["port"]


@pytest.mark.parametrize("drawn", [db.Box(0, 900, 500, 1400), db.Text("mine", 0, 0)])
def test_shapes_on_the_output_layer_are_neither_lost_nor_mixed_in(drawn):
    draw("in.gds", {"1/0": LEGAL, "1/100": [drawn]})
    ran = opticlear("legalize", "in.gds", "-o", "out.gds")
    assert ran.status == 2 and "--overwrite-layer" in ran.err
    assert opticlear("legalize", "in.gds", "-o", "out.gds", "--overwrite-layer").status == 0
    assert same(read("out.gds"), region(LEGAL))


def test_a_kept_area_is_named_as_the_reason():
    draw("in.gds", {"1/0": CLOSE, "50/0": [db.Box(200, -100, 650, 400)]})
    ran = opticlear("legalize", "in.gds", "-o", "out.gds", "--keep-layer", "50/0", "--report", "report.json")
    assert ran.status == 1
    assert "space 50 nm at (0.425, 0.150) µm, held by a kept area" in ran.out
    assert report()["layers"][0]["violations"] == [
        {
            "kind": "space",
            "box_um": [0.4, 0, 0.45, 0.3],
            "discarded": False,
            "reason": "kept area",
            "cell": None,
        }
    ]
    assert same(read("out.gds"), region(CLOSE))


def test_a_pin_is_named_as_the_reason():
    draw(
        "in.gds",
        {"1/0": [db.Box(0, -30, 900, 30)], "1/10": [db.Path([db.Point(10, 0), db.Point(-10, 0)], 60)]},
    )
    ran = opticlear("legalize", "in.gds", "-o", "out.gds")
    assert ran.status == 1 and "held by a pin" in ran.out
    assert opticlear("legalize", "in.gds", "-o", "out.gds", "--pin-layer", "none").status == 0


def test_only_violations_in_the_region_count():
    far = [box.moved(0, 3000) for box in CLOSE]
    draw("in.gds", CLOSE + far)
    ran = opticlear("legalize", "in.gds", "-o", "out.gds", "--region", "-1,-1,2,1")
    assert ran.status == 0 and "The rest was not judged" in ran.out
    result = read("out.gds")
    inside = result & db.Region(db.Box(-1000, -1000, 2000, 1000))
    assert raw_violations(inside) == 0 < inside.area()
    assert same(result & db.Region(db.Box(-1000, 1000, 2000, 5000)), region(far))
    assert opticlear("check", "out.gds", "--layer", "1/100").status == 1
    assert opticlear("check", "out.gds", "--layer", "1/100", "--region", "-1,-1,2,1").status == 0


def test_a_region_that_cuts_a_violation_is_named_as_the_reason():
    ran = opticlear("legalize", draw("in.gds", CLOSE), "-o", "out.gds", "--region", "0,0.1,1,0.2")
    assert ran.status == 1 and "at the edge of the region" in ran.out


def test_a_skipped_cell_is_named_as_the_reason():
    layout = db.Layout()
    top, layer = layout.create_cell("TOP"), layout.layer(1, 0)
    for row, name in enumerate(("foundry_gc", "mine")):
        cell = layout.create_cell(name)
        cell.shapes(layer).insert(region(CLOSE).moved(row, 0))
        top.insert(db.CellInstArray(cell, db.Trans(0, 5000 * row)))
    layout.write("in.gds")
    ran = opticlear(
        "legalize", "in.gds", "-o", "out.gds", "--skip-cell", "foundry*", "--report", "report.json"
    )
    assert ran.status == 1 and "in skipped cell 'foundry_gc'" in ran.out
    assert [(each["reason"], each["cell"]) for each in report()["layers"][0]["violations"]] == [
        ("skipped cell", "foundry_gc")
    ]
    assert raw_violations(read("out.gds")) == 1


def test_an_array_becomes_a_clean_layout():
    density = np.zeros((60, 30))
    density[5:28, 5:25] = density[32:55, 5:25] = 1
    np.savetxt("design.csv", density, delimiter=",")
    assert opticlear("check", "design.csv", "--pitch", 10).status == 1
    assert opticlear("legalize", "design.csv", "--pitch", 10, "-o", "out.gds").status == 0
    assert read("out.gds", "1/0").bbox() == db.Box(50, 50, 550, 250)
    assert raw_violations(read("out.gds")) == 0 < read("out.gds").area()
    assert opticlear("legalize", "design.csv", "--pitch", 10, "--axes", "yx", "-o", "out.gds").status == 0
    assert read("out.gds", "1/0").bbox() == db.Box(50, 50, 250, 550)


def test_a_cell_with_an_unusual_name_keeps_it():
    draw("in.gds", THIN, cell="grXXe_1")
    Path("in.gds").write_bytes(Path("in.gds").read_bytes().replace(b"grXXe_1", "gröe 1".encode()))
    for name in ("out.gds", "out.oas"):
        assert opticlear("legalize", "in.gds", "-o", name, "--cell", "gröe 1").status == 0
        assert raw_violations(read(name)) == 0 < read(name).area()
        assert opticlear("check", name, "--cell", "gröe 1", "--layer", "1/100").status == 0
