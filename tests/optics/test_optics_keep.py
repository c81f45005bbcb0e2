"""Keeping the optics with only a layout, from the library and from the command line."""

import base64
import importlib.util
import io
import re
import sys
from pathlib import Path

import klayout.db as db
import numpy as np
import pytest
from commands import draw, opticlear, read, report, spawned
from layouts import EXAMPLES, free_form, raw_violations
from opticlear_backend import InputError, KeepOptics, Rules, legalize
from opticlear_backend.geometry.edges import edges_of
from opticlear_backend.optics.model.device import Device
from opticlear_backend.optics.model.ports import find_ports
from PIL import Image
from small_devices import boxes, covered, slotted_guide, waves

RULES = Rules(width=70, space=70)
SOURCE = slotted_guide()
QUICK = ("--keep-optics", "--optics-pitch=60", "--solves=4")


def s_of(region, **settings):
    device = Device(SOURCE, find_ports(SOURCE, db.Region(), (), (), 1), KeepOptics(**settings), 1)
    return device.simulate(device.grid.density(edges_of(region.merged())))[0].s


@pytest.mark.parametrize(("field", "engine"), [("hz", "rule"), ("ez", "diff")])
def test_the_s_parameters_come_back_also_on_a_finer_grid(field, engine):
    plain = legalize(SOURCE, RULES, dbu=0.001, engine=engine).region
    goal = KeepOptics(field=field, pitch=45, solves=9)
    result = legalize(SOURCE, RULES, dbu=0.001, engine=engine, objective=goal)
    assert result.clean and raw_violations(result.region) == 0
    assert result.optics.solves <= 9 and result.symmetry == ("mirror-y",)
    source, before, after = (s_of(each, field=field, pitch=25) for each in (SOURCE, plain, result.region))
    assert np.abs(after - source).max() < np.abs(before - source).max() / 3
    reported = np.array(result.optics.as_json()["model"]["wavelengths"][0]["s"]["result"]) @ (1, 1j)
    assert reported == pytest.approx(s_of(result.region, field=field, pitch=45), abs=2e-3)


def test_a_legal_device_is_simulated_once_and_left_alone():
    legal = boxes((0, -250, 900, 250))
    result = legalize(legal, RULES, dbu=0.001, objective=KeepOptics(pitch=60))
    assert (result.region ^ legal).is_empty() and result.optics.solves == 1
    assert re.search(r"o1 to o2 +1\.000 +1\.000 +1\.000", "\n".join(result.optics.summary_lines()))


def test_a_repair_with_nothing_free_to_steer_is_still_reported():
    goal = KeepOptics(pitch=60, solves=4)
    result = legalize(boxes((0, -250, 900, 250), (400, 400, 430, 430)), RULES, dbu=0.001, objective=goal)
    assert result.clean and result.optics.moved_nm == 0
    assert 0 < result.optics.comparison.largest_difference("result") < 0.05


@pytest.mark.parametrize("solves", [0, 1, 3])
def test_an_interruption_leaves_a_clean_layout_and_a_true_report(solves):
    def progress(stage, done, total):
        if stage == "optics" and done == solves:
            raise KeyboardInterrupt

    result = legalize(SOURCE, RULES, dbu=0.001, objective=KeepOptics(pitch=60), progress=progress)
    figures = result.optics.as_json()
    assert result.clean and (figures["stopped"], figures["solves"]) == ("interrupted", solves)
    assert (figures["model"] is None) == (solves < 2)
    assert "interrupted" in result.optics.as_html()


def test_the_command_reports_in_the_summary_the_json_and_the_page(in_tmp_path):
    pins = [db.Path([db.Point(x - 50, 0), db.Point(x + 50, 0)], 400) for x in (-400, 1200)]
    draw("in.gds", {"1/0": list(SOURCE.each()), "1/10": [*pins, db.Text("<i>in", -400, 0)]})
    flags = (*QUICK, "--wavelength=1570", "--wavelength=1530")
    ran = opticlear("legalize", "in.gds", "-o", "out.gds", *flags, "--report=report.json", "--html=page.html")
    assert ran.status == 0 and raw_violations(read("out.gds")) == 0
    assert "1570 nm, <i>in to o2" in ran.out and "not a sign-off" in ran.out

    model = report()["layers"][0]["optics"]["model"]
    assert [(port["name"], port["at_um"]) for port in model["ports"]] == [
        ("<i>in", [-0.4, 0]),
        ("o2", [1.2, 0]),
    ]
    assert [band["wavelength_nm"] for band in model["wavelengths"]] == [1530, 1570]
    assert model["largest_difference"]["result"] < model["largest_difference"]["plain"]

    page = Path("page.html").read_text("utf-8")
    assert "<i>in" not in page and "from &lt;i&gt;in at 1530 nm" in page and "not a sign-off" in page
    pictures = re.findall(r'src="data:image/png;base64,([^"]+)"', page)
    assert len(pictures) == 2 * 2 * 3
    brightness = np.asarray(Image.open(io.BytesIO(base64.b64decode(pictures[0]))).convert("L"), float)
    assert brightness[len(brightness) // 2].mean() > 4 * brightness[0].mean()

    assert opticlear("legalize", "in.gds", "-o", "again.gds", *flags, "--jobs=1").status == 0
    assert (read("again.gds") ^ read("out.gds")).is_empty()


def test_the_command_takes_a_sensitivity_map_and_never_unpickles(in_tmp_path):
    draw("in.gds", list(SOURCE.each()))
    source, gradient = read("in.gds", "1/0"), waves(1, (40, 24))
    np.save("map.npy", gradient)
    words = ("legalize", "in.gds", "-o", "out.gds", "--sensitivity=map.npy", "--sensitivity-pitch=40")
    assert opticlear(*words, "--sensitivity-origin=-0.4,-0.48", "--report=report.json").status == 0
    after, before = (covered(each, (-400, -480), 40, (40, 24)) for each in (read("out.gds"), source))
    optics = report()["layers"][0]["optics"]
    assert optics["merit"] == pytest.approx((gradient * (after - before)).sum())
    assert optics["merit"] > optics["first_merit"]

    np.save("map.npy", np.array([[{}]], object))
    assert opticlear(*words).status == 2


@pytest.mark.parametrize(
    ("region", "flags", "message"),
    [
        (free_form(0), (), "No ports were found.*--port"),
        (boxes((0, 0, 10**6, 10**6)), (), "too large to simulate.*--cell.*--optics-pitch"),
        (boxes((0, 0, 500_000, 500)), (), "too large to simulate"),
        (SOURCE, ("--core-index=1.445",), "guides no mode"),
    ],
)
def test_what_cannot_be_simulated_is_refused_with_the_way_out(in_tmp_path, region, flags, message):
    draw("in.gds", list(region.each()))
    ran = opticlear("legalize", "in.gds", "-o", "out.gds", "--keep-optics", *flags)
    assert ran.status == 2 and re.search(message, ran.err, re.DOTALL)
    assert not Path("out.gds").exists()


def test_a_missing_solver_names_the_extra(monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "scipy" else find_spec(name)
    )
    with pytest.raises(InputError, match="optics extra"):
        legalize(SOURCE, RULES, dbu=0.001, objective=KeepOptics())


def test_the_example_goes_from_an_array_to_a_clean_gds(tmp_path):
    ran = spawned(tmp_path / "bend.gds", command=[sys.executable, EXAMPLES / "array_to_gds.py"])
    assert ran.status == 0, ran.err
    assert raw_violations(read(tmp_path / "bend.gds", "1/0")) == 0
    assert int(re.search(r"Violations: (\d+) before", ran.out)[1]) > 0
    array, plain, final = map(float, re.findall(r"\b0\.\d+", ran.out))
    assert final > max(array, plain, 0.9)


def test_the_result_is_given_in_decibels():
    coarse = Rules(width=70, space=200)  # under which no repair leaves the light as it was
    optics = legalize(SOURCE, coarse, dbu=0.001, objective=KeepOptics(pitch=60, solves=4)).optics
    model = optics.as_json()["model"]
    channels = [(each["port"], each["mode"]) for each in model["wavelengths"][0]["channels"]]
    through = {
        stage: 20 * np.log10(np.hypot(*s[channels.index(("o2", 0))][0]))
        for stage, s in model["wavelengths"][0]["s"].items()
    }
    assert model["paths"][0]["db"] == pytest.approx(through, abs=1e-3)
    losses = {stage: through["source"] - through[stage] for stage in ("plain", "result")}
    assert model["loss_db"] == pytest.approx(losses, abs=2e-3) and abs(losses["plain"]) > 0.01
    for text in ("\n".join(optics.summary_lines()), optics.as_html()):
        assert f"{model['loss_db']['result']:.2f} dB now" in text and "Warning" not in text
    assert optics.warnings == []


def test_a_source_that_transmits_little_gives_a_warning_that_names_the_settings():
    apart = boxes((0, 0, 600, 400), (1200, 1200, 1800, 1600))
    optics = legalize(apart, RULES, dbu=0.001, objective=KeepOptics(pitch=60)).optics
    (warning,) = optics.as_json()["warnings"]
    assert re.match(r"Warning: .* only 0\.0\d+ \(-\d+\.\d dB\) at 1550 nm.*TE.*2\.85.*1\.444", warning)
    assert warning in optics.summary_lines() and warning in optics.as_html()


def test_the_penalty_in_the_optimizer_leaves_fewer_violations_to_repair():
    pytest.importorskip("torch")
    ran = spawned("--steps=12", "--solves=2", command=[sys.executable, EXAMPLES / "inside_optimizer.py"])
    assert ran.status == 0, ran.err
    free, penalized = (list(map(float, line.split("|")[2:-1])) for line in ran.out.splitlines()[2:])
    assert penalized[1] < free[1] and free[-1] == penalized[-1] == 0
