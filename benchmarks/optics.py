"""How much of a device's merit each way of steering keeps, judged by an independent simulator.

    python benchmarks/optics.py [FOLDER] [--devices bend wdm] [--goals keep-optics] [--solves 40]

FOLDER holds the devices, by default the examples. With --min-radius, sharp spots count as violations.

The exit status is 1 if a result is not clean or a target is missed.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import klayout.db as db
from _harness import EXAMPLES, OPTICLEAR, machine, note, run_process, table
from judges import judge, roundness
from judges import merit as simulator
from opticlear_backend import Objective, Rules, Sensitivity, legalize

MODEL = ("--keep-optics", "--core-index", 3.5, "--cladding-index", 1.5, "--field", "ez")
GOALS = ("objective", "keep-optics", "sensitivity")
OUTSIDE = 0.25  # the share of a run that may be spent outside the solver


class Case(NamedTuple):
    model: str
    wavelengths: tuple[int, ...]
    loss: float  # what --keep-optics may lose


CASES = {
    "bend": Case("bend", (1550,), 0.02),
    "splitter": Case("splitter", (1550,), 0.02),
    "wdm": Case("wdm", (1530, 1570), 0.05),
    "converter_brush": Case("converter", (1270, 1290), 0.02),
}


class Steered(NamedTuple):
    region: db.Region
    solves: int
    seconds: float
    solver_seconds: float


class Bench:
    """One device, and the independent simulator's view of it."""

    def __init__(self, path: Path, case: Case, rules: Rules) -> None:
        self.path, self.case, self.rules = path, case, rules
        self.evaluate, self.shape, self.pitch = simulator.objective(case.model)
        self.source = judge.load(path, "1/0")[0]

    def density(self, region: db.Region) -> object:
        return simulator.density_of(region, self.shape, self.pitch)

    def merit(self, region: db.Region) -> float:
        return float(self.evaluate(self.density(region)))

    def steer(self, goal: str, solves: int) -> Steered:
        if goal == "keep-optics":
            return self._by_the_command()
        fn = simulator.with_gradient(self.evaluate)
        guide: Objective | Sensitivity
        if goal == "objective":
            guide = Objective(fn, pitch=self.pitch, shape=self.shape, solves=solves)
        else:
            guide = Sensitivity(fn(self.density(self.source))[1], pitch=self.pitch)
        started = time.perf_counter()
        result = legalize(self.source, self.rules, dbu=0.001, objective=guide)
        seconds = time.perf_counter() - started
        assert result.optics is not None
        return Steered(result.region, result.optics.solves, seconds, result.optics.solver_seconds)

    def _by_the_command(self) -> Steered:
        with tempfile.TemporaryDirectory() as folder:
            output, report = Path(folder, "out.gds"), Path(folder, "report.json")
            flags = [*MODEL, *(f"--wavelength={each}" for each in self.case.wavelengths), "--report", report]
            flags += [f"--min-radius={self.rules.min_radius}"]
            run = run_process(*OPTICLEAR, "legalize", self.path, "-o", output, *flags, allowed=(0, 1))
            optics = json.loads(report.read_text())["layers"][0]["optics"]
            region = judge.load(output, "1/100")[0]
        return Steered(region, optics["solves"], run.seconds, optics["solver_seconds"])


def warm_up(rules: Rules) -> None:
    """Fill the compile caches."""
    slot = db.Region([db.Polygon(db.Box(0, 0, 400, 300)), db.Polygon(db.Box(450, 0, 850, 310))])
    legalize(slot, rules, dbu=0.001, objective=Objective(lambda d: (d.sum(), d * 0 + 1), solves=3))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?", default=EXAMPLES)
    parser.add_argument("--min-radius", type=float, default=0, help="in nm")
    parser.add_argument("--devices", nargs="+", choices=CASES, help="default: those in the folder")
    parser.add_argument("--goals", nargs="+", choices=GOALS, default=GOALS)
    parser.add_argument("--solves", type=int, default=15, help="the objective's budget (default: 15)")
    arguments = parser.parse_args()
    rules = Rules(width=70, space=70, min_radius=arguments.min_radius)
    warm_up(rules)

    rows, missed = [], []
    for name in arguments.devices or [name for name in CASES if (arguments.folder / f"{name}.gds").exists()]:
        bench = Bench(arguments.folder / f"{name}.gds", CASES[name], rules)
        source = bench.merit(bench.source)
        plain = legalize(bench.source, rules, dbu=0.001).region
        least = {"objective": source, "keep-optics": source - bench.case.loss}
        for goal in ("plain", *arguments.goals):
            note(f"{name}: {goal}")
            steered = Steered(plain, 0, 0, 0) if goal == "plain" else bench.steer(goal, arguments.solves)
            merit, figures = bench.merit(steered.region), judge.compare(bench.source, steered.region)
            work = ["", "", ""]
            if steered.solves:
                outside = 1 - steered.solver_seconds / steered.seconds
                work = [str(steered.solves), f"{steered.seconds:.1f}", f"{outside:.0%}"]
                missed += [f"{name}, {goal}: {outside:.0%} outside the solver"] * (outside > OUTSIDE)
            missed += [f"{name}, {goal}: merit {merit:.3f}"] * (merit < least.get(goal, 0))
            left = figures["after"] + (
                roundness.spots(steered.region, rules.min_radius) if rules.min_radius else 0
            )
            missed += [f"{name}, {goal}: not clean"] * bool(left)
            changed = f"{figures['changed_nm2'] / 1000:.0f}"
            rows.append([name, goal, f"{source:.3f}", f"{merit:.3f}", left, changed, *work])
            note(" ".join(map(str, rows[-1])))

    header = ["device", "steering", "source's merit", "merit", "violations", "changed, 1000 nm²"]
    print(table([*header, "solves", "seconds", "outside the solver"], rows), machine(), sep="\n\n")
    for line in missed:
        note(f"Missed: {line}")
    return 1 if missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
