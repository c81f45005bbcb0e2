"""The disc that makes a smooth outline meet an edge-pair rule, and the sizes that it may have."""

import math

from ..bounds import check_mask
from ..errors import InputError
from ..geometry.edges import Box

MIN_KERNEL_PIXELS = 4


def kernel_diameter(distance: float, angle: float, margin: float = 0.0) -> float:
    """K = (EF + 2·EC·sin(θ/2)) / cos(θ/2), in the unit of the lengths given.

    On a circle of diameter K, two tangents that meet at θ touch it K·cos(θ/2) apart. A polygon's edges
    run on along those tangents by EC each, which brings their ends closer by 2·EC·sin(θ/2).

    Args:
        distance: The rule's width or space, EF.
        angle: The rule's angle θ, in degrees.
        margin: The allowance EC for simplifying the outline to a polygon.

    >>> round(kernel_diameter(70, 80), 1)
    91.4
    """
    half = math.radians(angle) / 2
    return (distance + 2 * margin * math.sin(half)) / math.cos(half)


def check_sizes(box: Box, pixel: float, *kernels: float) -> None:
    """Refuse pixels too coarse for a kernel, or so fine that a kernel or the mask of `box` is too large."""
    if (smallest := min(kernels) / pixel) < MIN_KERNEL_PIXELS:
        raise InputError(
            f"The pixels are too coarse for these rules: the kernel spans {smallest:.2g} of them, and must "
            f"span at least {MIN_KERNEL_PIXELS}. Give a smaller --pixel."
        )
    largest = max(kernels) / pixel
    check_mask(1, 1, largest)  # first by itself, since a pixel that small can overflow the mask's size
    check_mask(math.ceil((box[2] - box[0]) / pixel), math.ceil((box[3] - box[1]) / pixel), largest)
