"""All that an earlier release promised still holds. record_release.py wrote the records."""

import json
import os
import shutil
import sys
from pathlib import Path

import opticlear_backend
import pytest
import record_release as observe
from commands import CLOSE, draw, read, report, spawned
from opticlear_klayout import store
from opticlear_klayout.request import from_saved

RECORDS = {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(observe.HERE.glob("*.json"))}
NEEDS_KLAYOUT = pytest.mark.skipif(not shutil.which("klayout"), reason="needs the KLayout application")

pytestmark = pytest.mark.usefixtures("in_tmp_path", "quick_decks")


@pytest.fixture(params=RECORDS)
def release(request):
    return RECORDS[request.param]


def broken(promised, found, path=""):
    """Where `found` lacks or changes what was promised. It may have more, and may fill a null."""
    if path.endswith("(required)") and found < promised:
        return []
    if isinstance(promised, list) and isinstance(found, list):
        promised, found = dict(enumerate(promised)), dict(enumerate(found))
    if not isinstance(promised, dict) or not isinstance(found, dict):
        return [] if promised in (found, None) else [f"{path} was {promised!r}, and is {found!r}"]
    gone = [f"{path}/{key} is gone" for key in promised if key not in found]
    kept = (key for key in promised if key in found)
    return gone + [fault for key in kept for fault in broken(promised[key], found[key], f"{path}/{key}")]


def test_a_loss_or_a_change_breaks_a_promise_and_an_addition_does_not():
    assert RECORDS and not broken({"a": [{"b": 1}]}, {"a": [{"b": 1, "c": 2}, 3], "d": 4})
    assert broken({"a": [{"b": 1}], "c": 2}, {"a": [{"b": 2}]}) == ["/c is gone", "/a/0/b was 1, and is 2"]


def test_flags(release):
    assert not broken(release["flags"], observe.flags())


def test_the_library(release):
    assert not broken(release["library"], observe.signatures(opticlear_backend))
    assert not broken(release["attributes"], observe.attributes())


def test_the_operators(release):
    pytest.importorskip("torch")
    from opticlear_backend import operators

    assert not broken(release["operators"], observe.signatures(operators))


def test_rule_files(release):
    assert not broken(release["listing"], observe.listing(release["rule_file"]))


@pytest.mark.parametrize(
    ("version", "words"),
    [
        pytest.param(version, words, marks=[NEEDS_KLAYOUT] * (".drc" in words))
        for version, record in RECORDS.items()
        for words in record["runs"]
    ],
)
def test_statuses_events_and_reports(version, words):
    release = RECORDS[version]
    assert not broken(release["runs"][words], observe.run(words, release["rule_file"]))


def test_stored_settings_open_whole(release, monkeypatch):
    monkeypatch.setattr(store, "state_folder", Path.cwd)
    Path("settings.json").write_text(json.dumps(release["settings"]), "utf-8")
    promised = {name: value for name, value in release["settings"].items() if name != "version"}
    assert not broken(promised, from_saved(store.load("settings"))._asdict())


@NEEDS_KLAYOUT
def test_macro_variables(release):
    """The macro hands any other name on as a flag, so only its switches and lists are its own."""
    options = release["flags"]["legalize"].items()
    switches = [flag[2:] for flag, form in options if form["switch"] and flag[1] == "-" and flag != "--help"]
    lists = {
        "layer": "1/0,2/0",
        "output-layer": "7/0,8/0",
        "keep-layer": "5/0,6/0",
        "wavelength": "1500,1600",
    }
    draw("in.gds", {"1/0": CLOSE, "2/0": CLOSE, "5/0": CLOSE, "6/0": CLOSE})
    macro = ["klayout", "-b", "-r", observe.HERE.parents[1] / "macros" / "legalize.lym"]

    def batch(**variables):
        variables = {"input": "in.gds", "output": "out.gds", "report": "report.json", **variables}
        words = (
            word for name, value in variables.items() for word in ("-rd", f"{name.replace('-', '_')}={value}")
        )
        home = {"KLAYOUT_HOME": str(Path.cwd()), "OPTICLEAR_PYTHON": sys.executable}
        return spawned(*words, command=macro, env=os.environ | home, timeout=600)

    assert set(release["macro_lists"]) <= set(lists)
    wavelengths = lists.pop("wavelength")
    ran = batch(**dict.fromkeys(switches, "false"), **lists, space=40)
    assert ran.status == 0, ran.err
    assert (
        report()["settings"]["keep_layers"] == ["5/0", "6/0"]
        and report()["layers"][1]["rules"]["space"] == 40
    )
    assert read("out.gds", "7/0").area() == read("out.gds", "8/0").area() > 0
    ran = batch(wavelength=wavelengths)
    assert ran.status == 2 and "--keep-optics" in ran.err  # refused for that, and not for the comma
