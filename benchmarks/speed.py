"""Time whole processes side by side: a plain implementation of the published method, and OptiClear.

    python benchmarks/speed.py TOOLS

TOOLS is a folder with the baseline and the judge, which share no code with OptiClear:

    baselines.py plain SOURCE RESULT    the rule-based method on OpenCV and scikit-image; writes layer 1/100
    judge.py SOURCE RESULT              prints JSON with "after" (raw violations) and "changed_nm2"

The exit status is 1 if a result of OptiClear's is not clean.
"""

import argparse
import json
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from _harness import EXAMPLES, OPTICLEAR, Run, machine, note, run_process, table

DEVICES = ("bend", "splitter", "wdm")


@dataclass(frozen=True)
class Flow:
    """Options of `opticlear legalize`, the speed-up that it must reach and the memory that it may take."""

    flags: tuple[str, ...]
    speed_up: float
    peak_mb: float
    devices: tuple[str, ...] = DEVICES
    repeats: int = 3

    @property
    def name(self) -> str:
        return f"`{' '.join(self.flags)}`" if self.flags else "default"


FLOWS = (
    Flow(("--paper",), speed_up=20, peak_mb=1000),
    Flow((), speed_up=10, peak_mb=1000),
    Flow(("--engine", "diff", "--paper"), speed_up=1, peak_mb=4000, devices=DEVICES[:2], repeats=1),
    Flow(("--engine", "diff"), speed_up=1, peak_mb=4000, devices=DEVICES[:2], repeats=1),
)


def legalize(flow: Flow, source: Path, result: Path, repeats: int) -> Run:
    return run_process(
        *OPTICLEAR, "legalize", source, "-o", result, *flow.flags, allowed=(0, 1), repeats=repeats
    )


def judged(tools: Path, source: Path, result: Path) -> dict:
    return json.loads(
        run_process(sys.executable, "-B", tools / "judge.py", source, result, allowed=(0, 1)).stdout
    )


def cells(run: Run, verdict: dict) -> list[str]:
    return [
        f"{verdict['after']}",
        f"{verdict['changed_nm2'] / 1000:,.0f}",
        f"{run.peak_mb:,.0f}",
        f"{run.seconds:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tools", type=Path)
    parser.add_argument("--devices", nargs="+", choices=DEVICES, default=DEVICES)
    args = parser.parse_args()
    if not all((args.tools / name).is_file() for name in ("baselines.py", "judge.py")):
        parser.error(f"{args.tools} must hold baselines.py and judge.py")

    rows, clean = [], True
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "result.gds"
        note("filling the compile caches")
        for flow in FLOWS:
            legalize(flow, EXAMPLES / f"{args.devices[0]}.gds", result, repeats=1)

        for device in args.devices:
            source = EXAMPLES / f"{device}.gds"
            note(f"{device}: plain")
            plain = run_process(sys.executable, "-B", args.tools / "baselines.py", "plain", source, result)
            rows.append([device, "plain", *cells(plain, judged(args.tools, source, result)), "", ""])
            for flow in (flow for flow in FLOWS if device in flow.devices):
                note(f"{device}: {flow.name}")
                result.unlink()  # so that the judge cannot be shown an earlier result
                run = legalize(flow, source, result, flow.repeats)
                verdict, ratio = judged(args.tools, source, result), plain.seconds / run.seconds
                clean &= verdict["after"] == 0
                met = verdict["after"] == 0 and ratio >= flow.speed_up and run.peak_mb < flow.peak_mb
                target = f"{flow.speed_up:g}×, {flow.peak_mb / 1000:g} GB: {'met' if met else '**missed**'}"
                rows.append(["", flow.name, *cells(run, verdict), f"**{ratio:.1f}×**", target])

    figures = ["violations", "changed (1000 nm²)", "peak (MB)", "time (s)", "speed-up", "target"]
    print(f"{table(['device', 'flow', *figures], rows)}\n\n{machine()}")
    raise SystemExit(0 if clean else 1)


if __name__ == "__main__":
    main()
