"""What D minimizes on one grid, in the form that both of its back ends read.

φ = gain · blur(β)          the level set, with -1 ≤ β ≤ 1
M = (tanh(η·φ) + 1) / 2     the mask
r = Open(M) - Close(M)      the residual, which is never positive
L = distortion · (‖M - M₀‖² + grayness · ΣM(1 - M)) + λ·r + ρ‖r‖²
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float32]  # [y, x]

MOMENTUM, MEMORY, EPSILON = 0.9, 0.999, 1e-8  # Adam's usual constants


@dataclass(frozen=True)
class Problem:
    """One stage of the descent. Lengths are in cells of its grid.

    Attributes:
        start: The parameters β to start from.
        source: M₀, the share of each cell that the source covers.
        multipliers: The multipliers λ to start from.
        free: Where β may change.
        blur: The standard deviation of the Gaussian that makes φ from β.
        steepness: η times the gain.
        penalty: ρ.
    """

    start: Field
    source: Field
    multipliers: Field
    free: NDArray[np.bool_]
    width_kernel: float
    space_kernel: float
    blur: float
    steepness: float
    penalty: float
    distortion: float

    def taps(self) -> Field:
        """The blur's weights along one axis, from its centre outwards."""
        weights = np.exp(-0.5 * (np.arange(math.ceil(2.4 * self.blur) + 1) / self.blur) ** 2)
        return (weights / (2 * weights.sum() - weights[0])).astype(np.float32)

    def mirrored(self, axis: int) -> NDArray[np.int64]:
        """The cells that the blur reads along an axis. Mirroring at the ends makes it its own adjoint."""
        return np.pad(np.arange(self.start.shape[axis], dtype=np.int64), len(self.taps()) - 1, "symmetric")


class Descent(Protocol):
    """Adam on a `Problem`, with its state on some device."""

    def step(self, rate: float, grayness: float) -> None:
        """Take one step on β, and add ρ·r to λ."""

    def figures(self) -> tuple[float, float]:
        """‖M - M₀‖² and Σ|r|, as the last step found them."""

    def finish(self) -> tuple[Field, Field]:
        """blur(β) and λ, on the host."""
