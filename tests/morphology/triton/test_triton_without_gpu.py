"""What can be shown about the Triton kernels on any machine.

Triton chooses between its compiler and its interpreter when it is imported, so each gets its own process.
"""

import importlib.util
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(importlib.util.find_spec("triton") is None, reason="needs Triton")
HERE = Path(__file__).parent


def python(*arguments, interpret):
    environment = {**os.environ, "TRITON_INTERPRET": str(int(interpret))}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_kernels_equal_the_cpu_in_the_interpreter():
    tests = HERE / "test_triton_kernels.py"
    report = python("-m", "pytest", "-q", "-p", "no:cacheprovider", "--tb=short", tests, interpret=True)
    assert int(re.search(r"(\d+) passed", report)[1]) >= 18


def test_every_kernel_compiles_once_for_all_sizes_on_each_architecture():
    binaries = [json.loads(line) for line in python(HERE / "compile_ahead.py", interpret=False).splitlines()]
    kernels = ("select", "scatter", "gather", "row_distance", "within_disc", "peel")
    built = {(entry["kernel"], entry["capability"]) for entry in binaries if entry["binary"]}
    assert built == {(kernel, capability) for kernel in kernels for capability in (80, 86, 90)}
    assert all(entry["binary"] and entry["cache_keys"] == 1 for entry in binaries)
    # Shared memory would mean that the compiler had to shuffle a tile between threads to coalesce a load.
    assert not any(entry["shared_memory"] for entry in binaries)
