"""Choosing a device, on stand-ins for machines with and without a GPU."""

import importlib.util
import subprocess
import sys

import numpy as np
import pytest
import torch
from opticlear_backend.engines.diff.engine import legalize_mask
from opticlear_backend.engines.draft import run_packed
from opticlear_backend.errors import InputError
from opticlear_backend.morphology import device
from opticlear_backend.morphology.bits import Bits
from opticlear_backend.options import Device, Engine, Options
from references import blobs

needs_triton = pytest.mark.skipif(importlib.util.find_spec("triton") is None, reason="needs Triton")


@pytest.fixture(autouse=True)
def fresh_machine(monkeypatch):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    monkeypatch.setattr(device, "_obstacle", device._obstacle.__wrapped__)


@pytest.fixture
def driver(monkeypatch):
    monkeypatch.setattr(device, "_has_driver", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda: "Stand-in")


@pytest.fixture
def working_gpu(monkeypatch):
    monkeypatch.setattr(device, "_obstacle", lambda: None)


def assert_refused(reason):
    assert device.resolve(Device.AUTO) is Device.CPU
    assert device.describe()[0] == "cpu"
    assert reason in device.describe()[1]
    with pytest.raises(InputError, match=f"{reason}.*--device cpu"):
        device.resolve(Device.CUDA)


def test_without_a_driver(monkeypatch):
    monkeypatch.setattr(device, "_has_driver", lambda: False)
    assert_refused("No NVIDIA driver")


@pytest.mark.parametrize(
    ("platform", "absent", "reason"),
    [
        ("win32", "triton", "only published for Linux"),
        ("linux", "triton", "Triton is not installed"),
        ("linux", "torch", "PyTorch is not installed"),
    ],
)
def test_with_a_package_missing(driver, monkeypatch, platform, absent, reason):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        patch.setattr(importlib.util, "find_spec", lambda name: None if name == absent else object())
        assert_refused(reason)


@needs_triton
def test_with_a_gpu_that_cannot_be_used(driver, monkeypatch):
    from opticlear_backend.morphology.triton import gray as triton_gray

    def no_compiler():
        raise RuntimeError("Failed to find C compiler")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert_refused("sees no GPU")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda: (7, 5))
    assert_refused("Stand-in is older")
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda: (8, 6))
    monkeypatch.setattr(triton_gray, "try_out", no_compiler)
    assert_refused("C compiler")

    monkeypatch.setattr(triton_gray, "try_out", lambda: None)
    assert [device.resolve(choice).value for choice in Device] == ["cuda", "cpu", "cuda"]
    assert device.describe() == ("cuda", "The Triton kernels run on Stand-in.")


@pytest.mark.parametrize("engine", Engine)
def test_auto_looks_for_a_gpu_only_for_a_large_mask(engine, monkeypatch):
    asked = []
    monkeypatch.setattr(device, "_obstacle", lambda: asked.append(engine) or "There is none.")
    mask, options = Bits.pack(np.pad([[True]], 20)), Options(engine=engine)
    run_packed(mask, 9, 9, options)
    assert not asked
    monkeypatch.setitem(device._GPU_PIXELS, engine, 41 * 41)
    run_packed(mask, 9, 9, options)
    assert asked
    assert device.for_mask(Options(device=Device.CUDA), 1).device is Device.CUDA


def failing(error):
    def on_gpu(*arguments):
        raise error

    return on_gpu


@pytest.mark.parametrize(
    "error", [torch.cuda.OutOfMemoryError("full"), RuntimeError("CUDA error: out of memory")]
)
def test_running_out_of_memory_falls_back_or_says_so(working_gpu, error):
    with pytest.warns(UserWarning, match="on the CPU"):
        assert device.on_either(Device.AUTO, lambda: "cpu", failing(error)) == "cpu"
    with pytest.raises(InputError, match="out of memory.*--device cpu"):
        device.on_either(Device.CUDA, lambda: "cpu", failing(error))


def test_other_faults_on_the_gpu_are_not_hidden(working_gpu):
    with pytest.raises(RuntimeError, match="illegal address"):
        device.on_either(Device.AUTO, lambda: "cpu", failing(RuntimeError("illegal address")))


@needs_triton
def test_d_after_a_fallback_equals_d_on_the_cpu(working_gpu, monkeypatch):
    monkeypatch.setattr(
        "opticlear_backend.engines.diff.gpu.TorchDescent", failing(torch.cuda.OutOfMemoryError())
    )
    source = blobs(0, (60, 60), 3)
    with pytest.warns(UserWarning, match="out of memory"):
        result = legalize_mask(source, 9, 9, Options())
    assert np.array_equal(result.mask, legalize_mask(source, 9, 9, Options(device=Device.CPU)).mask)


@pytest.mark.skipif(device._has_driver(), reason="needs a machine without an NVIDIA driver")
def test_both_engines_run_without_importing_torch():
    code = """
import sys, numpy
from opticlear_backend.engines.draft import run_packed
from opticlear_backend.morphology.bits import Bits
from opticlear_backend.options import Engine, Options
for engine in Engine:
    assert not run_packed(Bits.pack(numpy.pad([[True]], 20)), 9, 9, Options(engine=engine))[0].count()
print(sorted({"torch", "triton", "scipy.ndimage"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.stdout == "[]\n", done.stderr
