"""The command as a process: statuses, signals, progress and start-up."""

import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from commands import CLOSE, COMMAND, LEGAL, draw, opticlear, snapshot, spawned
from opticlear_backend import __version__
from opticlear_backend.cli import console
from opticlear_backend.pipeline import files
from opticlear_backend.reports import page

pytestmark = pytest.mark.usefixtures("in_tmp_path")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

GO = ["legalize", "in.gds", "-o", "out.gds", "--report", "report.json", "--html", "page.html"]


@pytest.fixture
def earlier_files(in_tmp_path):
    draw("in.gds", LEGAL)
    for name in ("out.gds", "report.json", "page.html"):
        Path(name).write_text("an earlier result")
    return snapshot()


def patched(code):
    """The command, with `code` run first."""
    return [sys.executable, "-c", f"{code}\nfrom opticlear_backend.cli import run\nrun()"]


@pytest.mark.parametrize("error", [RuntimeError("boom"), SystemExit(0), SystemExit(1)])
@pytest.mark.parametrize(
    ("module", "name"), [(files, "repair_layer"), (files, "judge"), (page, "html_report")]
)
def test_a_crash_has_its_own_status_and_writes_nothing(earlier_files, monkeypatch, module, name, error):
    def crash(*arguments, **options):
        raise error

    monkeypatch.setattr(module, name, crash)
    ran = opticlear(*GO)
    assert ran.status == 3 and "Internal error" in ran.err
    assert snapshot() == earlier_files


def test_a_broken_installation_does_not_look_like_violations(earlier_files):
    broken = patched("import sys; sys.modules['klayout.db'] = None")
    assert spawned(*GO, command=broken).status == 3
    ran = spawned("doctor", command=broken)
    assert ran.status == 2 and "klayout does not load" in ran.out


@posix
def test_a_native_library_that_gives_up_does_not_look_like_violations():
    fatal = "import ctypes, opticlear_backend.cli as cli; cli.parse = lambda words: ctypes.CDLL(None).exit(1)"
    assert spawned(*GO, command=patched(fatal)).status == 3


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_files_are_staged_leaves_earlier_ones_alone(earlier_files, number):
    stalled = patched(
        "import signal, time; from opticlear_backend.reports import page\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "page.html_report = lambda run: (print('stalled', flush=True), time.sleep(60))"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*stalled, *GO], **pipes) as process:
        assert process.stdout.readline() == "stalled\n"
        assert len(snapshot()) == len(earlier_files) + 3
        process.send_signal(number)
        _, err = process.communicate()
    assert (process.returncode, err) == (128 + number, "opticlear: Interrupted. No output was written.\n")
    assert snapshot() == earlier_files


@posix
def test_a_signal_inside_a_callback_from_c_is_not_lost(earlier_files):
    swallowed = patched(
        "import ctypes, signal, time; from opticlear_backend.reports import page\n"
        "callback = ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGTERM))\n"
        "page.html_report = lambda run: (callback(), [time.sleep(0.01) for _ in range(3000)])"
    )
    assert spawned(*GO, command=swallowed).status == 143


@posix
@pytest.mark.parametrize("flags", [["--html", "page.html"], ["--markers", "report.json"]])
def test_a_full_disk_leaves_earlier_files_alone(earlier_files, flags):
    full = patched("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (400, 400))")
    ran = spawned(*GO[:4], *flags, command=full, env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"})
    assert ran.status == 2 and f"Cannot write {flags[1]}" in ran.err
    assert snapshot() == earlier_files


def test_events_for_another_program():
    ran = opticlear("check", draw("in.gds", CLOSE), "--progress", "json")
    first, *middle, last = map(json.loads, ran.out.splitlines())
    assert first == {"event": "start", "protocol": 1, "version": __version__}
    assert [event["stage"] for event in middle] == ["read", "check"]
    assert (last["event"], last["status"], ran.status) == ("done", 1, 1)
    assert last["summary"].endswith("NOT CLEAN: 1 violation.")

    last = json.loads(opticlear("check", "missing.gds", "--progress", "json").out.splitlines()[-1])
    assert (last["event"], last["status"]) == ("error", 2) and "missing.gds" in last["message"]


def test_a_terminal_shows_the_time_left_and_is_wiped_afterwards(monkeypatch):
    screen, now = io.StringIO(), [0.0]
    monkeypatch.setattr(screen, "isatty", lambda: True)
    monkeypatch.setattr(sys, "stderr", screen)
    assert type(console.open_console("auto", quiet=False)) is console.Terminal
    terminal = console.Terminal(clock=lambda: now[0])
    terminal.progress("repair", 0, 100)
    now[0] = 50
    terminal.progress("repair", 25, 100)
    assert screen.getvalue() == "\rrepair [#####               ] 25/100, 2 min left"
    terminal.clear()
    assert screen.getvalue().split("\r")[-2].isspace()


def test_quiet_says_only_what_is_wrong():
    assert opticlear("check", draw("in.gds", LEGAL), "-q") == (0, "", "")
    assert "NOT CLEAN" in opticlear("check", draw("in.gds", CLOSE), "-q").out


def test_an_ascii_terminal_and_a_closed_pipe_do_not_change_the_status():
    ran = spawned("check", draw("in.gds", CLOSE), env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert (ran.status, ran.err) == (1, "") and "(0.425, 0.150) um" in ran.out
    reader, writer = os.pipe()
    os.close(reader)
    assert subprocess.run([*COMMAND, "check", draw("in.gds", LEGAL)], stdout=writer).returncode == 0
    os.close(writer)


def test_accents_in_paths_work_in_the_c_locale():
    words = ["legalize", draw("entrée.gds", LEGAL), "-o", "résultat.gds", "--markers", "repères.lyrdb"]
    assert spawned(*words, env={**os.environ, "LC_ALL": "C"}).status == 0
    assert set(snapshot()) == {"entrée.gds", "résultat.gds", "repères.lyrdb"}


def test_names_cannot_steer_the_terminal():
    stream = io.StringIO()
    console.say("a\x1b[2Jb", stream)
    assert stream.getvalue() == "a\\x1b[2Jb\n"


@pytest.mark.parametrize(
    ("words", "unneeded"),
    [
        (["--help"], {"numpy", "klayout"}),
        (["legalize", "in.gds", "-o", "out.gds"], {"numba", "scipy", "torch", "PIL", "distributed"}),
    ],
)
def test_start_up_imports_only_what_the_work_needs(words, unneeded):
    draw("in.gds", LEGAL)
    ran = spawned(*words, command=[sys.executable, "-X", "importtime", *COMMAND[1:]])
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in ran.err.splitlines()}
    assert ran.status == 0 and "opticlear_backend" in imported
    assert not imported & unneeded


def test_version_doctor_and_rules():
    assert opticlear("--version") == (0, f"opticlear {__version__}\n", "")
    findings = json.loads(opticlear("doctor", "--json").out)
    assert findings["ok"] and findings["device"] in ("cpu", "cuda") and findings["packages"]["klayout"]
    assert opticlear("doctor").out.endswith("Ready.\n")
    siepic, ebeam = json.loads(opticlear("rules", "--json").out)["rule_sets"]
    assert (siepic["name"], siepic["pin_layer"], ebeam["layers"][1]["width"]) == ("siepic", "1/10", 120)
    assert "SiN 4/0: width 120 nm" in opticlear("rules", "ebeam").out
