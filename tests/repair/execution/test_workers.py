"""Worker processes on this machine: they change nothing, and never outlive the run."""

import os
import subprocess
import sys
import time
from pathlib import Path

import klayout.db as db
import psutil
import pytest
from chips import RULES
from layouts import free_form, raw_violations
from opticlear_backend.options import Options
from opticlear_backend.repair.execution import dispatch, local
from opticlear_backend.repair.loop import repair

WINDOWS = 12


@pytest.fixture(scope="module")
def devices():
    return sum((free_form(k, 350).moved(9000 * k, 0) for k in range(WINDOWS)), db.Region()).merged()


def outline(source, jobs, **more):
    return sorted(map(str, repair(source, source, RULES, Options(jobs=jobs), **more).region.each()))


@pytest.fixture(scope="module")
def alone(devices):
    result = outline(devices, 1)
    assert raw_violations(db.Region([db.Polygon.from_s(text.partition(" ")[0]) for text in result])) == 0
    return result


@pytest.fixture
def answers(monkeypatch):
    """What workers return. They start as soon as one window is done."""
    seen, solve = [], local.Worker.solve

    def spy(*job):
        seen.append(patch := solve(*job))
        return patch

    monkeypatch.setattr(local, "MARKERS_PER_WORKER", 1)
    monkeypatch.setattr(local.Worker, "solve", spy)
    return seen


def workers_of(pid):
    children = [child for child in psutil.Process(pid).children() if child.status() != psutil.STATUS_ZOMBIE]
    return [child for child in children if local.__name__ in " ".join(child.cmdline())]


def test_workers_give_the_same_result_and_end_with_the_run(devices, alone, answers):
    counts = []
    assert outline(devices, 3, progress=lambda *_: counts.append(len(workers_of(os.getpid())))) == alone
    assert answers and None not in answers and max(counts) <= 2
    assert not workers_of(os.getpid())


def test_a_short_run_and_a_single_job_start_no_worker(devices, alone, answers, monkeypatch):
    assert outline(devices, 1) == alone
    monkeypatch.setattr(local, "MARKERS_PER_WORKER", 10**6)
    assert outline(devices, 2) == alone and not answers


def test_the_window_of_a_killed_worker_is_solved_all_the_same(devices, alone, answers, monkeypatch):
    solve = local.Worker.solve

    def killed(*job):
        for worker in workers_of(os.getpid()):
            worker.kill()
        return solve(*job)

    monkeypatch.setattr(local.Worker, "solve", killed)
    assert outline(devices, 2) == alone and answers == [None]


@pytest.mark.parametrize("executable", ["", "klayout", "python-that-is-missing"])
def test_without_a_python_to_start_the_threads_do_it_all(devices, alone, answers, monkeypatch, executable):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda words, **more: started.append(words[0]) or popen(words))
    monkeypatch.setattr(sys, "executable", executable)
    assert outline(devices, 2) == alone and answers == [None]
    assert set(started) <= {"python-that-is-missing"}


def test_an_error_in_a_window_reaches_the_caller(devices, answers, monkeypatch):
    solve = dispatch.solve

    def failing(*job):
        if answers:
            raise MemoryError
        return solve(*job)

    monkeypatch.setattr(local, "_SERVE", "raise MemoryError")
    monkeypatch.setattr(dispatch, "solve", failing)
    with pytest.raises(MemoryError):
        outline(devices, 2)


SCRIPT = """
import klayout.db as db, time
from layouts import free_form
from opticlear_backend import Rules, legalize
from opticlear_backend.repair.execution import local

with open("starts", "a") as starts:
    starts.write("x")
solve, local.MARKERS_PER_WORKER = local.Worker.solve, 1

def pausing(*job):
    print(solve(*job) is not None, flush=True)
    time.sleep(600)

local.Worker.solve = pausing
devices = sum((free_form(k, 350).moved(9000 * k, 0) for k in range(12)), db.Region())
legalize(devices, Rules(70, 70), dbu=0.001, jobs=2)
"""


def test_a_worker_runs_nothing_of_the_users_and_ends_if_the_run_is_killed(tmp_path):
    (tmp_path / "scripts").mkdir()
    (tmp_path / "scripts" / "unguarded.py").write_text(SCRIPT)
    (tmp_path / "pickle.py").write_text("raise SystemExit")
    folders = Path(local.__file__).parents[3], Path(__file__).parents[2]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, folders))}
    command = [sys.executable, "scripts/unguarded.py"]
    with subprocess.Popen(command, cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True) as run:
        try:
            assert run.stdout.readline() == "True\n"
            (worker,) = workers_of(run.pid)
        finally:
            run.kill()
    for _ in range(600):
        try:
            if worker.status() == psutil.STATUS_ZOMBIE:
                break
        except psutil.NoSuchProcess:
            break
        time.sleep(0.1)
    else:
        pytest.fail("The worker outlived its run.")
    assert (tmp_path / "starts").read_text() == "x"
