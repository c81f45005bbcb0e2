"""Resuming after an interruption, and solving on a real Dask cluster on the loopback interface."""

import json
import socket
import subprocess
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import klayout.db as db
import pytest
from chips import RULES, Chip
from layouts import free_form, raw_violations
from opticlear_backend import Rules
from opticlear_backend.chip.fields import plan
from opticlear_backend.errors import InputError
from opticlear_backend.io.fracture import writable
from opticlear_backend.options import Options
from opticlear_backend.repair.execution import checkpoint, cluster, dispatch
from opticlear_backend.repair.loop import repair


@pytest.fixture(scope="module")
def devices():
    """Ten windows that all differ."""
    return sum((free_form(seed, 350).moved(9000 * seed, 0) for seed in range(10)), db.Region()).merged()


def outline(source, options, rules=RULES, **more):
    return sorted(map(str, repair(source, source, rules, options, **more).region.each()))


@pytest.fixture(scope="module")
def local(devices):
    result = repair(devices, devices, RULES, Options(jobs=1)).region
    assert raw_violations(devices) > 0 and raw_violations(result) == 0 < result.area()
    return sorted(map(str, result.each()))


@pytest.fixture
def solved(monkeypatch):
    seen, solve = [], dispatch.solve
    monkeypatch.setattr(dispatch, "solve", lambda *job: seen.append(job[0]) or solve(*job))
    return seen


@pytest.fixture
def interrupted(devices, tmp_path, monkeypatch):
    """The options of a run that was interrupted after six windows."""

    def interrupt(stage, done, total):
        if done == 6:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "GRACE", 0)
    options = Options(jobs=1, checkpoint=str(tmp_path / "out.resume"))
    with pytest.raises(KeyboardInterrupt):
        outline(devices, options, progress=interrupt)
    assert len(list((tmp_path / "out.resume").iterdir())) == 6
    return options


def first_tries(solved):
    return sum(window.effort == 0 for window in solved)


def test_a_resumed_run_solves_only_what_is_missing_or_damaged(devices, local, interrupted, solved, tmp_path):
    flipped, cut = sorted((tmp_path / "out.resume").iterdir())[:2]
    flipped.write_bytes(flipped.read_bytes()[:-1] + b"\x01")
    cut.write_bytes(cut.read_bytes()[:20])
    assert outline(devices, replace(interrupted, jobs=2)) == local
    assert first_tries(solved) == 10 - 6 + 2


def test_other_rules_or_other_code_take_nothing_from_a_checkpoint(devices, interrupted, solved, monkeypatch):
    outline(devices, interrupted, Rules(70, 70, 79).on_grid(0.001))
    assert first_tries(solved) == 10
    monkeypatch.setattr(checkpoint, "code_version", lambda: "next")
    outline(devices, interrupted)
    assert first_tries(solved) == 20


def test_discarding_a_checkpoint_spares_other_files(interrupted, tmp_path):
    notes = tmp_path / "out.resume" / "notes.txt"
    notes.write_text("mine")
    checkpoint.discard(interrupted.checkpoint)
    assert list(notes.parent.iterdir()) == [notes]
    notes.unlink()
    checkpoint.discard(interrupted.checkpoint)
    assert not notes.parent.exists()


def test_a_short_run_leaves_no_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "GRACE", 3600)
    outline(free_form(0, 350), Options(checkpoint=str(tmp_path / "out.resume")))
    assert not list(tmp_path.iterdir())


def test_a_file_in_the_checkpoints_place_is_refused(devices, tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(InputError, match="is a file. Name a folder"):
        outline(devices, Options(checkpoint=str(tmp_path / "taken")))


@pytest.fixture
def dask(tmp_path):
    """Starts `dask` commands that listen on loopback alone, and ends them after the test."""
    pytest.importorskip("distributed")
    started = []

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        started.append(
            subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def start_scheduler(dask, tmp_path):
    file = tmp_path / "scheduler.json"
    process = dask("scheduler", "--port", "0", "--scheduler-file", str(file))
    for _ in range(1200):
        try:
            return process, json.loads(file.read_text())["address"]
        except (OSError, ValueError):
            assert process.poll() is None
            time.sleep(0.1)
    raise TimeoutError("The scheduler did not start.")


def test_a_cluster_gives_the_local_result_though_a_worker_is_killed(
    devices, local, dask, solved, tmp_path, monkeypatch
):
    from distributed import Client

    scheduler, address = start_scheduler(dask, tmp_path)
    options = Options(scheduler=address)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="has no workers. Start some"):
        patch.setattr(cluster, "WORKER_SECONDS", 0.2)
        outline(devices, options)

    workers = {
        name: dask("worker", address, "--name", name, "--nthreads", "1", "--no-nanny") for name in "ab"
    }
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        names = {address: worker["name"] for address, worker in client.scheduler_info()["workers"].items()}
        killed = []

        def kill_a_busy_worker(stage, done, total):
            busy = [names[address] for address, tasks in client.processing().items() if tasks]
            if done and busy and not killed:
                killed.append(busy[0])
                workers[busy[0]].kill()

        assert outline(devices, options, progress=kill_a_busy_worker) == local
        assert killed and len(client.nthreads()) == 1 and not solved

    with monkeypatch.context() as patch:
        patch.setattr(plan, "MIN_VERTICES", 100)
        patch.setattr(plan, "SIDES", (60, 60))
        results, stages = [], set()
        for where in (options, Options(jobs=1)):
            c = Chip()
            c.draw(c.top, *writable(free_form(1, 2500, feature=130, pitch=20)))
            c.legalize(options=where, progress=lambda stage, *_: stages.add(stage))
            results.append((sorted(c.result.each()), bool(solved)))
        assert "repair fields" in stages and results[0][0] == results[1][0] and c.violations == 0
        assert [here for _, here in results] == [False, True]

    with monkeypatch.context() as patch, pytest.raises(InputError, match="another version of OptiClear"):
        patch.setattr(cluster, "source_version", lambda: "older")
        outline(devices, options)

    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    with pytest.raises(InputError, match="was lost.*resumes"):
        outline(devices, options, progress=lambda stage, done, total: done and scheduler.kill())


def test_a_scheduler_that_does_not_answer_is_named(devices, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held but not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler answers at '{address}'"):
            outline(devices, Options(scheduler=address))


def test_without_dask_the_extra_is_named(devices, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"needs Dask.*\[dask\]"):
        outline(devices, Options(scheduler="tcp://127.0.0.1:0"))


@pytest.mark.parametrize(("stage", "message"), [("connect", "No Dask scheduler"), ("wait", "has no workers")])
def test_a_time_out_of_python_3_10_is_explained_too(monkeypatch, stage, message):
    class Late(Exception):
        pass

    class Client:
        def __init__(self, address, **more):
            if stage == "connect":
                raise Late

        def wait_for_workers(self, count=0, timeout=0):
            raise Late

        close = wait_for_workers

    monkeypatch.setattr(cluster, "asyncio", SimpleNamespace(TimeoutError=Late))
    monkeypatch.setitem(sys.modules, "distributed", SimpleNamespace(Client=Client))
    with pytest.raises(InputError, match=message):
        cluster.Cluster("a mock")
