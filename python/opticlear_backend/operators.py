"""Differentiable erosion, dilation, opening and closing for PyTorch.

    >>> import torch
    >>> from opticlear_backend.operators import disc, opening
    >>> image = torch.tensor([[0.0, 5.0, 1.0, 2.0, 3.0]], requires_grad=True)
    >>> opened = opening(image, disc(3))
    >>> opened.tolist()
    [[0.0, 1.0, 1.0, 2.0, 2.0]]
    >>> opened.sum().backward()
    >>> image.grad.tolist()
    [[1.0, 0.0, 2.0, 2.0, 0.0]]

Each operator takes:

    image      A floating-point tensor [..., y, x]. Leading axes are a batch.
    footprint  The structuring element: a 2D tensor or array whose nonzero cells are the active offsets,
               counted from the cell (rows // 2, columns // 2).
    weights    For a grayscale element, its heights, in the footprint's shape. They get gradients too.

Pixels outside the image take no part. Of equal pixels the first in raster order wins, and gets the whole
gradient. NaN spreads. The forward pass keeps only one winning index for each pixel. Tensors on a CUDA GPU
run on Triton kernels, and all others on Numba kernels on the CPU.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "OptiClear's differentiable operators need PyTorch, which is optional. Run: pip install torch",
        name="torch",
    ) from error

from .errors import InputError
from .morphology import autograd
from .morphology.device import resolve
from .morphology.element import Element, disc_footprint
from .options import Device

__all__ = ["closing", "dilation", "disc", "erosion", "opening"]

_Footprint = torch.Tensor | ArrayLike


def disc(diameter: float) -> torch.Tensor:
    """The footprint of the offsets with dx² + dy² ≤ (diameter / 2)², in pixels."""
    if not isinstance(diameter, Real) or not 0 < diameter < math.inf:
        raise InputError(f"The disc's diameter is {diameter!r}. Give a positive number of pixels.")
    return torch.from_numpy(disc_footprint(diameter))


def erosion(image: torch.Tensor, footprint: _Footprint, weights: torch.Tensor | None = None) -> torch.Tensor:
    """At each pixel p, the smallest of `image[p + offset] - weights[offset]`."""
    return _apply(image, footprint, weights, autograd.erode)


def dilation(image: torch.Tensor, footprint: _Footprint, weights: torch.Tensor | None = None) -> torch.Tensor:
    """At each pixel p, the largest of `image[p - offset] + weights[offset]`."""
    return _apply(image, footprint, weights, autograd.dilate)


def opening(image: torch.Tensor, footprint: _Footprint, weights: torch.Tensor | None = None) -> torch.Tensor:
    """The dilation of the erosion, which removes peaks that the element does not fit."""
    return _apply(image, footprint, weights, autograd.erode, autograd.dilate)


def closing(image: torch.Tensor, footprint: _Footprint, weights: torch.Tensor | None = None) -> torch.Tensor:
    """The erosion of the dilation, which fills valleys that the element does not fit."""
    return _apply(image, footprint, weights, autograd.dilate, autograd.erode)


def _apply(
    image: torch.Tensor,
    footprint: _Footprint,
    weights: torch.Tensor | None,
    *steps: Callable[..., torch.Tensor],
) -> torch.Tensor:
    if not isinstance(image, torch.Tensor):
        raise InputError(
            f"The image is of type {type(image).__name__}. Give a tensor: torch.as_tensor(image)."
        )
    if not image.is_floating_point():
        raise InputError(f"The image holds {image.dtype}. Give floating-point values: image.float().")
    if image.ndim < 2:
        raise InputError(
            f"The image has the shape {tuple(image.shape)}. Give at least two axes, [..., y, x]."
        )
    active = _active(footprint)
    kernels, device = _kernels(image.device)
    dtype = torch.float64 if image.dtype == torch.float64 else torch.float32
    if weights is not None:
        if not isinstance(weights, torch.Tensor) or weights.shape != active.shape:
            raise InputError(
                f"The weights do not fit the footprint. Give a tensor of the shape {active.shape}."
            )
        weights = weights.to(device).to(dtype).reshape(-1)[torch.from_numpy(np.flatnonzero(active))]

    element = _element(active.tobytes(), active.shape)
    result = image.to(device).to(dtype).reshape(math.prod(image.shape[:-2]), *image.shape[-2:])
    for step in steps:
        result = step(result, element, weights, kernels)
    return result.reshape(image.shape).to(image.dtype).to(image.device)


def _active(footprint: _Footprint) -> np.ndarray:
    try:
        active = (
            np.asarray((footprint != 0).cpu() if isinstance(footprint, torch.Tensor) else footprint, float)
            != 0
        )
    except (TypeError, ValueError):
        active = np.zeros(0, bool)
    if active.ndim != 2 or not active.any():
        raise InputError("The footprint is unusable. Give a 2D array with a nonzero cell, such as disc(15).")
    return active


@lru_cache(maxsize=32)
def _element(cells: bytes, shape: tuple[int, ...]) -> Element:
    return Element.of(np.frombuffer(cells, bool).reshape(shape))


def _kernels(device: torch.device) -> tuple[autograd.Kernels, torch.device]:
    """The kernels for tensors on `device`, and the device that they work on."""
    if device.type == "cuda" and resolve(Device.AUTO) is Device.CUDA:
        from .morphology.triton.gray import TritonKernels

        return TritonKernels(), device
    return autograd.NumbaKernels(), torch.device("cpu")
