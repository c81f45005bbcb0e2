"""What the code assumes about KLayout holds in the application and in the Python module."""

import json
import subprocess
import sys
from pathlib import Path

import klayout.db as db
import pytest
from commands import region
from drawn_cases import FUSED_HOLE, random_shapes
from layouts import free_form
from opticlear_backend import Rules, drc, legalize
from opticlear_backend.drc.deck.run import find_klayout
from opticlear_backend.drc.kinds import space
from opticlear_backend.io.fracture import writable
from opticlear_backend.io.layouts import drawn_region, read_layout
from opticlear_backend.io.writing import save_layout

PROBE = Path(__file__).with_name("klayout_facts.py")
EXPECTED = {
    "79.99° is checked and 80.01° is not": [1, 0],
    "a right angle is not checked at a limit of 90°": 0,
    "the distance itself is legal": [1, 0],
    "corners are measured in a straight line": [True, False],
    "shielding hides the pair across a shape": [2, 3],
    "edges are checked without shielding": 3,
    "checks merge first": 0,
    "touching corners are one polygon, and are reported": [1, True],
    "both lobes of a bow tie are material": 20000,
    "edges fuse below a cross product of their length": [True, False, False],
    "the writer's cut to a hole bends the outline": True,
    "8190 vertices fit in a record": 1,
    "the writer cuts at fewer by default": True,
    "dates can be left out": True,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Legal outlines as we cut and write them, and shapes that may or may not be legal."""
    plate = region([db.Box(-200, -200, 900, 900)]) - free_form(5, size=700)
    legal = legalize(plate, Rules(70, 70), dbu=0.001).region
    assert not legal.holes().is_empty()
    cases = {f"legal{limit}": writable(legal, limit) for limit in (30, 100, 4000)}
    cases |= {f"any{seed}": list(random_shapes(seed).each()) for seed in range(30)}
    cases["fused"] = writable(db.Region(FUSED_HOLE), 12)
    layout = db.Layout()
    for name, shapes in cases.items():
        layout.create_cell(name).shapes(layout.layer(1, 0)).insert(db.Region(shapes))
    path = tmp_path_factory.mktemp("facts")
    for name in ("cases.gds", "cases.oas"):
        save_layout(layout, path / name)
    return path


@pytest.fixture(scope="module", params=["application", "module"])
def found(request, folder):
    if request.param == "application" and not find_klayout():
        pytest.skip("needs the KLayout application")
    command = [sys.executable] if request.param == "module" else [find_klayout(), "-b", "-r"]
    (folder / "found.json").unlink(missing_ok=True)
    subprocess.run([*command, PROBE], cwd=folder, check=True)
    return json.loads((folder / "found.json").read_text())


def test_the_assumptions(found):
    assert found["facts"] == EXPECTED


@pytest.mark.parametrize("name", ["cases.gds", "cases.oas"])
def test_what_we_write_is_clean_as_drawn_and_merged(found, name):
    assert [found[name][f"legal{limit}"] for limit in (30, 100, 4000)] == [[0, 0]] * 3


def test_the_verdict_is_never_more_lenient(found, folder, monkeypatch):
    monkeypatch.setattr(space, "QUICK_WORK", 0)
    layout = read_layout(folder / "cases.gds")
    flagged = {
        cell.name
        for cell in layout.each_cell()
        if drc.check(drawn_region(cell, 0), Rules(70, 70).on_grid(0.001))
    }
    theirs = {name for name, counts in found["cases.gds"].items() if any(counts)}
    assert "fused" in theirs
    assert theirs <= flagged < set(found["cases.gds"])
