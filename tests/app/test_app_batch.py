"""The batch macro in the real application, from a copy of the package."""

import argparse
import json
import os
import subprocess
import sys

import pytest
from application import backend_script, copy_package, environment, flat, quote, script, until
from drawings import LEGAL, NARROW_GAP, flat_file
from layouts import raw_violations
from opticlear_backend import __version__
from opticlear_backend.cli.parser import build_parser, parse
from opticlear_klayout import backend, batch, process, store
from opticlear_klayout.problem import Problem


@pytest.fixture(scope="module")
def package(klayout, tmp_path_factory):
    return copy_package(tmp_path_factory.mktemp("batch") / "Opti Clear")


@pytest.fixture
def macro(package, tmp_path):
    def run(*definitions, **variables):
        command = ["klayout", "-b", "-r", "macros/legalize.lym"]
        command += [word for definition in definitions for word in ("-rd", definition)]
        variables = environment(tmp_path / "home", **{"OPTICLEAR_PYTHON": sys.executable} | variables)
        return subprocess.run(command, cwd=package, env=variables, capture_output=True, encoding="utf-8")

    return run


def test_layout_is_legalized_with_options_and_accents_in_the_c_locale(macro, tmp_path):
    output, report = tmp_path / "résultat 1.gds", tmp_path / "report.json"
    definitions = (
        f"input={flat_file(tmp_path, NARROW_GAP)}",
        f"output={output}",
        "output_layer=9/1",
        f"report={report}",
    )
    run = macro(*definitions, "space=75", LC_ALL="C")
    assert run.returncode == 0, run.stderr
    assert flat(output, (9, 1)).area() > 0
    assert raw_violations(flat(output, (9, 1)), 70, 75) == 0
    assert json.loads(report.read_text())["layers"][0]["rules"]["space"] == 75


def test_exit_statuses_are_the_command_lines(macro, tmp_path):
    source, output = f"input={flat_file(tmp_path, NARROW_GAP)}", f"output={tmp_path / 'out.gds'}"
    assert macro("command=check", source).returncode == 1
    assert macro("command=check", source, "space=50").returncode == 0
    for definitions, words in (
        ((source,), "No output file"),
        (("input=missing.gds", output), "missing.gds"),
        ((source, output, "widht=90"), "widht"),
        ((source, output, "paper=maybe"), "true or false"),
    ):
        run = macro(*definitions)
        assert (run.returncode, words in run.stderr, "Traceback" in run.stderr) == (2, True, False), (
            run.stderr
        )
    assert not (tmp_path / "out.gds").exists()


def test_a_missing_or_crashed_backend_never_exits_as_a_verdict(macro, tmp_path):
    job = (f"input={flat_file(tmp_path, LEGAL)}", f"output={tmp_path / 'out.gds'}")
    for python, status, words in (
        ("", 2, "-rd command=setup"),
        (tmp_path / "nothing", 2, "cannot be started"),
        (
            script(tmp_path / "bare", f'exec {quote(sys.executable)} -S "$@"'),
            2,
            "does not have the OptiClear",
        ),
        (backend_script(tmp_path / "crashing", "kill -SEGV $$"), 3, "SIGSEGV"),
    ):
        run = macro(*job, OPTICLEAR_PYTHON=python)
        assert (run.returncode, words in run.stderr) == (status, True), run.stderr


def test_backend_is_looked_for_in_order(tmp_path, monkeypatch):
    monkeypatch.delenv("OPTICLEAR_PYTHON", raising=False)
    monkeypatch.setattr(store, "PACKAGE", tmp_path)
    monkeypatch.setattr(store, "state_folder", lambda: tmp_path / "state")
    assert backend.find() is None
    checkout = script(tmp_path / ".venv" / "bin" / "python", "")
    own = script(tmp_path / "state" / "env-1" / "bin" / "python", "")  # a set-up that has not ended
    assert backend.find().python == str(checkout)
    store.save("environment", {"folder": "env-1"})
    assert backend.find().python == str(own)
    backend.remember(str(tmp_path / "chosen"))
    assert backend.find().python == str(tmp_path / "chosen")
    monkeypatch.setenv("OPTICLEAR_PYTHON", str(tmp_path / "named"))
    assert backend.find().python == str(tmp_path / "named")


@pytest.fixture(scope="module")
def switches():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(process, "environment", os.environ.copy)
        return process.finish(backend.switches(backend.Backend(sys.executable, "")))


def options(command):
    (commands,) = (
        action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction)
    )
    return [action for action in commands.choices[command]._actions if action.option_strings][1:]


@pytest.mark.parametrize("command", ["legalize", "check"])
def test_every_option_of_the_command_line_is_a_variable(command, switches):
    files = [("command", command), ("input", "-in.gds")] + [("output", "o.gds")] * (command == "legalize")
    for action in options(command):
        flag = action.option_strings[-1]
        numbers = ",".join("-1" for _ in (action.metavar or "").split(","))
        value = "true" if action.nargs == 0 else action.choices[-1] if action.choices else numbers
        value = value if "," in value else value.lstrip("-")
        typed = ["-rd", f"{flag[2:].replace('-', '_')}={value}"]
        through_macro = parse(batch.backend_arguments(files + batch.definitions(typed), switches))
        direct = [command, "./-in.gds", *["-o", "o.gds"] * (command == "legalize"), flag]
        assert through_macro == parse(direct + [value] * (action.nargs != 0)), flag


def test_switches_and_repeated_values(switches):
    typed = "-b -rd input=a=b.gds -rd output=o.gds -rd paper -rd replace=No -rd wavelength=1270,1290"
    typed += " -rd port=1,2 -rd port=out=3,4 -rd min-area=5"
    assert batch.backend_arguments(batch.definitions(typed.split()), switches) == [
        *("legalize", "--output=o.gds", "--paper", "--wavelength=1270", "--wavelength=1290"),
        *("--port=1,2", "--port=out=3,4", "--min-area=5", "a=b.gds"),
    ]
    with pytest.raises(Problem, match="legalize, check"):
        batch.backend_arguments([("command", "fix")], switches)


def test_terminating_klayout_terminates_the_backend(package, tmp_path):
    started = tmp_path / "started"
    python = backend_script(
        tmp_path / "python",
        f"trap 'exit 143' TERM; sleep 0.2; touch {quote(started)}; while :; do sleep 0.02; done",
    )
    command = [
        "klayout",
        "-b",
        "-r",
        package / "macros" / "legalize.lym",
        "-rd",
        "input=a",
        "-rd",
        "output=b",
    ]
    with subprocess.Popen(command, env=environment(tmp_path / "home", OPTICLEAR_PYTHON=python)) as run:
        until(started.exists, "the backend")
        run.terminate()
    assert run.returncode == 143


def test_package_manager_installs_a_package_that_works(package, tmp_path):
    mine = tmp_path / "index.xml"
    entry = f"<name>OptiClear</name><version>{__version__}</version><url>{package}</url>"
    mine.write_text(f"<salt-mine><salt-grain>{entry}</salt-grain></salt-mine>")
    variables = environment(tmp_path / "home", KLAYOUT_SALT_MINE=mine, OPTICLEAR_PYTHON=sys.executable)
    subprocess.run(["klayout", "-b", "-y", "OptiClear"], env=variables, check=True)

    installed = tmp_path / "home" / "salt" / "OptiClear" / "macros" / "legalize.lym"
    files = ["-rd", f"input={flat_file(tmp_path, LEGAL)}", "-rd", f"output={tmp_path / 'out.gds'}"]
    subprocess.run(["klayout", "-b", "-r", installed, *files], env=variables, check=True)
    assert flat(tmp_path / "out.gds", (1, 100)).area() == 500_000
