"""Launching a Triton kernel over the tiles of an image, with a tile shape tuned on the GPU at hand."""

import threading
from contextlib import nullcontext
from functools import cache, lru_cache
from typing import Any

import torch
import triton

from ..element import Element

# Rows, columns and warps. A warp reads at least 32 neighbouring pixels, and a thread holds 2 to 8 of them.
TILES = ((8, 32, 4), (4, 128, 4), (16, 64, 4), (16, 128, 8))
_INTERPRETER_TILE = (64, 64, 4)  # the interpreter pays mostly for each operation, and less for its size
_WORTH_TUNING = 2**20  # pixels; timing the tiles on fewer would measure the launch

_LOCK = threading.Lock()  # Triton's tuner and its interpreter keep the state of a call in shared objects


def launch(kernel: Any, image: torch.Tensor, *arguments: object, **constants: bool) -> None:
    """Run `kernel(image, *arguments, height, width)` on each tile of the contiguous image [..., y, x].

    The tile shape never changes the result. The kernel's output must be named `out`.
    """
    if not image.numel():
        return
    height, width = image.shape[-2:]

    def grid(tile: dict[str, int]) -> tuple[int]:
        planes = image.numel() // (height * width)
        return (planes * -(-height // tile["ROWS"]) * -(-width // tile["COLUMNS"]),)

    with _LOCK, torch.cuda.device(image.device) if image.is_cuda else nullcontext():
        if image.numel() >= _WORTH_TUNING and (tuned := _tuned(kernel, image.device)):
            tuned[grid](image, *arguments, height, width, **constants)
        else:
            rows, columns, warps = TILES[0] if image.is_cuda else _INTERPRETER_TILE
            kernel[grid](
                image, *arguments, height, width, **constants, ROWS=rows, COLUMNS=columns, num_warps=warps
            )


def tuner(kernel: Any, **options: object) -> Any:
    """The kernel under Triton's autotuner, which times each tile once for each type of image."""
    configs = [
        triton.Config({"ROWS": rows, "COLUMNS": columns}, num_warps=warps) for rows, columns, warps in TILES
    ]
    # `scatter` adds to its output, so the tuner must clear what its trials left there.
    return triton.autotune(configs, key=[], reset_to_zero=["out"], **options)(kernel)


@cache
def _tuned(kernel: Any, device: torch.device) -> Any:
    return tuner(kernel) if device.type == "cuda" else None


@lru_cache(maxsize=64)
def tables(element: Element, device: torch.device) -> tuple[torch.Tensor, torch.Tensor]:
    """The element's offsets and chords on the device."""
    return torch.tensor(element.offsets, device=device), torch.tensor(element.chords, device=device)
