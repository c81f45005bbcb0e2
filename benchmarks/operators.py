"""Time and working memory of an opening, forward and backward, on the CPU, against Kornia. Needs Linux.

usage: python benchmarks/operators.py [--memory GB]

Kornia runs at the largest size that fits in the memory given, by default 85% of what is free. That size is
worked out from a small run, since its memory is proportional to the pixels. Each case has its own process.
"""

import argparse
import ctypes
import json
import math
import re
import sys
import time
from pathlib import Path

from _harness import best_time, machine, note, run_process, table

DIAMETER = 101
LARGE = 4096


def megabytes(file, field):
    return int(re.search(rf"{field}:\s*(\d+) kB", Path(file).read_text())[1]) * 1024 / 1e6


def free_megabytes():
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.exists() else "max"
    return min(megabytes("/proc/meminfo", "MemAvailable"), int(text) / 1e6 if text.isdigit() else math.inf)


def measure(library, size):
    """Working memory is the process's peak above what it held with the image loaded."""
    import torch
    from opticlear_backend.operators import disc, opening

    if library == "Kornia":
        from kornia.morphology import opening
    footprint = disc(DIAMETER).float()

    def image_of(side):
        values = torch.randperm(side**2, generator=torch.Generator().manual_seed(0))  # no ties
        return (values.float() / side**2).reshape(1, 1, side, side).requires_grad_()

    def run(image):
        result = opening(image, footprint)
        return result.detach(), *torch.autograd.grad(result, image, torch.ones_like(result))

    run(image_of(8))
    image = image_of(size)
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before, start = megabytes("/proc/self/status", "VmRSS"), time.perf_counter()
    result, gradient = run(image)
    seconds, memory = time.perf_counter() - start, megabytes("/proc/self/status", "VmHWM") - before
    if seconds < 5:
        seconds = best_time(lambda: run(image), 3)
    checksum = [float(tensor.double().mul(image.detach()).sum()) for tensor in (result, gradient)]
    return {"seconds": seconds, "memory": memory, "checksum": checksum}


def in_own_process(library, size):
    note(f"{library} at {size}²")
    return json.loads(run_process(sys.executable, __file__, "--case", library, size).stdout)


def main(memory):
    probe = 96
    size = int(probe * math.sqrt(memory / in_own_process("Kornia", probe)["memory"]))
    theirs, ours = in_own_process("Kornia", size), in_own_process("OptiClear", size)
    if ours["checksum"] != theirs["checksum"]:
        raise SystemExit(f"The results differ: {ours['checksum']} against Kornia's {theirs['checksum']}.")
    cases = [
        ("Kornia", size, theirs),
        ("OptiClear", size, ours),
        ("OptiClear", LARGE, in_own_process("OptiClear", LARGE)),
    ]
    rows = [
        (name, f"{side}²", f"{case['seconds']:.3f}", f"{case['memory']:,.1f}") for name, side, case in cases
    ]
    print(table((f"opening, K = {DIAMETER}", "pixels", "forward + backward, s", "working memory, MB"), rows))
    faster, smaller = (theirs[figure] / ours[figure] for figure in ("seconds", "memory"))
    print(f"\nAt {size}², the most that Kornia holds in {memory / 1000:.0f} GB, OptiClear gives the same")
    print(f"values and gradients {faster:,.0f}× faster, in {smaller:,.0f}× less memory.\n{machine()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--memory", type=float, metavar="GB", help="the memory that Kornia may take")
    parser.add_argument("--case", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.case:
        print(json.dumps(measure(arguments.case[0], int(arguments.case[1]))))
    else:
        main(1000 * arguments.memory if arguments.memory else 0.85 * free_megabytes())
