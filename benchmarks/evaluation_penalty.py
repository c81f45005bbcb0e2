"""The soft gap and curvature penalties of Vercruysse et al. (2019), as a way to legalize a finished mask.

For a level set φ with slope φ_v, second derivative φ_vv along the slope, and contour curvature κ:

    gap       = max(|φ_vv| / (π/d·|φ| + β·φ_v) - π/d, 0)
    curvature = max(|κ·arctan(φ_v / φ)| - π/d, 0)

They vanish where features are d wide and bend with a radius of d/2. In an inverse design they are added to
the optical objective. Here the distance from the source takes its place, as it does in D.
"""

import math

import numpy as np
import torch
from opticlear_backend.morphology.bits import Mask
from torch import Tensor
from torch.nn.functional import interpolate, pad

CELLS = 8  # across d, which is the unit of length below
BLUR = 1.5  # cells: the level set is a sum of Gaussians of this width
BETA = 1 / 3
SHARPNESS = 8.0
STEPS, RATE = 200, 0.05
_FLAT = 1e-3  # keeps the slope away from 0, where it has no direction


def penalties(level: Tensor) -> tuple[Tensor, Tensor]:
    """The gap and curvature penalties at each inner cell."""
    centre, east, west = level[1:-1, 1:-1], level[1:-1, 2:], level[1:-1, :-2]
    north, south = level[2:, 1:-1], level[:-2, 1:-1]
    x, y = (east - west) * (CELLS / 2), (north - south) * (CELLS / 2)
    xx, yy = (east + west - 2 * centre) * CELLS**2, (north + south - 2 * centre) * CELLS**2
    xy = (level[2:, 2:] - level[2:, :-2] - level[:-2, 2:] + level[:-2, :-2]) * (CELLS**2 / 4)
    squared = x * x + y * y + _FLAT
    slope = squared.sqrt()
    along = (x * x * xx + 2 * x * y * xy + y * y * yy) / squared
    bend = (y * y * xx - 2 * x * y * xy + x * x * yy) / (squared * slope)
    gap = along.abs() / (math.pi * centre.abs() + BETA * slope)
    curvature = bend.abs() * torch.atan2(slope, centre.abs())
    return (gap - math.pi).relu(), (curvature - math.pi).relu()


def penalized(mask: Mask, diameter: float, weight: float) -> Mask:
    """Let Adam trade distance from `mask` against the weighted penalties for d = `diameter` pixels."""
    shape = [round(side * CELLS / diameter) for side in mask.shape]
    source = interpolate(torch.from_numpy(mask)[None, None].float(), shape, mode="area")[0, 0]
    weights = (2 * source - 1).requires_grad_()
    adam = torch.optim.Adam([weights])
    for step in range(STEPS):
        adam.param_groups[0]["lr"] = RATE * min(1, 2 * (1 - step / STEPS))
        adam.zero_grad()
        level = _blurred(weights)
        distortion = (torch.sigmoid(2 * SHARPNESS * level) - source).square().sum()
        (distortion + weight * sum(penalty.sum() for penalty in penalties(level))).backward()
        adam.step()
    with torch.no_grad():
        return (interpolate(_blurred(weights)[None, None], mask.shape, mode="bicubic")[0, 0] > 0).numpy()


def _blurred(field: Tensor) -> Tensor:
    reach = math.ceil(3 * BLUR)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / BLUR) ** 2)
    field = pad(field[None], (reach,) * 4, mode="replicate")[0]
    for axis in range(2):
        length = field.shape[axis] - 2 * reach
        field = sum(tap * field.narrow(axis, i, length) for i, tap in enumerate((taps / taps.sum()).tolist()))
    return field
