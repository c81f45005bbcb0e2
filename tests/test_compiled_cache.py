"""Compiled code follows its sources, and survives whatever happens to its cache."""

import importlib
import os
import subprocess
import sys
import tempfile

import numba
import pytest
from opticlear_backend import compiled

SOURCES = {
    "__init__": "",
    "other": "",
    "base": "STEP = 1\n",
    "constants": "from . import (\n    other,\n    base,\n)\nSTEP = base.STEP\n",
    "loop": "from opticlear_backend.compiled import kernel\nfrom .constants import STEP\n"
    "@kernel\ndef advance(x):\n    return x + STEP\n",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "sample").mkdir()
    for name, text in SOURCES.items():
        (tmp_path / "sample" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return tmp_path / "sample"


def run():
    """What a new process would compute, and whether it would find the code in the cache."""
    compiled._module.cache_clear()
    compiled._digest.cache_clear()
    try:
        advance = importlib.import_module("sample.loop").advance
        return advance(10), bool(advance.stats.cache_hits)
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "sample"]:
            del sys.modules[name]


def test_a_constant_two_imports_away_is_not_kept_stale(package):
    assert [run(), run()] == [(11, False), (11, True)]
    (package / "base.py").write_text("STEP = 2\n")
    assert run() == (12, False)


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
def test_a_damaged_cache_heals(package, suffix):
    run()
    (file,) = package.glob(f"__pycache__/*.{suffix}")
    whole = file.read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], whole[:200] + bytes(99) + whole[299:]):
        file.write_bytes(damaged)
        assert [run(), run()] == [(11, False), (11, True)]


def test_a_full_disk_costs_only_the_cache(package, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert [run(), run()] == [(11, False), (11, False)]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_a_read_only_install_without_a_home(package, tmp_path, monkeypatch):
    (package / "__pycache__").touch()  # no folder can be made in a file, even by root
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(package / "__pycache__"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert [run(), run()] == [(11, False), (11, True)]
    assert numba.config.CACHE_DIR == ""
    (folder,) = tmp_path.glob("opticlear-cache-*")
    folder.chmod(0o777)  # anybody could have put code there
    assert run() == (11, False)
    monkeypatch.setattr(tempfile, "tempdir", str(package / "__pycache__"))
    assert run() == (11, False)


def test_a_new_caller_can_be_compiled_on_cached_code(package):
    run()
    (package / "caller.py").write_text(
        "from opticlear_backend.compiled import kernel\nfrom .loop import advance\n"
        "@kernel\ndef twice(x):\n    return advance(advance(x))\n"
    )
    caller = importlib.import_module("sample.caller")
    assert caller.twice(10) == 12 and caller.advance.stats.cache_hits
    assert run() == (11, True)


def test_cached_code_allocates_and_frees_without_the_compiler(package):
    (package / "ramp.py").write_text(
        "import numpy as np\nfrom opticlear_backend.compiled import kernel\n"
        "@kernel\ndef ramp(count):\n    return np.zeros(count) + np.arange(count)\n"
    )
    script = (
        "from sample.ramp import ramp; from numba import njit; first = ramp(4).tolist()\n"
        "print(first, len(ramp.stats.cache_hits), njit(lambda: ramp(5).sum())(), ramp(3).tolist())"
    )
    for hits in (0, 1):
        ran = subprocess.run(
            [sys.executable, "-c", script], cwd=package.parent, capture_output=True, text=True
        )
        assert ran.stdout.strip() == f"[0.0, 1.0, 2.0, 3.0] {hits} 10.0 [0.0, 1.0, 2.0]", ran.stderr
