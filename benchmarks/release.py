"""Dense free form, side by side with release 0.1.0, for docs/chips.md. It needs a git checkout.

    python benchmarks/release.py [--corpus FOLDER] [--side 55]

The folder holds metalens_dense.gds. Both versions use all cores, and plain KLayout judges both results.
"""

import argparse
import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import klayout.db as db
from _chips import metasurface
from _harness import EXAMPLES, ROOT, Run, machine, note, run_process, table
from chips import close_edges, flattened, read

RELEASE = "afa0f7c"


def legalize(code: Path, source: Path, result: Path) -> Run:
    command = sys.executable, "-m", "opticlear_backend", "legalize", source, "-o", result
    return run_process("env", f"PYTHONPATH={code / 'python'}", *command, allowed=(0, 1))


def compared(source: Path, versions: dict[str, Path], result: Path, target: str) -> list[tuple[object, ...]]:
    rows, runs = [], []
    for name, code in versions.items():
        note(f"{source.stem}: {name}")
        runs.append(run := legalize(code, source, result))
        before, after = (
            flattened(read(source), db.LayerInfo(1, 0)),
            flattened(read(result), db.LayerInfo(1, 100)),
        )
        figures = close_edges(after).count(), f"{(before ^ after).area() / 1000:,.0f}"
        shares = f"**{run.seconds / runs[0].seconds:.2f}**, **{run.cpu_seconds / runs[0].cpu_seconds:.2f}**"
        first, last = ("", (shares, target)) if len(runs) > 1 else (source.stem, ("", ""))
        rows.append((first, name, *figures, f"{run.seconds:.1f}", f"{run.cpu_seconds:.1f}", *last))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--corpus", type=Path)
    parser.add_argument("--side", type=float, default=55, help="of the surface, in µm")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.run(
            ["git", "-C", ROOT, "archive", RELEASE, "python", "tech"], capture_output=True
        )
        if archive.returncode:
            raise SystemExit(f"git cannot give the release {RELEASE}. Run this in a full clone.")
        tarfile.open(fileobj=io.BytesIO(archive.stdout)).extractall(folder, filter="data")  # noqa: SIM115
        versions, result = {"0.1.0": folder, "this one": ROOT}, folder / "result.gds"
        surface = folder / f"surface_{arguments.side:g}um.gds"
        metasurface((arguments.side / 100) ** 2).write(str(surface))
        note("filling the compile caches")
        for code in versions.values():
            legalize(code, EXAMPLES / "wdm.gds", result)
        rows = []
        if arguments.corpus:
            rows += compared(arguments.corpus / "metalens_dense.gds", versions, result, "0.25 of the time")
        rows += compared(surface, versions, result, "0.33 of the CPU time")
    header = (
        "layout",
        "version",
        "violations",
        "changed (1000 nm²)",
        "s",
        "CPU s",
        "shares of 0.1.0's",
        "target",
    )
    print(f"{table(header, rows)}\n\n{machine()}")


if __name__ == "__main__":
    main()
