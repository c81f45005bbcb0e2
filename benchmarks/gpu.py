"""The Triton kernels on this machine's GPU: against Kornia, and both engines against the CPU.

usage: python benchmarks/gpu.py [--size 4096] [--diameter 101] [LAYOUT ...]

Needs the `gpu` and `benchmarks` extras. Where Kornia runs out of memory, half the size is tried.
"""

import argparse
import json
import tempfile
from pathlib import Path

import kornia.morphology
import torch
from _harness import EXAMPLES, OPTICLEAR, best_time, machine, note, run_process, table
from opticlear_backend import operators
from opticlear_backend.morphology.device import describe


def measure(opening, size, diameter, device):
    """Seconds and peak MB on the GPU for an opening and its backward pass, and what they give."""
    values = torch.randperm(size**2, generator=torch.Generator().manual_seed(0))
    image = (values.float() / size**2).reshape(1, 1, size, size).to(device).requires_grad_()
    footprint = operators.disc(diameter).float().to(device)

    def run():
        result = opening(image, footprint)
        (gradient,) = torch.autograd.grad(result, image, torch.ones_like(result))
        torch.cuda.synchronize()
        return result.detach(), gradient

    outputs = [tensor.cpu() for tensor in run()]  # compiles and tunes
    torch.cuda.reset_peak_memory_stats()
    before = torch.cuda.memory_allocated()
    seconds = best_time(run)
    return seconds, (torch.cuda.max_memory_allocated() - before) / 1e6, outputs


def operator_rows(size, diameter, device="cuda"):
    def row(name, side, figures, reference):
        same = all(torch.equal(*pair) for pair in zip(figures[2], reference[2], strict=True))
        return name, f"{side}²", f"{1000 * figures[0]:.1f}", f"{figures[1]:,.0f}", "yes" if same else "NO"

    for side in (size >> halvings for halvings in range(size.bit_length())):
        note(f"opening at {side}²")
        try:
            theirs = measure(kornia.morphology.opening, side, diameter, device)
        except torch.cuda.OutOfMemoryError:
            theirs = None
        torch.cuda.empty_cache()
        if theirs or side == size:
            on_cpu = measure(operators.opening, side, diameter, "cpu")
            yield row("Triton", side, measure(operators.opening, side, diameter, device), on_cpu)
            yield row("Numba, CPU", side, on_cpu, on_cpu)
        if theirs:
            yield row("Kornia", side, theirs, on_cpu)
            return


def engine_rows(layouts, devices=("cuda", "cpu")):
    with tempfile.TemporaryDirectory() as folder:
        output, report = Path(folder) / "out.gds", Path(folder) / "report.json"
        for layout in layouts:
            for engine in ("rule", "diff"):
                for device in devices:
                    note(f"{layout.stem}, {engine}, {device}")
                    command = (*OPTICLEAR, "legalize", layout, "-o", output, "--report", report, "--paper")
                    command += ("--engine", engine, "--device", device)
                    if layout is layouts[0]:
                        run_process(*command, allowed=(0, 1))  # fills the compile caches
                    seconds = run_process(*command, allowed=(0, 1)).seconds
                    layer = json.loads(report.read_text())["layers"][0]
                    yield (
                        layout.stem,
                        engine,
                        device,
                        f"{seconds:.1f}",
                        layer["after"]["raw"],
                        f"{layer['changed_nm2']:,.0f}",
                    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "layouts", nargs="*", type=Path, default=[EXAMPLES / "bend.gds", EXAMPLES / "wdm.gds"]
    )
    parser.add_argument("--size", type=int, default=4096)
    parser.add_argument("--diameter", type=float, default=101)
    arguments = parser.parse_args()
    chosen, reason = describe()
    if chosen != "cuda":
        raise SystemExit(f"This benchmark needs a GPU. {reason}")
    header = (
        f"opening, K = {arguments.diameter:g}",
        "pixels",
        "forward + backward, ms",
        "GPU memory, MB",
        "equals the CPU's",
    )
    print(table(header, operator_rows(arguments.size, arguments.diameter)), end="\n\n", flush=True)
    header = ("--paper", "engine", "device", "whole process, s", "violations left", "changed area, nm²")
    print(table(header, engine_rows(arguments.layouts)))
    print(f"\n{reason} {machine()}")
