"""Whole chips: hierarchy, large conflicts and scaling. Prints the tables of docs/chips.md.

    python benchmarks/chips.py [--corpus FOLDER]           every case, the metasurface at a tenth of its area
    python benchmarks/chips.py metasurface --size 1        one case, here at its full size

Each large case runs at its size and at a tenth of that. Every result is judged by plain KLayout.
"""

import argparse
import json
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import klayout.db as db
import psutil
from _chips import LARGE, placements
from _harness import EXAMPLES, OPTICLEAR, Run, cores, machine, note, run_process, table
from opticlear_backend import chip
from opticlear_backend.rules import Rules

DEFAULT_SIZES = {"metasurface": 0.1}
_EUCLIDEAN = db.Metrics.Euclidian


def legalize(source: Path, repeats: int = 1, *flags: str) -> tuple[Run, Path, dict]:
    """The whole command, its output, and the layer's part of its report."""
    output, report = (Path(FOLDER.name) / f"{source.stem}.out{suffix}" for suffix in (".gds", ".json"))
    command = *OPTICLEAR, "legalize", source, "-o", output, "--report", report, *flags
    run = run_process(*command, allowed=(0, 1), repeats=repeats)
    return run, output, json.loads(report.read_text())["layers"][0]


@contextmanager
def worker_memory() -> Iterator[list[float]]:
    """Samples, in MB, of the command's worker processes. They hold masks and windows, and nothing else."""
    samples: list[float] = []
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.1):
            with suppress(psutil.Error):
                for child in psutil.Process().children(recursive=True):
                    if "import serve" in " ".join(child.cmdline()):
                        samples.append(child.memory_info().rss / 1e6)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield samples
    finally:
        done.set()
        watcher.join()


def saved(layout: db.Layout, name: str) -> Path:
    path = Path(FOLDER.name) / f"{name}.gds"
    layout.write(str(path))
    return path


def read(path: Path) -> db.Layout:
    layout = db.Layout()
    layout.read(str(path))
    return layout


def flattened(layout: db.Layout, info: db.LayerInfo) -> db.Region:
    region = db.Region()
    region.insert(layout.top_cell().begin_shapes_rec(layout.layer(info)))
    return region


def flat_check(region: db.Region) -> int:
    return sum(check(70, False, _EUCLIDEAN, 80).count() for check in (region.width_check, region.space_check))


def edge_check(region: db.Region) -> int:
    """The same rules on the merged edges. `Region.space_check` is quadratic in a polygon's islands."""
    edges = region.merged().edges().merged()
    return (
        region.width_check(70, False, _EUCLIDEAN, 80).count()
        + edges.space_check(70, False, _EUCLIDEAN, 80).count()
    )


def original(name: str, cells: set[str]) -> str:
    """A variant stands for the cell that it copies."""
    return name if name in cells else name.rpartition("$")[0]


def inventory(layout: db.Layout, cells: set[str], layers: list[db.LayerInfo]) -> dict[str, list[str]]:
    """The shapes, labels and instances of each cell and variant, with their properties."""
    found = {}
    for cell in (each for each in layout.each_cell() if "$legal" not in each.name):
        things = [
            f"{info} {s} {s.properties()}" for info in layers for s in cell.shapes(layout.layer(info)).each()
        ]
        things += [
            f"{original(i.cell.name, cells)} {trans} {i.properties()}"
            for i in cell.each_inst()
            if "$legal" not in i.cell.name
            for trans in i.cell_inst.each_cplx_trans()
        ]
        found[cell.name] = sorted(thing.partition(" prop_id=")[0] for thing in things)
    return found


def minichip(corpus: Path) -> str:
    source = corpus / "MiniChip_1mm.gds"
    run, output, report = legalize(source)
    before, after = read(source), read(output)
    started = time.perf_counter()
    reported = flat_check(flattened(before, db.LayerInfo(1, 0)).merged())
    seconds = time.perf_counter() - started
    result = flattened(after, db.LayerInfo(1, 100))
    left = max(flat_check(result), flat_check(result.merged()))
    cells, layers = {cell.name for cell in before.each_cell()}, before.layer_infos()
    old, new = inventory(before, cells, layers), inventory(after, cells, layers)
    intact = cells <= new.keys() and all(new[name] == old[original(name, cells)] for name in new)
    rows = [
        (
            "violations before, by OptiClear and by a flat check",
            f"{report['before']['raw']}, {reported}",
            "equal",
        ),
        ("violations after, by a flat check", left, 0),
        (
            "time",
            f"{run.seconds:.1f} s, {run.seconds / seconds:.2f}× one flat check ({seconds:.1f} s)",
            "at most 3×",
        ),
        ("peak memory", f"{run.peak_mb:.0f} MB", "under 2 GB"),
        ("output size", f"{output.stat().st_size / source.stat().st_size:.2f}× the input's", "at most 3×"),
        ("variants of cells", len(new) - len(old), ""),
        ("other layers, labels, properties and instances", "intact" if intact else "CHANGED", "intact"),
    ]
    return table(("MiniChip_1mm", "measured", "target"), rows)


def many_placements() -> str:
    rows, first = [], 0.0
    for count, turns in ((1, 1), (1000, 1), (1000, 8)):
        run, output, report = legalize(saved(placements(count, turns), f"bends{count}"), 3)
        layout = read(output)
        started = time.perf_counter()
        verdict = chip.check_cell(layout.top_cell(), layout.layer(1, 100), Rules(70, 70).on_grid(0.001))
        rest = run.seconds - (time.perf_counter() - started)
        first = first or rest
        figures = (
            f"{run.seconds:.2f}",
            f"{rest:.2f}",
            f"{rest / first:.2f}",
            f"{output.stat().st_size / 1e3:.0f}",
        )
        rows.append(
            (
                f"{count:,}" + (f", in {turns} orientations" if turns > 1 else ""),
                f"{report['before']['raw']:,}",
                verdict.raw,
                *figures,
            )
        )
    header = (
        "placements of bend",
        "before",
        "after",
        "s",
        "s without the final check",
        "ratio (at most 2)",
        "kB",
    )
    return table(header, rows)


def large(name: str, size: float) -> list[tuple[object, ...]]:
    rows, first = [], 0.0
    for share in (size / 10, size):
        note(f"{name} at size {share:g}")
        source = saved(LARGE[name](share), f"{name}{share:g}")
        with worker_memory() as samples:
            run, output, report = legalize(source)
        left = max(edge_check(flattened(read(output), db.LayerInfo(1, 100))), report["after"]["raw"])
        figures = (
            f"{run.seconds:.1f}",
            f"{run.cpu_seconds:.1f}",
            f"{run.seconds / first:.1f}" if first else "",
            f"{run.peak_mb:.0f}",
            f"{max(samples):.0f}" if samples else "",
        )
        rows.append((name, f"{share:g}", f"{report['before']['raw']:,}", left, *figures))
        first = run.seconds
    return rows


def jobs() -> str:
    source = saved(LARGE["metasurface"](0.1), "jobs")
    one, output, _ = legalize(source, 1, "--jobs", "1")
    expected = flattened(read(output), db.LayerInfo(1, 100))
    every, output, _ = legalize(source)
    same = (flattened(read(output), db.LayerInfo(1, 100)) ^ expected).is_empty()
    rows = [
        (1, f"{one.seconds:.1f}", "", ""),
        (
            cores(),
            f"{every.seconds:.1f}",
            f"{one.seconds / every.seconds:.2f}",
            "same" if same else "DIFFERENT",
        ),
    ]
    return table(("jobs, on the metasurface at size 0.1", "s", "speed-up", "output"), rows)


def estimate(size: float, cpu_seconds: float) -> str:
    """Scale the metasurface's CPU time to 1 cm², which is 10,000 times its full area."""
    hours = cpu_seconds / size * 10_000 / 3600
    return (
        f"Estimate: at {cpu_seconds / size / 10:.1f} ms of CPU per µm², 1 cm² of this surface takes about "
        f"{hours:,.0f} core-hours, or {hours / 1000:.1f} hours as separate runs on 1,000 cores."
    )


def main() -> None:
    names = ["minichip", "placements", *LARGE, "jobs"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(names)} (default: all)")
    parser.add_argument("--corpus", type=Path, help="the folder that holds MiniChip_1mm.gds")
    parser.add_argument("--size", type=float, help="the share of each large case's full violating area")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(names):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    cases = arguments.cases or names
    note("warming the compile caches")
    legalize(EXAMPLES / "bend.gds")
    if "minichip" in cases and arguments.corpus:
        print(minichip(arguments.corpus), end="\n\n", flush=True)
    elif "minichip" in cases:
        print("MiniChip_1mm needs --corpus.", file=sys.stderr)
    if "placements" in cases:
        print(many_placements(), end="\n\n", flush=True)
    sizes = {name: arguments.size or DEFAULT_SIZES.get(name, 1.0) for name in cases if name in LARGE}
    if rows := [row for name, size in sizes.items() for row in large(name, size)]:
        header = "case", "size", "before", "after", "s", "CPU s", "time ratio (at most 12)"
        print(table((*header, "peak MB", "a worker's MB"), rows), end="\n\n")
    if "jobs" in cases:
        print(jobs(), end="\n\n")
    if "metasurface" in sizes:
        largest = [row for row in rows if row[0] == "metasurface"][-1]
        print(estimate(sizes["metasurface"], float(str(largest[5]))), end="\n\n")
    print(machine())


FOLDER = tempfile.TemporaryDirectory()

if __name__ == "__main__":
    with FOLDER:
        main()
