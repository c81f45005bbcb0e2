"""What legalizing costs a metagrating, with and without its 3D objective.

    python benchmarks/metagrating.py LAYOUT... [--solves 8] [--min-radius 40] [--keep FOLDER]

Each layout is one period of the problem in examples/metagrating.py, whose solver this uses at 300 orders.
KLayout gives the densities that are reported, and the violations of the tiling.
The exit status is 1 if a result is not clean, or a steered one has lost more than 0.005.
"""

import argparse
import runpy
from pathlib import Path

import klayout.db as db
import numpy as np
from _harness import machine, note, table
from judges import judge
from opticlear_backend import Objective, Rules, legalize

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "metagrating.py"))
PERIOD, PITCH, SHAPE = (EXAMPLE[name] for name in ("PERIOD", "PITCH", "SHAPE"))
LOSS = 0.005


def tiled(region: db.Region) -> db.Region:
    copies = (region.moved(i * PERIOD[0], j * PERIOD[1]) for i in (-1, 0, 1) for j in (-1, 0, 1))
    return sum(copies, db.Region()).merged()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("layouts", nargs="+", type=Path)
    parser.add_argument("--solves", type=int, default=8)
    parser.add_argument("--min-radius", type=float, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for the steered results")
    arguments = parser.parse_args()
    simulate, rules = EXAMPLE["solver"](300), Rules(70, 70, min_radius=arguments.min_radius)
    guide = Objective(simulate, pitch=PITCH, shape=SHAPE, solves=arguments.solves)

    rows, missed = [], False
    for path in arguments.layouts:
        note(path.stem)
        source = judge.load(path, "1/0")[0]
        plain, steered = (
            legalize(source, rules, 0.001, period=PERIOD, objective=each) for each in (None, guide)
        )
        merits, counts = [], []
        for copies in map(tiled, (source, plain.region, steered.region)):
            covered = copies.rasterize(db.Point(), db.Vector(PITCH, PITCH), *SHAPE)
            merits.append(float(simulate(np.array(covered).T / PITCH**2)[0]))
            counts.append(
                judge.violations(copies, 70, 70).interacting(db.Region(db.Box(0, 0, *PERIOD))).count()
            )
        missed |= any(counts[1:]) or not (plain.clean and steered.clean) or merits[2] < merits[0] - LOSS
        changed = (f"{each.changed_nm2:,.0f}" for each in (plain, steered))
        figures = map(str, counts), (f"{merit:.3f}" for merit in merits), changed
        rows.append([path.stem, *(" / ".join(each) for each in figures)])
        if arguments.keep:
            layout = db.Layout()
            layout.create_cell("period").shapes(layout.layer(1, 0)).insert(steered.region)
            layout.write(str(arguments.keep / f"{path.stem}_steered.gds"))

    header = ["period", "violations: source / plain / steered", "efficiency", "changed, nm²: plain / steered"]
    print(table(header, rows), machine(), sep="\n\n")
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
