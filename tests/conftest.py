"""Settings for every test."""

import os
import tempfile
from pathlib import Path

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
