"""A periodic metagrating, from a random start to a legal GDS, under the gradient of a 3D solver.

    pip install ".[metagrating]"
    python examples/metagrating.py metagrating.gds [--min-radius 40]

325 nm of silicon on silica deflects TM light at 1050 nm by 50 degrees, as in the Metagrating3D problem of
NanoComp's photonics-opt-testbed. The solver is fmmax's Fourier modal method.
"""

import argparse

import fmmax
import jax
import jax.numpy as jnp
import klayout.db as db
import numpy as np
from opticlear_backend import Objective, Rules, legalize
from scipy.ndimage import gaussian_filter

PERIOD, PITCH = (1371, 525), 3  # nm
SHAPE = (PERIOD[0] // PITCH, PERIOD[1] // PITCH)
LATTICE = fmmax.LatticeVectors(u=fmmax.X * PERIOD[0] / 1000, v=fmmax.Y * PERIOD[1] / 1000)


def solver(orders):
    """A function from a density [x, y] to the efficiency of the +1 order, and its gradient."""
    expansion = fmmax.generate_expansion(LATTICE, orders, fmmax.Truncation.CIRCULAR)
    count, target = expansion.num_terms, expansion.basis_coefficients.tolist().index([1, 0])

    def layer(index):
        permittivity, formulation = index.astype(complex) ** 2, fmmax.Formulation.JONES_DIRECT_FOURIER
        return fmmax.eigensolve_isotropic_media(
            jnp.asarray(1.05), jnp.zeros(2), LATTICE, permittivity, expansion, formulation
        )

    def efficiency(density):
        silica, air = layer(jnp.full((1, 1), 1.45)), layer(jnp.ones((1, 1)))
        layers = [silica, layer(1 + 2.45 * density + 1e-5j), air]
        scattering = fmmax.stack_s_matrix(layers, [jnp.asarray(depth) for depth in (0.0, 0.325, 0.0)])
        incident = jnp.zeros((2 * count, 1), complex).at[count].set(1)
        arriving, _ = fmmax.amplitude_poynting_flux(incident, 0 * incident, silica)
        leaving, _ = fmmax.amplitude_poynting_flux(scattering.s11 @ incident, 0 * incident, air)
        return (leaving[target, 0] + leaving[count + target, 0]) / arriving.sum()

    return jax.jit(jax.value_and_grad(efficiency))


def blurred(values):
    """Over 30 nm, around the period, and mirrored in y."""
    return gaussian_filter(values + values[:, ::-1], 30 / PITCH, mode="wrap") / 2


def optimize(simulate, steps, seed):
    """Plain topology optimization by Adam, which knows nothing of design rules."""
    ramp = np.linspace(-1, 1, SHAPE[0])[:, None]  # a blazed grating is a fair first guess
    weights = 0.1 * ramp + 3 * blurred(np.random.default_rng(seed).normal(size=SHAPE))
    mean = square = 0
    for step, sharpness in enumerate(np.geomspace(2, 40, steps), 1):
        design = (1 + np.tanh(sharpness * blurred(weights))) / 2
        slope = blurred(np.asarray(simulate(design)[1]) * design * (1 - design))
        slope /= np.abs(slope).max()
        mean, square = 0.7 * mean + 0.3 * slope, 0.9 * square + 0.1 * slope**2
        weights += 0.15 / sharpness**0.5 * mean / (np.sqrt(square / (1 - 0.9**step)) + 0.05)
    return design


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("output", nargs="?", default="metagrating.gds")
    parser.add_argument("--min-radius", type=float, default=0, help="in nm")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--steps", type=int, default=80, help="of the free optimization, at 100 orders")
    parser.add_argument("--solves", type=int, default=30, help="of the steering, at 300 orders")
    arguments = parser.parse_args()

    design, exact = optimize(solver(100), arguments.steps, arguments.seed), solver(300)
    print(f"The optimizer's array deflects {exact(design)[0]:.3f}.")

    guide = Objective(exact, pitch=PITCH, shape=SHAPE, solves=arguments.solves, max_move=70)
    rules = Rules(width=70, space=70, min_radius=arguments.min_radius)
    result = legalize(design, rules, pitch=PITCH, outside="periodic", objective=guide)
    print(f"Violations among the copies: {result.before.raw} before, {result.after.raw} after.")
    print(*result.optics.summary_lines(), sep="\n")
    if not result.clean:
        raise SystemExit(f"Not written: {result.violations[0]}")

    layout = db.Layout()
    layout.create_cell("period").shapes(layout.layer(1, 0)).insert(result.region)
    layout.write(arguments.output)


if __name__ == "__main__":
    main()
