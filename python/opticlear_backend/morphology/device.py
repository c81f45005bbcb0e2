"""Which device the engines run on. Without an NVIDIA driver, nothing here imports torch."""

import ctypes
import importlib.util
import os
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

from ..errors import InputError
from ..options import Device, Engine, Options
from .backend import Backend

T = TypeVar("T")

_INSTALL = 'Run pip install ".[gpu]" in OptiClear\'s folder, with a CUDA build of PyTorch'
_OLDEST = (8, 0)  # the compute capability from which Triton supports NVIDIA's GPUs
# On a smaller mask, the CPU is done in about the two seconds that importing torch takes.
_GPU_PIXELS = {Engine.RULE: 2**26, Engine.DIFF: 2**23}


def for_mask(options: Options, pixels: int) -> Options:
    """The options for one mask. `auto` stays on the CPU unless the mask is large enough to pay for a GPU."""
    is_small = options.device is Device.AUTO and pixels < _GPU_PIXELS[options.engine]
    return replace(options, device=Device.CPU) if is_small else options


def resolve(device: Device) -> Device:
    """The device that a request comes to: `CPU` or `CUDA`."""
    if device is Device.CPU or (device is Device.CUDA and interpreted() and not _missing()):
        return device
    obstacle = _obstacle()
    if obstacle and device is Device.CUDA:
        raise InputError(f"The device 'cuda' cannot be used. {obstacle} To run on the CPU, use --device cpu.")
    return Device.CPU if obstacle else Device.CUDA


def interpreted() -> bool:
    """Whether Triton is set to run kernels in its interpreter, on the CPU. `cuda` then needs no GPU."""
    return os.environ.get("TRITON_INTERPRET") == "1"


def describe() -> tuple[str, str]:
    """The device that `auto` picks for a large mask, and why."""
    if obstacle := _obstacle():
        return Device.CPU.value, obstacle
    import torch

    return Device.CUDA.value, f"The Triton kernels run on {torch.cuda.get_device_name()}."


def on_either(device: Device, on_cpu: Callable[[], T], on_gpu: Callable[[str], T]) -> T:
    """Call `on_cpu()`, or `on_gpu` with the name of a torch device.

    If the GPU's memory runs out, `auto` starts again on the CPU, and `cuda` says so.
    """
    if resolve(device) is Device.CPU:
        return on_cpu()
    import torch

    try:
        return on_gpu("cpu" if interpreted() else "cuda")
    except RuntimeError as error:
        # Only torch's allocator raises the special type. The driver and Triton raise plain errors.
        if not isinstance(error, torch.cuda.OutOfMemoryError) and "out of memory" not in str(error):
            raise
    torch.cuda.empty_cache()  # out here, the traceback no longer holds the tensors
    if device is Device.CUDA:
        raise InputError(
            "The GPU ran out of memory. Use --device cpu, or --device auto to fall back by itself, "
            "or a larger --pixel, or fewer --jobs."
        )
    warnings.warn("The GPU ran out of memory, so this mask is legalized on the CPU.", stacklevel=2)
    return on_cpu()


def on_device(options: Options, work: Callable[[Backend[Any]], T]) -> T:
    """Call `work` with the binary back end of the chosen device."""

    def on_cpu() -> T:
        from .cpu.binary import Cpu

        return work(Cpu(options.workers))

    def on_gpu(device: str) -> T:
        from .triton.binary import Gpu

        return work(Gpu(device))

    return on_either(options.device, on_cpu, on_gpu)


@cache
def _obstacle() -> str | None:
    """What keeps the Triton kernels from running on a GPU here, as sentences with the remedy."""
    if not _has_driver():
        return "No NVIDIA driver was found."
    if missing := _missing():
        return missing
    try:
        import torch

        if not torch.cuda.is_available():
            return f"PyTorch {torch.__version__} sees no GPU. {_INSTALL} that suits the driver."
        if torch.cuda.get_device_capability() < _OLDEST:
            return f"{torch.cuda.get_device_name()} is older than compute capability 8.0, which Triton needs."
        from .triton.gray import try_out

        try_out()
    except (
        Exception
    ) as error:  # a broken installation fails in many ways, such as Triton finding no C compiler
        return f"The GPU kernels failed to start ({type(error).__name__}: {str(error).strip()[:300]})."
    return None


def _missing() -> str | None:
    if importlib.util.find_spec("triton") is None and sys.platform != "linux":
        return "The GPU kernels need Triton, which is only published for Linux."
    for module, name in (("torch", "PyTorch"), ("triton", "Triton")):
        if importlib.util.find_spec(module) is None:
            return f"{name} is not installed. {_INSTALL}."
    return None


def _has_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True
