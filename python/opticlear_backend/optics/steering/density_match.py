"""Making up for a repair right beside it, without any solve.

Light does not resolve the smallest features. If the material that a repair added is taken off the edges
around it, the light sees nearly the source again, whatever its wavelength or direction.
"""

import math
from itertools import islice

import numpy as np

from ...geometry.edges import Box, Edges, Floats
from ..model.grid import Grid, blurred
from .ascent import Reading, ascend
from .normal_offsets import NormalOffsets

_BLUR_NM = 45.0
_PITCH_NM = 40.0
_MOST_CELLS = 1_000_000
_STEPS = 3


def resemble(offsets: NormalOffsets, source: Edges, frame: Box) -> Floats:
    """Move the offsets from home to the blurred density nearest the source's. Returns the heights."""
    if not offsets.count:
        return np.zeros(0)
    left, bottom, right, top = frame
    pitch = max(offsets.rules.to_dbu(_PITCH_NM), math.sqrt((right - left) * (top - bottom) / _MOST_CELLS))
    grid = Grid((left, bottom), pitch, (math.ceil((right - left) / pitch), math.ceil((top - bottom) / pitch)))
    sigma = math.sqrt(2) * _BLUR_NM / _PITCH_NM  # the blur, applied twice
    wanted = grid.density(source)

    def read() -> Reading:
        jacobian = offsets.jacobian(grid)

        def pulled_back(seen: Floats) -> Floats:
            return 2 * jacobian.pull_back(seen.ravel()[jacobian.cells])

        def curvature(move: Floats) -> Floats:
            change = np.zeros(grid.size)
            change[jacobian.cells] = jacobian.apply(move)
            return pulled_back(blurred(change.reshape(grid.shape), sigma))

        excess = grid.density(offsets.edges) - wanted
        seen = blurred(excess, sigma)
        return Reading(-float((excess * seen).sum()), -pulled_back(seen), curvature)

    designs = islice(ascend(offsets, np.zeros(offsets.count), read), 1 + _STEPS)
    heights = max(designs, key=lambda design: design[0])[1]
    offsets.restore(heights)
    return heights
