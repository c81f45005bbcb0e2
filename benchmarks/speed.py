"""Time whole processes side by side: a plain implementation of the published method, and OptiClear.

    python benchmarks/speed.py [--default-only] [--devices bend]

The exit status is 1 if a result of OptiClear's is not clean.
"""

import argparse
import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path

from _harness import DEVICES, EXAMPLES, OPTICLEAR, Run, baseline, judged, machine, note, run_process, table

MEAN_SPEED_UP = 60  # of the default flow, over all the devices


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


DEFAULT = Flow((), speed_up=10, peak_mb=1000)
FLOWS = (
    Flow(("--paper",), speed_up=20, peak_mb=1000),
    DEFAULT,
    Flow(("--engine", "diff", "--paper"), speed_up=1, peak_mb=4000, devices=DEVICES[:2], repeats=1),
    Flow(("--engine", "diff"), speed_up=1, peak_mb=4000, devices=DEVICES[:2], repeats=1),
)


def legalize(flow: Flow, source: Path, result: Path, repeats: int) -> Run:
    return run_process(
        *OPTICLEAR, "legalize", source, "-o", result, *flow.flags, allowed=(0, 1), repeats=repeats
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
    parser.add_argument("--devices", nargs="+", choices=DEVICES, default=DEVICES)
    parser.add_argument("--default-only", action="store_true", help="run only the default flow against plain")
    args = parser.parse_args()
    flows = (DEFAULT,) if args.default_only else FLOWS

    rows, ratios, clean = [], [], True
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "result.gds"
        note("filling the compile caches")
        for flow in flows:
            legalize(flow, EXAMPLES / f"{args.devices[0]}.gds", result, repeats=1)

        for device in args.devices:
            source = EXAMPLES / f"{device}.gds"
            note(f"{device}: plain")
            plain = baseline("plain", source, result)
            rows.append([device, "plain", *cells(plain, judged(source, result)), "", ""])
            for flow in (flow for flow in flows if device in flow.devices):
                note(f"{device}: {flow.name}")
                result.unlink()  # so that the judge cannot be shown an earlier result
                run = legalize(flow, source, result, flow.repeats)
                verdict, ratio = judged(source, result), plain.seconds / run.seconds
                clean &= verdict["after"] == 0
                ratios += [ratio] * (flow is DEFAULT)
                met = verdict["after"] == 0 and ratio >= flow.speed_up and run.peak_mb < flow.peak_mb
                target = f"{flow.speed_up:g}×, {flow.peak_mb / 1000:g} GB: {'met' if met else '**missed**'}"
                rows.append(["", flow.name, *cells(run, verdict), f"**{ratio:.1f}×**", target])

    figures = ["violations", "changed (1000 nm²)", "peak (MB)", "time (s)", "speed-up", "target"]
    mean = statistics.geometric_mean(ratios)
    target = f" The target is {MEAN_SPEED_UP}×: {'met' if mean >= MEAN_SPEED_UP else '**missed**'}."
    print(table(["device", "flow", *figures], rows))
    print(f"\nThe geometric mean of the default flow's speed-ups is **{mean:.1f}×**.", end="")
    print(f"{target * (set(args.devices) == set(DEVICES))}\n{machine()}")
    raise SystemExit(0 if clean else 1)


if __name__ == "__main__":
    main()
