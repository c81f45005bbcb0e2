"""Legalize inside an optimizer: a penalty on illegal shapes during the run, and then the steered repair.

    pip install ".[torch]" ceviche
    python examples/inside_optimizer.py [--seeds 5] [--steps 60]

It designs the bend of array_to_gds.py twice from each random start, with the penalty and without, and
legalizes both results in the same way.
"""

import argparse

import numpy as np
import torch
from array_to_gds import CELLS, MARGIN, PITCH, WAVEGUIDES, simulate
from opticlear_backend import Objective, Rules, legalize
from opticlear_backend.operators import closing, disc, opening
from torch.nn.functional import avg_pool2d, conv2d, pad

FINE = 5  # pixels of the design along one of the simulator's cells
PIXEL = PITCH / FINE
KERNEL = disc(91.4 / PIXEL)  # 70 nm / cos(80° / 2): an outline that this rolls along keeps both rules
WEIGHT = 3.0  # at the last step, the merit that a design would lose if all of it were illegal
GUIDES = torch.from_numpy(np.kron(WAVEGUIDES, np.ones((FINE, FINE))))
BLUR = torch.exp(-((torch.arange(-6.0, 7.0, dtype=torch.float64) * PIXEL / 20) ** 2) / 2)  # over 20 nm


def window(design):
    return GUIDES + pad(design, (MARGIN * FINE,) * 4)


def illegal(design):
    """The share of the design that is too narrow, as material or as void."""
    whole = window(design)
    return (closing(whole, KERNEL) - opening(whole, KERNEL)).sum() / design.numel()


def optimize(weight, steps, seed):
    weights = torch.from_numpy(np.random.default_rng(seed).normal(0, 0.3, (CELLS * FINE,) * 2))
    adam = torch.optim.Adam([weights.requires_grad_()], lr=0.08, betas=(0.7, 0.9))
    blur = torch.outer(BLUR, BLUR)[None, None] / BLUR.sum() ** 2
    for step, sharpness in enumerate(np.geomspace(2, 50, steps), 1):
        design = torch.sigmoid(2 * sharpness * conv2d(weights[None], blur, padding="same")[0])
        density = avg_pool2d(design[None], FINE)[0]
        merit, gradient = simulate(density.detach().numpy())
        # The simulator is not torch's, so its gradient joins the graph as a linear term.
        loss = weight * step / steps * illegal(design) - (density * torch.from_numpy(gradient)).sum()
        adam.zero_grad()
        loss.backward()
        adam.step()
    return window(design).detach().numpy(), merit


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=1, help="the table gives the mean over these starts")
    parser.add_argument("--steps", type=int, default=60)
    parser.add_argument("--solves", type=int, default=15, help="of the steered repair")
    arguments = parser.parse_args()
    corner = (MARGIN * PITCH,) * 2
    guide = Objective(simulate, origin=corner, pitch=PITCH, shape=(CELLS, CELLS), solves=arguments.solves)

    print("| optimizer | its array | violations | plain repair | steered repair | violations left |")
    print("|---|---|---|---|---|---|")
    for name, weight in (("free", 0), ("with the penalty", WEIGHT)):
        runs = []
        for seed in range(arguments.seeds):
            array, merit = optimize(weight, arguments.steps, seed)
            result = legalize(array, Rules(width=70, space=70), pitch=PIXEL, objective=guide)
            optics = result.optics
            runs.append((merit, result.before.raw, optics.first_merit, optics.merit, result.after.raw))
        print("| {} | {:.3f} | {:.0f} | {:.3f} | {:.3f} | {:g} |".format(name, *np.mean(runs, axis=0)))


if __name__ == "__main__":
    main()
