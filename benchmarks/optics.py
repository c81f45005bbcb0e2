"""How much of a device's merit each way of steering keeps, judged by an independent simulator.

    python benchmarks/optics.py CORPUS TOOLS [--devices bend wdm] [--goals keep-optics] [--solves 40]

CORPUS is a folder with the devices. TOOLS is a folder with two files that share no code with OptiClear:

    optics.py    objective(model) -> (merit of a density, shape, pitch), with_gradient and density_of
    judge.py     load(path, layer), and compare(source, result), which gives "after" and "changed_nm2"

The exit status is 1 if a result is not clean or a target is missed.
"""

import argparse
import importlib.util
import json
import tempfile
import time
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import klayout.db as db
from _harness import OPTICLEAR, machine, note, run_process, table
from opticlear_backend import Objective, Rules, Sensitivity, legalize

RULES = Rules(width=70, space=70)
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

    def __init__(self, path: Path, case: Case, tools: Path) -> None:
        self.path, self.case = path, case
        self.simulator, self.judge = module(tools / "optics.py"), module(tools / "judge.py")
        self.evaluate, self.shape, self.pitch = self.simulator.objective(case.model)
        self.source = self.judge.load(path, "1/0")[0]

    def density(self, region: db.Region) -> object:
        return self.simulator.density_of(region, self.shape, self.pitch)

    def merit(self, region: db.Region) -> float:
        return float(self.evaluate(self.density(region)))

    def steer(self, goal: str, solves: int) -> Steered:
        if goal == "keep-optics":
            return self._by_the_command()
        fn = self.simulator.with_gradient(self.evaluate)
        guide: Objective | Sensitivity
        if goal == "objective":
            guide = Objective(fn, pitch=self.pitch, shape=self.shape, solves=solves)
        else:
            guide = Sensitivity(fn(self.density(self.source))[1], pitch=self.pitch)
        started = time.perf_counter()
        result = legalize(self.source, RULES, dbu=0.001, objective=guide)
        seconds = time.perf_counter() - started
        assert result.optics is not None
        return Steered(result.region, result.optics.solves, seconds, result.optics.solver_seconds)

    def _by_the_command(self) -> Steered:
        with tempfile.TemporaryDirectory() as folder:
            output, report = Path(folder, "out.gds"), Path(folder, "report.json")
            flags = [*MODEL, *(f"--wavelength={each}" for each in self.case.wavelengths), "--report", report]
            run = run_process(*OPTICLEAR, "legalize", self.path, "-o", output, *flags, allowed=(0, 1))
            optics = json.loads(report.read_text())["layers"][0]["optics"]
            region = self.judge.load(output, "1/100")[0]
        return Steered(region, optics["solves"], run.seconds, optics["solver_seconds"])


def module(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"reference_{path.stem}", path)
    if spec is None or spec.loader is None or not path.is_file():
        raise SystemExit(f"{path} is missing.")
    loaded = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(loaded)
    return loaded


def warm_up() -> None:
    """Fill the compile caches."""
    slot = db.Region([db.Polygon(db.Box(0, 0, 400, 300)), db.Polygon(db.Box(450, 0, 850, 310))])
    legalize(slot, RULES, dbu=0.001, objective=Objective(lambda d: (d.sum(), d * 0 + 1), solves=3))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("tools", type=Path)
    parser.add_argument("--devices", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--goals", nargs="+", choices=GOALS, default=GOALS)
    parser.add_argument("--solves", type=int, default=15, help="the objective's budget (default: 15)")
    arguments = parser.parse_args()
    warm_up()

    rows, missed = [], []
    for name in arguments.devices:
        bench = Bench(arguments.corpus / f"{name}.gds", CASES[name], arguments.tools)
        source = bench.merit(bench.source)
        plain = legalize(bench.source, RULES, dbu=0.001).region
        least = {"objective": source, "keep-optics": source - bench.case.loss}
        for goal in ("plain", *arguments.goals):
            note(f"{name}: {goal}")
            steered = Steered(plain, 0, 0, 0) if goal == "plain" else bench.steer(goal, arguments.solves)
            merit, figures = bench.merit(steered.region), bench.judge.compare(bench.source, steered.region)
            work = ["", "", ""]
            if steered.solves:
                outside = 1 - steered.solver_seconds / steered.seconds
                work = [str(steered.solves), f"{steered.seconds:.1f}", f"{outside:.0%}"]
                missed += [f"{name}, {goal}: {outside:.0%} outside the solver"] * (outside > OUTSIDE)
            missed += [f"{name}, {goal}: merit {merit:.3f}"] * (merit < least.get(goal, 0))
            missed += [f"{name}, {goal}: not clean"] * (figures["after"] > 0)
            changed = f"{figures['changed_nm2'] / 1000:.0f}"
            rows.append([name, goal, f"{source:.3f}", f"{merit:.3f}", figures["after"], changed, *work])

    header = ["device", "steering", "source's merit", "merit", "violations", "changed, 1000 nm²"]
    print(table([*header, "solves", "seconds", "outside the solver"], rows), machine(), sep="\n\n")
    for line in missed:
        note(f"Missed: {line}")
    return 1 if missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
