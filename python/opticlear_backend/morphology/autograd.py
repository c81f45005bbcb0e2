"""Gray-level morphology as a torch autograd function, on the kernels of either device."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

import torch
from torch.autograd.function import once_differentiable

from .cpu import gray
from .element import Element

T = TypeVar("T")

_WORK_FOR_THREADS = 2_000_000  # pixels times chords; less is done before another thread has started


class Kernels(Protocol):
    """Tensors are contiguous and indexed [plane, y, x], in float32 or float64."""

    def select(
        self, image: torch.Tensor, element: Element, weights: torch.Tensor | None, largest: bool
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The smallest or largest of `image[p + offset] + weight` for each pixel p, and the winning index."""

    def route(self, gradient: torch.Tensor, winners: torch.Tensor, element: Element) -> torch.Tensor:
        """The sum, for each pixel, of the gradient wherever it won."""


class NumbaKernels:
    """The `Kernels` for the CPU, on as many threads as torch uses. Their number never changes a result."""

    def select(
        self, image: torch.Tensor, element: Element, weights: torch.Tensor | None, largest: bool
    ) -> tuple[torch.Tensor, torch.Tensor]:
        out, winners = torch.empty_like(image), torch.empty_like(image, dtype=torch.int32)
        source, results = image.detach().numpy(), (out.numpy(), winners.numpy())

        def work(tiles: gray.Tiles) -> None:
            if weights is None:
                gray.select_flat(source, element, largest, tiles, *results)
            else:
                gray.select_weighted(
                    source, element.offsets, weights.detach().numpy(), largest, tiles, *results
                )

        threads = _threads(image.numel() * len(element.chords if weights is None else element.offsets))
        tiles = gray.cut(image.shape, threads)
        _each(work, [tiles[part::threads].copy() for part in range(threads)])
        return out, winners

    def route(self, gradient: torch.Tensor, winners: torch.Tensor, element: Element) -> torch.Tensor:
        out = torch.zeros_like(gradient)
        values, won, sums = gradient.numpy(), winners.numpy(), out.numpy()
        planes = len(out)
        threads = max(1, min(planes, _threads(8 * out.numel())))
        parts = [slice(planes * part // threads, planes * (part + 1) // threads) for part in range(threads)]
        _each(lambda part: gray.route_to_winners(values[part], won[part], element.offsets, sums[part]), parts)
        return out


def erode(
    image: torch.Tensor, element: Element, weights: torch.Tensor | None, kernels: Kernels
) -> torch.Tensor:
    """The smallest of `image[p + offset] - weight`. There is one weight for each of the element's offsets."""
    return _Select.apply(image, None if weights is None else -weights, element, False, kernels)


def dilate(
    image: torch.Tensor, element: Element, weights: torch.Tensor | None, kernels: Kernels
) -> torch.Tensor:
    """The largest of `image[p - offset] + weight`."""
    return _Select.apply(
        image, None if weights is None else weights.flip(0), element.reflected, True, kernels
    )


class _Select(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        image: torch.Tensor,
        weights: torch.Tensor | None,
        element: Element,
        largest: bool,
        kernels: Kernels,
    ) -> torch.Tensor:
        out, winners = kernels.select(image.contiguous(), element, weights, largest)
        ctx.save_for_backward(winners)
        ctx.element, ctx.kernels = element, kernels
        return out

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        (winners,) = ctx.saved_tensors
        gradient = gradient.detach().contiguous()
        by_image = by_weights = None
        if ctx.needs_input_grad[0]:
            by_image = ctx.kernels.route(gradient, winners, ctx.element)
        if ctx.needs_input_grad[1]:
            # One weight can win at millions of pixels, which is too many to add in single precision.
            sums = gradient.new_zeros(len(ctx.element.offsets) + 1, dtype=torch.float64)
            by_weights = sums.index_add_(0, winners.view(-1) + 1, gradient.view(-1).double())[1:].to(
                gradient.dtype
            )
        return by_image, by_weights, None, None, None


def _threads(work: int) -> int:
    return max(1, min(torch.get_num_threads(), work // _WORK_FOR_THREADS))


def _each(work: Callable[[T], None], parts: Sequence[T]) -> None:
    if len(parts) == 1:
        work(parts[0])
        return
    with ThreadPoolExecutor(len(parts)) as pool:
        list(pool.map(work, parts))
