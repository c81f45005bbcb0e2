"""The examples, and the code in the manual, run as they stand."""

import re
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import klayout.db as db
import pytest
from commands import read, spawned
from layouts import EXAMPLES, raw_violations
from opticlear_backend.cli.parser import build_parser

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.skipif(find_spec("kfactory") is None, reason="needs kfactory")
def test_the_kfactory_circuit_is_clean_and_connected(tmp_path):
    ran = spawned(tmp_path / "circuit.gds", command=[sys.executable, EXAMPLES / "from_kfactory.py"])
    assert ran.status == 0, ran.err
    assert "729 violations repaired" in ran.out
    circuit = read(tmp_path / "circuit.gds", "1/0", "u_turn")
    assert raw_violations(circuit) == 0
    joint = db.Region(db.Box(1500, -580, 2500, -380))
    assert (circuit & joint).area() == 480 * 200


def test_the_python_page_runs(in_tmp_path):
    Path("examples").mkdir()
    shutil.copy(EXAMPLES / "bend.gds", "examples")
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text("utf-8"), re.DOTALL):
        exec(block, names)
        assert names["result"].clean
    assert raw_violations(read("clean.gds")) == 0 < read("clean.gds").area()


def test_the_reference_has_every_flag_and_no_other():
    commands = next(action for action in build_parser()._actions if action.dest == "command").choices
    flags = {flag for command in commands.values() for flag in command._option_string_actions}
    documented = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", (DOCS / "reference.md").read_text("utf-8")))
    assert documented == {flag for flag in flags if flag.startswith("--")} | {"--version"}
