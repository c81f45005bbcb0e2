"""The engines, which turn a mask into one that opening and closing leave alone. They know only pixels.

Numba and torch are imported when an engine first runs.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..options import Engine, Options
from ..progress import Progress, silent

if TYPE_CHECKING:
    from ..morphology.bits import Bits


@dataclass(frozen=True)
class EngineResult:
    """A mask indexed [y, x], and the number of its pixels that opening or closing would still change."""

    mask: NDArray[np.bool_]
    residual_px: int


def run(
    mask: NDArray[np.bool_],
    width_kernel: float,
    space_kernel: float,
    options: Options,
    progress: Progress = silent,
) -> EngineResult:
    """Legalize a mask with the chosen engine. The kernels are diameters in pixels."""
    from ..morphology.bits import Bits

    bits = Bits.pack(mask, options.workers)
    bits, residual = run_packed(bits, width_kernel, space_kernel, options, progress)
    return EngineResult(bits.unpack(options.workers), residual)


def run_packed(
    bits: "Bits", width_kernel: float, space_kernel: float, options: Options, progress: Progress = silent
) -> tuple["Bits", int]:
    """`run` on a packed mask, which R never needs to unpack."""
    from ..morphology.bits import Bits

    if options.engine is Engine.DIFF:
        from .diff import legalize_mask

        result = legalize_mask(bits.unpack(options.workers), width_kernel, space_kernel, options, progress)
        return Bits.pack(result.mask, options.workers), result.residual_px

    from ..morphology.device import on_device
    from .rule import legalize

    return on_device(options, lambda backend: legalize(bits, width_kernel, space_kernel, backend, progress))
