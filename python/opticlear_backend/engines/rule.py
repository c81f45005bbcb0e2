"""R, the rule-based engine of Zhou et al.

A mask is legal if opening and closing both leave it alone. Alternating the two does not get there,
since closing builds necks that opening cuts again. So R first makes thin parts a full kernel wide:

1. Open and close with a small kernel, to drop specks and pinholes.
2. Dilate the material's skeleton with the kernel, which thickens weak bridges.
3. Do the same for the void, once, which widens gaps. Open and close after each update.
4. Repeat step 2 alone until the mask is stationary.

A stationary mask can still have two cusps that face each other across a short, narrow gap: opening
blunts them, closing sharpens them again, and no skeleton reaches them. We add one thing to the published
steps, and put the kernel on such cusps, which bridges the gap.
"""

import math

from ..morphology.backend import Backend, M
from ..morphology.bits import Bits
from ..progress import Progress, silent

_STAGE = "legalize mask"
_SMALL = 0.42  # the small kernel as a share of the kernel: a half, less a margin
_CUSP = 0.04  # slivers thinner than this share of the kernel come from the pixels, and do no harm
_MAX_REPEATS = 24


def legalize(
    bits: Bits, width_kernel: float, space_kernel: float, backend: Backend[M], progress: Progress = silent
) -> tuple[Bits, int]:
    """Run R with kernels of these diameters in pixels. Returns the mask and its `residual`."""

    def tidy(mask: M, share: float = 1.0) -> M:
        return _closed(_opened(mask, share * width_kernel, backend), share * space_kernel, backend)

    def weak(mask: M, kernel: float) -> M:
        return mask ^ _opened(mask, kernel, backend)

    progress(_STAGE, 0, 0)
    mask = tidy(backend.load(bits), _SMALL)
    mask = tidy(_thickened(mask, weak(mask, width_kernel), width_kernel, backend), _SMALL)
    progress(_STAGE, 1, 0)
    mask = tidy(~_thickened(~mask, weak(~mask, space_kernel), space_kernel, backend))

    # Each pass ends with a closing, so only the opening can still find fault with the mask.
    unstable = weak(mask, width_kernel)
    for repeat in range(_MAX_REPEATS):
        progress(_STAGE, 2 + repeat, 0)
        if not backend.count(unstable):
            break
        grown = tidy(_thickened(mask, unstable, width_kernel, backend))
        if not backend.count(grown ^ mask):
            cusps = backend.erode(unstable, max(_CUSP * width_kernel, 2))
            if not backend.count(cusps):
                break
            grown = tidy(mask | backend.dilate(cusps, width_kernel))
        mask, unstable = grown, weak(grown, width_kernel)
    return backend.store(mask), backend.count(unstable)


def residual(mask: M, width_kernel: float, space_kernel: float, backend: Backend[M]) -> int:
    """The number of pixels that opening would remove or closing would add."""
    return backend.count(_opened(mask, width_kernel, backend) ^ _closed(mask, space_kernel, backend))


def _opened(mask: M, kernel: float, backend: Backend[M]) -> M:
    return backend.dilate(backend.erode(mask, kernel), kernel)


def _closed(mask: M, kernel: float, backend: Backend[M]) -> M:
    return backend.erode(backend.dilate(mask, kernel), kernel)


def _thickened(mask: M, weak: M, kernel: float, backend: Backend[M]) -> M:
    """Dilate along the skeleton, where the kernel reaches a `weak` pixel from it.

    Elsewhere the mask is wide enough already, and a digital skeleton's small errors would only make it
    creep. Thinning stops once all that it could still remove lies too deep for the kernel to stick out.
    """
    skeleton = backend.thin(mask, math.ceil(kernel / math.sqrt(2)) + 2)
    return mask | backend.dilate(skeleton & backend.dilate(weak, kernel), kernel)
