"""The paper's evaluation, on a folder of layouts. Prints Markdown tables and draws D's convergence.

    python benchmarks/evaluation.py [FOLDER]

Each row is kept in the work folder, so a run that was stopped goes on where it was. A change to the code or
to a layout has the row measured again.
"""

import argparse
from collections.abc import Iterable
from fnmatch import fnmatch
from pathlib import Path

from _harness import EXAMPLES, ROOT, machine, note, table
from evaluation_cases import Bench, Case, Layout, Method, Row, has_merit
from opticlear_backend.errors import InputError
from opticlear_backend.io import layouts

ENGINES = (Method.R, Method.D)
COLUMNS = ("violations", "after repair", "L2 (nm²)", "by repair (nm²)", "IoU", "merit", "time (s)")
SUFFIXES = {".gds", ".gds2", ".gdsii", ".oas", ".oasis"}

# Each section has a title, the heading of the setting that it varies, and its cases by that setting.
SECTIONS: dict[str, tuple[str, str | None, list[tuple[float | None, Case]]]] = {
    "methods": ("Methods", None, [(None, Case(m)) for m in Method if m is not Method.D_FREE]),
    "rules": (
        "Rules",
        "rule (nm)",
        [(rule, Case(m, rule=rule)) for rule in (70, 90, 110, 130) for m in (Method.SOURCE, *ENGINES)],
    ),
    "pixels": (
        "Pixels",
        "pixel (nm)",
        [(pixel, Case(m, pixel=pixel)) for pixel in (4, 2, 1) for m in ENGINES],
    ),
    "penalty": (
        "The penalty's weight",
        "weight",
        [(weight, Case(Method.PENALTY, weight=weight)) for weight in (0.1, 0.3, 1, 3)],
    ),
    "distortion": ("D's distortion term", None, [(None, Case(m)) for m in (Method.D, Method.D_FREE)]),
}


def cells(row: Row, method: Method) -> list[str]:
    def counted(counts: tuple[int, int] | None) -> str:
        if counts is None:
            return ""
        raw, true = counts
        return f"{raw:,}" if raw == true else f"{raw:,} ({true:,})"

    merit = "" if row.merit is None else f"{row.merit:.3f}"
    if method is Method.SOURCE:
        return [counted(row.left), "", "", "", "", merit, ""]
    repaired = "" if row.final is None else f"{row.repaired_nm2:,.0f}"
    figures = [f"{row.l2_nm2:,.0f}", repaired, f"{row.iou:.3f}", merit, f"{row.seconds:.2f}"]
    return [counted(row.left), counted(row.final), *figures]


def section(bench: Bench, chosen: Iterable[Layout], name: str) -> str:
    title, setting, cases = SECTIONS[name]
    lines = [
        [
            "" if index else layout.name,
            *([f"{value:g}"] if setting else []),
            case.method.value,
            *cells(bench.row(layout, case), case.method),
        ]
        for layout in chosen
        for index, (value, case) in enumerate(cases)
    ]
    return f"### {title}\n\n" + table(["device", *([setting] if setting else []), "method", *COLUMNS], lines)


def summary(bench: Bench, chosen: list[Layout]) -> str:
    pairs = [[bench.row(layout, Case(method)) for method in ENGINES] for layout in chosen]
    wins = sum(d.l2_nm2 < r.l2_nm2 for r, d in pairs)
    return f"D changes less area than R on {wins} of {len(pairs)} devices."


def plot_convergence(bench: Bench, layout: Layout, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    residual, distortion = figure.subplots(1, 2)
    for method in (Method.D, Method.D_FREE):
        history = bench.row(layout, Case(method)).history
        steps = [step for step, _, _ in history]
        residual.plot(steps, [area for _, _, area in history], label=method.value)
        distortion.plot(steps, [area / 1000 for _, area, _ in history])
    residual.set(xlabel="Adam step", ylabel="Σ|Open(M) − Close(M)| (nm²)", yscale="log")
    distortion.set(xlabel="Adam step", ylabel="‖M − M₀‖² (1000 nm²)", ylim=(0, None))
    residual.legend()
    figure.suptitle(layout.name, parse_math=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def read_folder(args: argparse.Namespace) -> list[Layout]:
    """The folder's layouts that are small enough for one mask each."""
    found = []
    for path in sorted(args.folder.iterdir()):
        name = path.name.split(".")[0]
        if not SUFFIXES & {s.lower() for s in path.suffixes} or any(fnmatch(name, p) for p in args.skip):
            continue
        try:
            file = layouts.read_layout(path)
            area = layouts.select_cell(file, None).dbbox().area()
            if area > args.max_area:
                raise InputError(f"It covers {area:,.0f} µm², which is over --max-area.")
            found.append(Layout.read(path, args.layer))
        except InputError as error:
            note(f"Skipping {path.name}. {error}")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "folder", type=Path, nargs="?", default=EXAMPLES, help="layouts with one top cell (default: examples)"
    )
    parser.add_argument("--layer", default="1/0")
    parser.add_argument("--skip", nargs="+", default=[], metavar="PATTERN", help="layouts to leave out")
    parser.add_argument("--max-area", type=float, default=80, metavar="UM2", help="leave out larger layouts")
    parser.add_argument(
        "--sweep", nargs="+", metavar="NAME", help="layouts for the sweeps (default: the first)"
    )
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--no-merit", action="store_true", help="do not simulate")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "evaluation", help="rows and tables.md")
    parser.add_argument("--plot", type=Path, help="default: convergence.png in the work folder")
    args = parser.parse_args()

    chosen = read_folder(args) if args.folder.is_dir() else []
    if not chosen:
        parser.error(f"{args.folder} is not a folder with layouts to evaluate")
    names = [layout.name for layout in chosen]
    if unknown := set(args.sweep or ()) - set(names):
        parser.error(f"--sweep names {', '.join(sorted(unknown))}; choose from {', '.join(names)}")
    swept = [chosen[names.index(name)] for name in args.sweep or names[:1]]
    if not args.no_merit and not has_merit():
        note('No merit: ceviche-challenges is not installed. pip install ".[benchmarks]" adds it.')
    args.work.mkdir(parents=True, exist_ok=True)
    bench = Bench(args.work, with_merit=not args.no_merit and has_merit())

    parts = []
    for name in args.sections:
        parts.append(section(bench, chosen if name == "methods" else swept, name))
        if name == "methods":
            parts.append(summary(bench, chosen))
    text = "\n\n".join([*parts, machine()]) + "\n"
    (args.work / "tables.md").write_text(text, encoding="utf-8")
    print(text, end="")
    if "distortion" in args.sections:
        plot = args.plot or args.work / "convergence.png"
        plot_convergence(bench, swept[0], plot)
        note(f"Wrote {plot}")


if __name__ == "__main__":
    try:
        main()
    except InputError as problem:
        raise SystemExit(str(problem)) from None
