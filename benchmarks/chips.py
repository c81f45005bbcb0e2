"""Whole chips: hierarchy, large conflicts and scaling. Prints the tables of docs/chips.md.

    python benchmarks/chips.py                             the generated cases, the surface at 55 µm
    python benchmarks/chips.py --corpus FOLDER             also the real chips that the folder holds
    python benchmarks/chips.py shuttle --corpus FOLDER     one case
    python benchmarks/chips.py surface --side 300          the free-form surface at this many µm

Each large conflict runs at its size and at a tenth of that. Every result is judged by plain KLayout.
"""

import argparse
import hashlib
import json
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path

import klayout.db as db
import psutil
from _chips import LARGE, metasurface, placements
from _harness import OPTICLEAR, Run, cores, machine, note, run_process, table
from opticlear_backend import chip
from opticlear_backend.rules import Rules

SHUTTLE = "shuttle", "nanobeams", "eskid"
REAL = {"minichip": "MiniChip_1mm.gds"} | {name: f"chip_{name}.oas" for name in SHUTTLE}
_EUCLIDEAN = db.Metrics.Euclidian


def legalize(source: Path, repeats: int = 1, *flags: str) -> tuple[Run, Path, dict]:
    """The whole command, its output, and the layer's part of its report."""
    output, report = (Path(FOLDER.name) / f"{source.stem}.out{suffix}" for suffix in (".gds", ".json"))
    command = *OPTICLEAR, "legalize", source, "-o", output, "--report", report, *flags
    run = run_process(*command, allowed=(0, 1), repeats=repeats)
    return run, output, json.loads(report.read_text())["layers"][0]


@contextmanager
def worker_memory() -> Iterator[tuple[list[float], list[float]]]:
    """Samples of the MB of the command's workers; and the peak MB and the CPU seconds of its own process."""
    workers: list[float] = []
    main = [0.0, 0.0]
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.1):
            with suppress(psutil.Error):
                for child in psutil.Process().children(recursive=True):
                    words, size = child.cmdline(), child.memory_info().rss / 1e6
                    if "import serve" in " ".join(words):
                        workers.append(size)
                    elif words[1:3] == list(OPTICLEAR[1:]):
                        main[:] = max(main[0], size), sum(child.cpu_times()[:2])

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield workers, main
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


def close_edges(region: db.Region) -> db.EdgePairs:
    """The same rules on the merged edges. `Region.space_check` is quadratic in a polygon's islands."""
    edges = region.merged().edges().merged()
    return region.width_check(70, False, _EUCLIDEAN, 80) + edges.space_check(70, False, _EUCLIDEAN, 80)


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


def minichip(source: Path) -> str:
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
        run, output, report = legalize(source)
        left = max(close_edges(flattened(read(output), db.LayerInfo(1, 100))).count(), report["after"]["raw"])
        figures = (
            f"{run.seconds:.1f}",
            f"{run.cpu_seconds:.1f}",
            f"{run.seconds / first:.1f}" if first else "",
            f"{run.peak_mb:.0f}",
        )
        rows.append((name, f"{share:g}", f"{report['before']['raw']:,}", left, *figures))
        first = run.seconds
    return rows


def hierarchical_check(path: Path) -> tuple[int, float]:
    """The count and the seconds of KLayout's own hierarchical checks, on one core."""
    started, layout, store = time.perf_counter(), read(path), db.DeepShapeStore()
    count = flat_check(db.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0)), store))
    return count, time.perf_counter() - started


def shuttle_chip(source: Path) -> tuple[object, ...]:
    note(source.name)
    count, seconds = hierarchical_check(source)
    run, output, report = legalize(source, 1, "--replace", "--jobs", "1")
    left = max(hierarchical_check(output)[0], report["after"]["raw"])
    times = f"{seconds:.1f}", f"{run.seconds:.1f}", f"{run.seconds / (2 * seconds + 20):.2f}"
    return source.stem, f"{count:,}", left, f"{report['changed_nm2'] / 1e6:,.3f}", *times


def tiled_check(path: Path) -> int:
    """`close_edges` in tiles, since a large surface takes too much memory at once."""
    layout, count, step = read(path), 0, 50_000
    top, layer = layout.top_cell(), layout.layer(1, 100)
    for x, y in product(
        range(top.bbox().left, top.bbox().right, step), range(top.bbox().bottom, top.bbox().top, step)
    ):
        tile = db.Box(x, y, x + step, y + step)
        region = db.Region()
        region.insert(top.begin_shapes_rec_touching(layer, tile.enlarged(2000)))
        count += sum(pair.bbox().touches(tile) for pair in close_edges(region).each())
    return count


def surface(side: float, compare_jobs: bool) -> str:
    """The free-form surface on all cores and, to compare, as one job."""
    note(f"drawing a surface of {side:g} µm")
    source, rows = saved(metasurface((side / 100) ** 2), "surface"), []
    results: list[tuple[Run, bytes]] = []
    for jobs in dict.fromkeys((1, cores()) if compare_jobs else (cores(),)):
        note(f"the surface with --jobs {jobs}")
        with worker_memory() as (workers, main):
            run, output, report = legalize(source, 1, "--jobs", str(jobs))
        results.append((run, hashlib.sha256(output.read_bytes()).digest()))
        same = results[-1][1] == results[0][1]
        left = max(tiled_check(output), report["after"]["raw"])
        rows.append(
            (
                f"{side:g} × {side:g} µm",
                jobs,
                f"{report['before']['raw']:,}",
                left,
                f"{run.seconds:.1f}",
                f"{results[0][0].seconds / run.seconds:.2f}, {'same' if same else 'DIFFERENT'} output"
                if len(results) > 1
                else "",
                f"{run.cpu_seconds / side**2 * 1e3:.1f}",
                f"{main[0]:.0f}",
                f"{max(workers):.0f}" if workers else "",
            )
        )
    header = "surface", "jobs", "before", "after", "s", "speed-up (1.8 on two)", "CPU ms per µm²"
    text = table((*header, "main MB (under 1,000)", "a worker's MB"), rows)
    return f"{text}\n\n{estimate(side, run.cpu_seconds, main[1])}" if workers else text


def estimate(side: float, cpu_seconds: float, main_seconds: float) -> str:
    """Scale a run to 1 cm². What the main process does itself, no worker can take."""
    serial, shared = (
        seconds * 1e8 / side**2 / 3600 for seconds in (main_seconds, cpu_seconds - main_seconds)
    )
    return (
        f"Estimate: 1 cm² of this surface takes {shared:,.0f} core-hours on the workers and {serial:,.1f} "
        f"hours in the main process, so one run on 1,000 cores takes {serial + shared / 1000:,.1f} hours."
    )


def main() -> None:
    names = ["minichip", *SHUTTLE, "placements", *LARGE, "surface", "jobs"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(names)} (default: all)")
    parser.add_argument("--corpus", type=Path, help=f"the folder that holds {', '.join(REAL.values())}")
    parser.add_argument("--size", type=float, default=1, help="the share of each large conflict's full area")
    parser.add_argument("--side", type=float, default=55, help="of the surface, in µm")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(names):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    cases, files = arguments.cases or names, {}
    for name in (name for name in cases if name in REAL):
        if arguments.corpus and (arguments.corpus / REAL[name]).is_file():
            files[name] = arguments.corpus / REAL[name]
        else:
            note(f"{name} is left out: it needs --corpus, a folder that holds {REAL[name]}.")
    note("warming the compile caches")
    for layout in (placements(1), LARGE["grating"](0.01)):
        legalize(saved(layout, "warm"))
    if "minichip" in files:
        print(minichip(files["minichip"]), end="\n\n", flush=True)
    if rows := [shuttle_chip(files[name]) for name in SHUTTLE if name in files]:
        header = "chip", "before", "after", "changed µm²", "KLayout's check, s", "one job, s"
        print(table((*header, "share of 2 checks + 20 s"), rows), end="\n\n", flush=True)
    if "placements" in cases:
        print(many_placements(), end="\n\n", flush=True)
    if rows := [row for name in cases if name in LARGE for row in large(name, arguments.size)]:
        header = "case", "size", "before", "after", "s", "CPU s"
        print(table((*header, "time ratio (at most 12)", "peak MB"), rows), end="\n\n", flush=True)
    if {"surface", "jobs"} & set(cases):
        print(surface(arguments.side, "jobs" in cases), end="\n\n")
    print(machine())


FOLDER = tempfile.TemporaryDirectory()

if __name__ == "__main__":
    with FOLDER:
        main()
