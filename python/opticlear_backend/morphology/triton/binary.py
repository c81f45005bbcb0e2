"""The binary `Backend` on Triton. Masks stay on the device as boolean tensors, a byte for each pixel."""

from dataclasses import dataclass

import torch

from ..bits import Bits
from ..element import disc
from . import kernels
from .launch import launch, tables


@dataclass(frozen=True)
class Gpu:
    """A mask needs no winning index, so a disc takes two passes of O(K): along rows, then across them."""

    device: str = "cuda"

    def load(self, bits: Bits) -> torch.Tensor:
        return torch.from_numpy(bits.unpack()).to(self.device)

    def store(self, mask: torch.Tensor) -> Bits:
        return Bits.pack(mask.cpu().numpy())

    def erode(self, mask: torch.Tensor, diameter: float) -> torch.Tensor:
        return _spread(mask, diameter, 0)

    def dilate(self, mask: torch.Tensor, diameter: float) -> torch.Tensor:
        return _spread(mask, diameter, 1)

    def thin(self, mask: torch.Tensor, rounds: int) -> torch.Tensor:
        mask = mask.clone().view(torch.uint8)
        halfway = torch.empty_like(mask)
        for _ in range(rounds):
            launch(kernels.peel, mask, halfway, 0)
            launch(kernels.peel, halfway, mask, 1)
        return mask.view(torch.bool)

    def count(self, mask: torch.Tensor) -> int:
        return int(torch.count_nonzero(mask))


def _spread(mask: torch.Tensor, diameter: float, value: int) -> torch.Tensor:
    """Put a disc of `value` on each pixel that has it."""
    element = disc(diameter)
    _, chords = tables(element, mask.device)
    distances, out = torch.empty_like(mask, dtype=torch.int16), torch.empty_like(mask, dtype=torch.uint8)
    launch(kernels.row_distance, mask.view(torch.uint8), distances, value, element.radius)
    launch(kernels.within_disc, distances, chords, out, value, len(chords))
    return out.view(torch.bool)
