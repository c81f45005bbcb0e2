"""Time a fine picture of two values against its own smooth outline.

    python benchmarks/rasters.py [PICTURE.png] [--pitch NM] [--pixels]

The smooth outline is the contour of the picture's mean over 10 nm squares, as an optimizer's gray array would
give it. The command gets it as a layout.
"""

import argparse
import json
import tempfile
from pathlib import Path

import klayout.db as db
import numpy as np
from _harness import OPTICLEAR, machine, note, run_process, table
from opticlear_backend import Rules
from opticlear_backend.io.arrays import read_array
from opticlear_backend.io.density import Sampling, layout_of, material_of
from PIL import Image
from scipy import ndimage

TARGET = 3  # times the smooth outline's time
SIDE, FEATURE = 1200, 35  # of the built-in picture and of its blur, in pixels
SMOOTH_PITCH = 10  # nm


def write_picture(path: Path) -> None:
    noise = np.random.default_rng(0).normal(size=(SIDE, SIDE))
    Image.fromarray(ndimage.gaussian_filter(noise, FEATURE) > 0).save(path)


def write_smooth(picture: Path, pitch: float, path: Path) -> None:
    block = max(round(SMOOTH_PITCH / pitch), 1)
    blurred = Image.fromarray(ndimage.gaussian_filter(read_array(picture), 0.4 * block)).reduce(block)
    material = material_of(np.asarray(blurred), Sampling(block * pitch, axes="image"), Rules(70, 70))
    layout_of(material, db.LayerInfo(1, 0)).write(str(path))


def measure(folder: Path, repeats: int, *words: object) -> tuple[float, list[str]]:
    """The time of a whole run, and its other figures."""
    output, report = folder / "out.gds", folder / "report.json"
    command = *OPTICLEAR, "legalize", *words, "-o", output, "--report", report
    run = run_process(*command, allowed=(0, 1), repeats=repeats)
    (layer,) = json.loads(report.read_text())["layers"]
    layout = db.Layout()
    layout.read(str(output))
    source = db.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0)))
    counts = source.edges().count(), layer["before"]["raw"], layer["after"]["raw"], layer["changed_nm2"]
    return run.seconds, [*(f"{count:,.0f}" for count in counts), f"{run.cpu_seconds:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", type=Path, help="default: blurred noise, 1200 pixels square")
    parser.add_argument("--pitch", type=float, default=1)
    parser.add_argument(
        "--pixels", action="store_true", help="also run --outline pixels, which takes minutes"
    )
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        picture, smooth = args.picture or folder / "picture.png", folder / "smooth.gds"
        if args.picture is None:
            write_picture(picture)
        write_smooth(picture, args.pitch, smooth)
        inputs = {"smooth outline": [smooth], "picture, fitted": [picture, "--pitch", args.pitch]}
        note("Warming up.")
        measure(folder, 1, *inputs["picture, fitted"])
        runs = {label: measure(folder, args.repeats, *words) for label, words in inputs.items()}
        if args.pixels:
            runs["picture, as pixels"] = measure(folder, 1, *inputs["picture, fitted"], "--outline", "pixels")
    ratios = {label: seconds / runs["smooth outline"][0] for label, (seconds, _) in runs.items()}
    header = "input", "vertices", "violations", "left", "changed nm²", "CPU s", "s", "against smooth"
    rows = (
        [label, *rest, f"{seconds:.1f}", f"{ratios[label]:.2f}×"] for label, (seconds, rest) in runs.items()
    )
    verdict = "met" if ratios["picture, fitted"] <= TARGET else "missed"
    print(table(header, rows), f"The target of {TARGET}× is {verdict}. {machine()}", sep="\n\n")


if __name__ == "__main__":
    main()
