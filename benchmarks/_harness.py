"""What the benchmarks share: timing, peak memory and Markdown tables. Needs Linux or macOS."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"
DEVICES = ("bend", "splitter", "wdm")
JUDGES = ROOT / "benchmarks" / "judges"
OPTICLEAR = (sys.executable, "-m", "opticlear_backend")

# A child inherits its parent's peak memory, so each command is started from this small process.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[2:]).pid, 0)
seconds, code = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
with open(sys.argv[1], "w") as figures:
    print(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss, code, file=figures)
"""


@dataclass(frozen=True)
class Run:
    """One whole process. `peak_mb` is that of the largest process in its tree, in units of 10⁶ bytes."""

    seconds: float
    cpu_seconds: float
    peak_mb: float
    status: int
    stdout: str


def run_process(*command: object, allowed: Sequence[int] = (0,), repeats: int = 1) -> Run:
    """Time a command, as the run of median time. An exit status that is not `allowed` stops the benchmark."""
    words = [str(word) for word in command]
    # An installed package has its bytecode, so a checkout must be allowed to keep its own.
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    runs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            figures = Path(folder) / "figures"
            launch = [sys.executable, "-S", "-c", _LAUNCHER, str(figures), *words]
            done = subprocess.run(launch, capture_output=True, text=True, check=False, env=env)
            if done.returncode:
                raise SystemExit(f"Could not start {' '.join(words)}:\n{done.stderr}")
            seconds, cpu_seconds, peak, status = figures.read_text().split()
        if int(status) not in allowed:
            raise SystemExit(f"{' '.join(words)} ended with status {status}:\n{done.stdout}{done.stderr}")
        peak_mb = int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6
        runs.append(Run(float(seconds), float(cpu_seconds), peak_mb, int(status), done.stdout))
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def baseline(method: str, source: Path, result: Path) -> Run:
    return run_process(sys.executable, JUDGES / "baselines.py", method, source, result)


def judged(source: Path, result: Path) -> dict:
    """The independent judge's figures for layer 1/100 of `result`."""
    return json.loads(run_process(sys.executable, JUDGES / "judge.py", source, result, allowed=(0, 1)).stdout)


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest wall time of `work` in seconds. Warm it up first if it compiles."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table. Format numbers first: cells are written with `str`."""

    def line(cells: Iterable[object]) -> str:
        return "| " + " | ".join(_escaped(str(cell)) for cell in cells) + " |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])


def _escaped(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|").replace("<", "&lt;")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def machine() -> str:
    """A sentence on the hardware, to go under a table of times."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    software = f"{platform.system()}, Python {platform.python_version()}"
    return f"Measured on {cores()} cores of {processor}, {software}."


def note(text: str) -> None:
    """Show progress without mixing it into the tables on standard output."""
    print(text, file=sys.stderr, flush=True)
