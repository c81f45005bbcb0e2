"""Making up for a repair right beside it, without any solve.

Light does not resolve the smallest features. If the material that a repair added is taken off the edges
around it, the light sees nearly the source again, whatever its wavelength or direction.
"""

import math
from itertools import islice

import numpy as np

from ..geometry.edges import Box, Edges
from .ascent import Reading, ascend
from .goals import Floats
from .grid import Grid, blurred
from .ladder import Ladders

_BLUR_NM = 45.0
_PITCH_NM = 40.0
_MOST_CELLS = 1_000_000
_STEPS = 3


def resemble(ladders: Ladders, source: Edges, frame: Box) -> Floats:
    """Move the ladders from home to the blurred density nearest the source's. Returns the heights."""
    if not ladders.count:
        return np.zeros(0)
    left, bottom, right, top = frame
    pitch = max(ladders.rules.to_dbu(_PITCH_NM), math.sqrt((right - left) * (top - bottom) / _MOST_CELLS))
    grid = Grid((left, bottom), pitch, (math.ceil((right - left) / pitch), math.ceil((top - bottom) / pitch)))
    sigma = math.sqrt(2) * _BLUR_NM / _PITCH_NM  # the blur, applied twice
    wanted = grid.density(source)

    def read() -> Reading:
        jacobian = ladders.jacobian(grid)

        def pulled_back(seen: Floats) -> Floats:
            return 2 * jacobian.pull_back(seen.ravel()[jacobian.cells])

        def curvature(move: Floats) -> Floats:
            change = np.zeros(grid.size)
            change[jacobian.cells] = jacobian.apply(move)
            return pulled_back(blurred(change.reshape(grid.shape), sigma))

        excess = grid.density(ladders.edges) - wanted
        seen = blurred(excess, sigma)
        return Reading(-float((excess * seen).sum()), -pulled_back(seen), curvature)

    designs = islice(ascend(ladders, np.zeros(ladders.count), read), 1 + _STEPS)
    heights = max(designs, key=lambda design: design[0])[1]
    ladders.restore(heights)
    return heights
