"""The default flow against today's fixers: violations, changed area and merit. Nothing here is timed.

    python benchmarks/comparison.py [LAYOUT...] [--hard LAYOUT...] [--picture FILE.png]

The default layouts are those in examples/. The baselines' results are kept in the work folder, by the
layout's name. The exit status is 1 if a target is missed.
"""

import argparse
import json
import statistics
from pathlib import Path

import klayout.db as db
from _harness import DEVICES, EXAMPLES, OPTICLEAR, ROOT, baseline, judged, note, run_process, table
from _pictures import draw_panels
from judges.merit import merit_of

BASELINES = ("kfactory", "openclose", "plain")


def layer_of(path: Path, datatype: int) -> db.Region:
    layout = db.Layout()
    layout.read(str(path))
    region = db.Region()
    region.insert(layout.top_cell().begin_shapes_rec(layout.layer(1, datatype)))
    return region.merged()


def figures(method: str, source: Path, work: Path) -> dict:
    """The judge's figures for one method, and the merit if the layout has a model."""
    result, record = (work / f"{source.stem}.{method}{suffix}" for suffix in (".gds", ".json"))
    if method != "opticlear" and record.exists():
        return json.loads(record.read_text())
    note(f"{source.stem}: {method}")
    if method == "source":
        found = {"merit": merit_of(source.stem, layer_of(source, 0))}
    else:
        if method == "opticlear":
            run_process(*OPTICLEAR, "legalize", source, "-o", result, allowed=(0, 1))
        else:
            baseline(method, source, result)
        found = {**judged(source, result), "merit": merit_of(source.stem, layer_of(result, 100))}
    record.write_text(json.dumps(found))
    return found


def cell(found: dict) -> str:
    merit = "" if found["merit"] is None else f" / {found['merit']:.3f}"
    return f"{found['after']} / {found['changed_nm2'] / 1000:,.1f}{merit}"


def meets_targets(ours: dict, others: dict[str, dict]) -> bool:
    return (
        ours["after"] == 0
        and 4 * ours["changed_nm2"] <= others["plain"]["changed_nm2"]
        and ours["changed_nm2"] < others["kfactory"]["changed_nm2"]
        and 100 * ours["stray_nm2"] <= ours["changed_nm2"]
        and ours["vertices"][1] <= 1.5 * ours["vertices"][0]
        and (ours["merit"] is None or all(ours["merit"] > other["merit"] for other in others.values()))
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "layouts", type=Path, nargs="*", default=[EXAMPLES / f"{name}.gds" for name in DEVICES]
    )
    parser.add_argument("--hard", type=Path, nargs="+", default=[], help="layouts to run without baselines")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "comparison")
    parser.add_argument("--picture", type=Path, help="draw the middle of the last layout, by each method")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)

    rows, ratios, results, met = [], [], [], True
    for source in args.layouts:
        merit = figures("source", source, args.work)["merit"]
        others = {method: figures(method, source, args.work) for method in BASELINES}
        results.append(ours := figures("opticlear", source, args.work))
        ratios.append(others["plain"]["changed_nm2"] / ours["changed_nm2"])
        met &= meets_targets(ours, others)
        before = f"{ours['before']:,}" + ("" if merit is None else f" / 0 / {merit:.3f}")
        rows.append(
            [source.stem, before, *map(cell, others.values()), f"**{cell(ours)}**", f"{ratios[-1]:.1f}"]
        )
    print(table(["device", "source", *BASELINES, "OptiClear", "plain's area ÷ ours"], rows))
    mean = statistics.geometric_mean(ratios)
    stray = max(each["stray_nm2"] / each["changed_nm2"] for each in results)
    vertices = max(each["vertices"][1] / each["vertices"][0] for each in results)
    print(
        f"\nThe geometric mean of the last column is {mean:.1f}. At most {stray:.1%} of the changed area "
        f"lies over three rule distances from a violation, and a result has at most {vertices:.2f} times its "
        "source's vertices.\n"
    )
    hard = {source.stem: figures("opticlear", source, args.work) for source in args.hard}
    rows = [
        [name, f"{each['before']:,}", each["after"], f"{each['changed_nm2']:,}"]
        for name, each in hard.items()
    ]
    print(table(["layout", "violations before", "after", "changed (nm²)"], rows) if rows else "")

    if args.picture:
        last = args.layouts[-1]
        panels = {
            name: layer_of(args.work / f"{last.stem}.{name.lower()}.gds", 100)
            for name in (*BASELINES, "OptiClear")
        }
        source = layer_of(last, 0)
        middle = source.bbox().center()
        draw_panels(source, panels, db.Box(middle, middle).enlarged(700), args.picture)
    raise SystemExit(0 if met and mean >= 6 and not any(each["after"] for each in hard.values()) else 1)


if __name__ == "__main__":
    main()
