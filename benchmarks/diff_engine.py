"""D's time and memory on the CPU, whole process, against the published R written on OpenCV and scikit-image.

usage: python benchmarks/diff_engine.py TOOLS       TOOLS is the folder that holds baselines.py
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from _harness import EXAMPLES, OPTICLEAR, machine, note, run_process, table

FLOWS = {"D, --paper": ("--paper",), "D, local repair": ()}


def rows(tools, folder):
    output, report = folder / "out.gds", folder / "report.json"

    def legalize(layout, flags):
        options = ("--engine", "diff", "--device", "cpu", "--report", report, *flags)
        return run_process(*OPTICLEAR, "legalize", layout, "-o", output, *options, allowed=(0, 1))

    note("filling the compile caches")
    for flags in FLOWS.values():
        legalize(EXAMPLES / "bend.gds", flags)
    for name in ("bend", "splitter"):
        note(name)
        layout = EXAMPLES / f"{name}.gds"
        plain = run_process(sys.executable, tools / "baselines.py", "plain", layout, output)
        yield name, "plain R", f"{plain.seconds:.1f}", "1", f"{plain.peak_mb:.0f}", "", "", "", ""
        for flow, flags in FLOWS.items():
            run = legalize(layout, flags)
            layer = json.loads(report.read_text())["layers"][0]
            areas = layer["changed_nm2"], layer["engine"]["residual_nm2"], layer["engine"]["repaired_nm2"]
            cost = f"{run.seconds:.1f}", f"{run.seconds / plain.seconds:.2f}", f"{run.peak_mb:.0f}"
            yield name, flow, *cost, layer["after"]["raw"], *(f"{area:,.0f}" for area in areas)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tools", type=Path)
    tools = parser.parse_args().tools
    if not (tools / "baselines.py").is_file():
        parser.error(f"{tools} holds no baselines.py")
    header = ("device", "method", "s", "share of plain's time", "peak MB", "violations left")
    header += ("changed, nm²", "D's residual, nm²", "repaired after D, nm²")
    with tempfile.TemporaryDirectory() as temporary:
        print(table(header, rows(tools, Path(temporary))))
    print(f"\n{machine()}")
