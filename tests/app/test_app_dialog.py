"""The menu, the dialogs' defaults and refusals, and Check."""

import re
import sys

import pytest
from application import DECK, Application, new_home, quote
from drawings import LEGAL, NARROW_GAP, flat_file
from layouts import EXAMPLES


def shown(app, *names):
    return [app.call("read", "opticlear_legalize", name) for name in names]


def test_viewer_starts_quietly_says_what_legalizing_needs_and_checks(display, tmp_path):
    with Application(new_home(tmp_path), display, "-ne", OPTICLEAR_PYTHON=sys.executable) as app:
        assert app("list(windows())") == ["main_window"]
        assert app("import sys\n[name for name in sys.modules if 'opticlear' in name]") == []
        app.load(EXAMPLES / "bend.gds")

        assert "klayout -e" in app.open_dialog(name="problem")
        app.click("problem", "Close")
        assert app("sys.modules['opticlear_klayout'].__file__").startswith(str(app.home))

        app.open_dialog("Check", "check")
        app.click("check", "Check")
        assert "1/0 of bend has 729 violations" in app.expect("summary")
        markers = app("markers()")
        assert sum(map(len, markers.values())) == 729
        assert {"Violations.'width 1/0'", "Violations.'space 1/0'"} <= set(markers)
        assert "Discarded reports" in app("[category.name() for category in view().rdb(0).each_category()]")


def test_check_of_a_clean_layer_clears_the_earlier_markers(app, tmp_path):
    app.load(flat_file(tmp_path, NARROW_GAP))
    for space, words, databases in ((70, "has 1 violation.", 1), (50, "has no violations.", 0)):
        app.open_dialog("Check", "check")
        app.click("check", "Check", space=space)
        assert words in app.expect("summary")
        assert app("view().num_rdbs()") == databases


def test_without_a_layout_or_shapes_it_says_so(app, tmp_path):
    assert "No layout is open" in app.open_dialog(name="problem")
    app.click("problem", "Close")
    app.load(flat_file(tmp_path, []))
    assert "TOP has no shapes" in app.open_dialog(name="problem")


def test_defaults_follow_the_rule_set_and_the_layer(app, tmp_path):
    app.load(flat_file(tmp_path, LEGAL, layer=(4, 0)))
    app.call("draw", (0, 0), 0, 0, 10, 10)
    app.call("draw", (1, 0), 0, 0, 10, 10)
    app.open_dialog()
    fields = ("rules", "layer", "width", "space", "output_layer")
    assert shown(app, *fields) == ["siepic", "1/0", 70, 70, "1/100"]
    assert shown(app, "scope", "engine", "device", "keep_optics") == ["cell", "rule", "auto", False]
    app.call("enter", "opticlear_legalize", {"rules": "ebeam"})
    assert shown(app, *fields) == ["ebeam", "1/0", 60, 70, "1/100"]
    app.call("enter", "opticlear_legalize", {"layer": "4/0"})
    assert shown(app, *fields) == ["ebeam", "4/0", 120, 120, "4/100"]


def test_settings_reach_the_backend_and_are_remembered(app, tmp_path):
    app.hook.write_text(f"printf '%s\\n' \"$@\" > {quote(tmp_path / 'arguments')}; exit 9")
    app.load(flat_file(tmp_path, LEGAL))
    settings = {
        "rules": "ebeam",
        "width": 82.5,
        "space": 91,
        "skip_cells": "ebeam_*, GC",
        "engine": "diff",
        "device": "cpu",
        "keep_optics": True,
        "wavelengths": "1270, 1290",
        "output_layer": "20/3",
        "keep_topology": True,
        "space_angle": 90,
        "min_radius": 45,
        "grid": 5,
        "snap": True,
        "period": "800, 0",
        "deck": str(DECK),
        "deck_variables": 'feol=true name="a b"',
        "field": "ez",
        "core_index": 3.5,
        "cladding_index": 1.5,
        "optics_pitch": 40,
    }
    app.start(**settings)
    app.expect("problem")
    app.click("problem", "Close")

    assert set((tmp_path / "arguments").read_text().splitlines()) >= {
        *("--rules=ebeam", "--layer=1/0", "--width=82.5", "--space=91.0", "--replace"),
        *("--keep-topology", "--space-angle=90.0", "--min-radius=45.0", "--grid=5.0", "--snap"),
        *("--period=800.0,0.0", f"--deck={DECK}", "--deck-var=feol=true", "--deck-var=name=a b"),
        *("--field=ez", "--core-index=3.5", "--cladding-index=1.5", "--optics-pitch=40.0"),
        *("--skip-cell=ebeam_*", "--skip-cell=GC", "--engine=diff", "--device=cpu"),
        *("--keep-optics", "--wavelength=1270.0", "--wavelength=1290.0"),
    }
    app.open_dialog()
    assert shown(app, *settings) == list(settings.values())
    titles = app("tabs = field('opticlear_legalize', 'tabs')\n[tabs.tabText(k) for k in range(tabs.count)]")
    assert titles == ["Layout", "More Rules •", "Optics •", "Method •"]


@pytest.mark.parametrize(
    "saved",
    ["{", "[]", '{"version": 1, "width": "wide", "layer": 3, "other": 1}', '{"version": 2, "width": 9.0}'],
)
def test_damaged_settings_give_the_defaults(app, tmp_path, saved):
    (app.home / "opticlear").mkdir(exist_ok=True)
    (app.home / "opticlear" / "settings.json").write_text(saved)
    app.load(flat_file(tmp_path, LEGAL))
    app.open_dialog()
    assert shown(app, "layer", "width") == ["1/0", 70]


def test_a_remembered_rule_file_is_read_again(app, tmp_path):
    rules = tmp_path / "règles.ini"
    rules.write_text("version = 1\n[Si]\nlayer = 1/0\nwidth = 140\nspace = 150\n")
    app(f"from opticlear_klayout import store\nstore.save('settings', {{'rules': {str(rules)!r}}})")
    app.load(flat_file(tmp_path, LEGAL))
    app.open_dialog()
    assert shown(app, "rules", "width", "space") == [str(rules), 140, 150]
    app.click("legalize", "Cancel")

    rules.unlink()
    assert "règles.ini" in app.open_dialog()
    assert shown(app, "rules", "width") == ["siepic", 70]


def test_senseless_entries_keep_the_dialog_open_with_the_reason(app, tmp_path):
    app.load(flat_file(tmp_path, LEGAL))
    app("view().zoom_box(pya.DBox(50, 50, 51, 51))")
    app.open_dialog()
    sound = {"scope": "cell", "output_layer": "1/100", "keep_optics": False, "keep_layer": ""}
    sound |= {"period": "", "deck": ""}
    for entry, words in (
        ({"output_layer": "one"}, "such as 1/100"),
        ({"output_layer": "1"}, "1/0 is an input"),
        ({"output_layer": "1/10"}, "1/10 is an input"),
        ({"keep_layer": "1/0"}, "nothing could change"),
        ({"keep_optics": True, "wavelengths": "1.55"}, "in nm"),
        ({"period": "800"}, "Give x and y"),
        ({"deck": str(DECK), "deck_variables": "feol"}, "such as feol=true"),
        ({"scope": "visible"}, "Nothing on layer 1/0 is in view"),
    ):
        app.click("legalize", "Legalize", closes=False, **sound | entry)
        assert words in app.expect("legalize")


def test_a_period_makes_the_next_copy_a_neighbour(app, tmp_path):
    app.load(flat_file(tmp_path, LEGAL))
    assert "1 before, 0 after" in app.legalize(period="1050, 0")
    assert "Applied" in app.act("Apply")
    assert app.region(1, 0).area() < 500_000


def test_keeping_the_optics_shows_the_s_parameters(app, tmp_path):
    pytest.importorskip("scipy")
    app.load(flat_file(tmp_path, [(0, 0, 2000, 500)]))
    summary = app.legalize(keep_optics=True, wavelengths="1500")
    assert re.search(r"1500 nm, o1 to o2: -?0\.0\d dB in the source, -?0\.0\d dB now", summary)
    assert "2D" in summary
    assert "Warning" not in summary

    app.load(flat_file(tmp_path, [(0, 0, 800, 500), (1800, 1500, 2600, 2000)]))
    assert "the source itself transmits only" in app.legalize()
