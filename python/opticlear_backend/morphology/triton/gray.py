"""The gray-level `Kernels` on Triton."""

import torch

from ..element import Element, disc
from . import kernels
from .launch import launch, tables


class TritonKernels:
    """With `deterministic`, or torch's own switch for that, the backward pass adds in a fixed order."""

    def __init__(self, deterministic: bool = False) -> None:
        self._deterministic = deterministic

    def select(
        self, image: torch.Tensor, element: Element, weights: torch.Tensor | None, largest: bool
    ) -> tuple[torch.Tensor, torch.Tensor]:
        _, chords = tables(element, image.device)
        out, winners = torch.empty_like(image), torch.empty_like(image, dtype=torch.int32)
        arguments = chords, image if weights is None else weights, out, winners, len(chords), element.radius
        launch(kernels.select, image, *arguments, LARGEST=largest, WEIGHTED=weights is not None)
        return out, winners

    def route(self, gradient: torch.Tensor, winners: torch.Tensor, element: Element) -> torch.Tensor:
        offsets, chords = tables(element, gradient.device)
        out = torch.zeros_like(gradient)
        if self._deterministic or torch.are_deterministic_algorithms_enabled():
            launch(kernels.gather, gradient, winners, chords, out, len(chords))
        else:
            launch(kernels.scatter, gradient, winners, offsets, out)
        return out


def try_out(device: str = "cuda") -> None:
    """Compile and run one kernel, so that a broken installation shows before any real work."""
    image = torch.tensor([[[0.0, 1.0, 0.0, 0.0]]], device=device)
    if TritonKernels().select(image, disc(2), None, True)[0].tolist() != [[[1, 1, 1, 0]]]:
        raise RuntimeError("a trial dilation gave a wrong result")
