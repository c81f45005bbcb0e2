"""Settings for every test."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import forked_klayout
import pytest
from hypothesis import settings

# Property tests are seeded, and a cold Numba cache must not count as a slow example.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Idle BLAS threads spin, which starves the tests that run beside them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# What is read from decks stays out of the user's own cache.
_CACHE = tempfile.TemporaryDirectory(prefix="opticlear-tests-")
os.environ["XDG_CACHE_HOME"] = _CACHE.name

# Child processes run this checkout's code, whether or not it is installed.
_SOURCE = str(Path(__file__).parents[1] / "python")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, (_SOURCE, os.environ.get("PYTHONPATH"))))


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    """Run the test in an empty folder."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def fork_server():
    """The path of a program that runs decks as KLayout does, or None where there can be none."""
    if sys.platform != "linux" or not shutil.which("klayout"):
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        script, program, address = (Path(folder, name) for name in ("server.rb", "klayout", "socket"))
        script.write_text(forked_klayout.SERVER)
        words = sys.executable, "-S", forked_klayout.__file__, str(address)
        program.write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
        program.chmod(0o700)
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        command = ["klayout", "-b", "-r", script]
        with subprocess.Popen(command, env=environment | {"FORK_SOCKET": str(address)}, **pipes) as server:
            assert server.stdout.readline() == b"ready\n"
            yield str(program)


@pytest.fixture
def quick_decks(fork_server, monkeypatch):
    """Decks run without the seconds that KLayout takes to start."""
    if fork_server:
        monkeypatch.setenv("OPTICLEAR_KLAYOUT", fork_server)
