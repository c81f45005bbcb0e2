"""From an optimizer's array to a clean GDS, with your own simulator keeping the light in view.

    python examples/array_to_gds.py small_bend.gds

The simulator here is ceviche (pip install ceviche). For Meep or Tidy3D, only `simulate` changes.
"""

import sys

import autograd
import autograd.numpy as anp
import ceviche
import klayout.db as db
import numpy as np
from opticlear_backend import Objective, Rules, legalize
from scipy.ndimage import gaussian_filter

PITCH = 50  # nm
CELLS, MARGIN = 28, 18  # across the design region, and around it
OMEGA = 2 * np.pi * ceviche.constants.C_0 / 1550e-9

# A waveguide comes in from the left, and another leaves downwards. Arrays are indexed [x, y].
SIDE = CELLS + 2 * MARGIN
GUIDE = slice(SIDE // 2 - 4, SIDE // 2 + 4)
WAVEGUIDES = np.zeros((SIDE, SIDE))
WAVEGUIDES[:MARGIN, GUIDE] = WAVEGUIDES[GUIDE, :MARGIN] = 1


def window(design):
    """The design region with the waveguides around it."""
    return WAVEGUIDES + anp.pad(design, MARGIN, mode="constant")


def permittivity(density):
    return 1.444**2 + (2.85**2 - 1.444**2) * density


def field(density):
    return ceviche.fdfd_ez(OMEGA, PITCH * 1e-9, permittivity(density), [10, 10]).solve(LAUNCH)[2]


ACROSS = np.arange(12, SIDE - 12)
LAUNCH = ceviche.modes.insert_mode(OMEGA, PITCH * 1e-9, 12, ACROSS, permittivity(WAVEGUIDES))
MODE = np.abs(LAUNCH[12])
FULL_POWER = abs(field(np.tile(WAVEGUIDES[0], (SIDE, 1)))[SIDE // 2] @ MODE) ** 2


@autograd.value_and_grad
def simulate(design):
    """The share of the power that gets round the corner, and its gradient."""
    return anp.abs(anp.sum(field(window(design))[:, 12] * MODE)) ** 2 / FULL_POWER


def optimize(steps=30):
    """Plain topology optimization that knows nothing of design rules."""
    weights = np.zeros((CELLS, CELLS))
    for step in range(steps):
        design = (1 + np.tanh((1 + step) * gaussian_filter(weights, 1))) / 2
        slope = gaussian_filter(simulate(design)[1] * design * (1 - design), 1)
        weights += 0.08 * slope / np.abs(slope).max()
    return design


def main(path):
    design = optimize()
    print(f"The optimizer's array transmits {simulate(design)[0]:.3f}.")

    guide = Objective(simulate, origin=(MARGIN * PITCH,) * 2, pitch=PITCH, shape=design.shape, solves=15)
    result = legalize(window(design), Rules(width=70, space=70), pitch=PITCH, objective=guide)
    print(f"Violations: {result.before.raw} before, {result.after.raw} after.")
    print(*result.optics.summary_lines(), sep="\n")
    if not result.clean:
        raise SystemExit(f"Not written: {result.violations[0]}")

    layout = db.Layout()
    layout.create_cell("small_bend").shapes(layout.layer(1, 0)).insert(result.region)
    layout.write(path)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "small_bend.gds")
