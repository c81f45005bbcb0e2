"""The disc that makes a smooth outline meet an edge-pair rule."""

import math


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
