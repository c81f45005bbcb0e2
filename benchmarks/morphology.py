"""Time binary opening and skeletonization against OpenCV and scikit-image, at equal threads.

    python benchmarks/morphology.py [--size 4096] [--kernel 95]

Every contender goes from a boolean array to a boolean array, so OptiClear's times include packing and
unpacking. The run stops if an opening differs from OptiClear's by a single pixel.
"""

import argparse
from collections.abc import Callable
from functools import partial

import cv2
import numpy as np
from _harness import best_time, cores, machine, note, table
from opticlear_backend.morphology.bits import Bits, Mask
from opticlear_backend.morphology.cpu.binary import Cpu, opening
from scipy import ndimage
from skimage import morphology

TARGET = 30


def free_form(size: int, kernel: float) -> Mask:
    """Half material, with features of about the kernel's size everywhere, so that no tile can be skipped."""
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(size // 8, size // 8)), kernel / 16)
    return cv2.resize(noise, (size, size), interpolation=cv2.INTER_CUBIC) > 0


def opencv_distances(mask: Mask, kernel: float) -> Mask:
    def distance(inside: Mask) -> np.ndarray:
        return cv2.distanceTransform(inside.view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)

    return distance(distance(mask) <= kernel / 2) <= kernel / 2


def opencv_footprint(mask: Mask, kernel: float) -> Mask:
    offsets = np.arange(-int(kernel / 2), int(kernel / 2) + 1)
    disc = np.hypot(offsets[:, None], offsets) <= kernel / 2
    return cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, disc.view(np.uint8)).view(np.bool_)


def skimage_isotropic(mask: Mask, kernel: float) -> Mask:
    return morphology.isotropic_opening(mask, kernel / 2)


def skeleton(mask: Mask, threads: int) -> Mask:
    return Cpu(threads).thin(Bits.pack(mask, threads), max(mask.shape)).unpack(threads)


RIVALS: dict[str, tuple[Callable[[Mask, float], Mask], int]] = {  # with the number of timed runs
    "OpenCV, two distance transforms": (opencv_distances, 5),
    "OpenCV, `morphologyEx`": (opencv_footprint, 1),
    "scikit-image, `isotropic_opening`": (skimage_isotropic, 1),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", type=int, default=4096, help="the mask's side, in pixels")
    parser.add_argument("--kernel", type=float, default=95, help="the disc's diameter, in pixels")
    args = parser.parse_args()
    mask = free_form(args.size, args.kernel)
    expected = opening(mask, args.kernel)
    for name, (rival, _) in RIVALS.items():
        if not np.array_equal(rival(mask, args.kernel), expected):
            raise SystemExit(f"{name} and OptiClear disagree.")

    counts = sorted({1, cores()})
    columns = []
    for threads in counts:
        note(f"opening on {threads} thread(s)")
        cv2.setNumThreads(threads)
        theirs = [best_time(partial(rival, mask, args.kernel), runs) for rival, runs in RIVALS.values()]
        ours = best_time(partial(opening, mask, args.kernel, threads), 20)
        columns.append([f"{1000 * s:,.1f} ms" for s in (*theirs, ours)] + [f"**{min(theirs) / ours:.0f}×**"])
    names = [*RIVALS, "OptiClear", f"speed-up over the best (target {TARGET}×)"]
    header = [f"opening, {args.size}², K = {args.kernel:g}", *(f"{n} thread{'s' * (n > 1)}" for n in counts)]
    print(table(header, zip(names, *columns, strict=True)))

    note("skeletons")
    skeleton(mask, 1)
    theirs_s = best_time(partial(morphology.skeletonize, mask), 1)
    ours_s = best_time(partial(skeleton, mask, 1))
    rows = [
        ("scikit-image, `skeletonize`", f"{1000 * theirs_s:,.0f} ms"),
        ("OptiClear", f"{1000 * ours_s:,.0f} ms"),
        ("speed-up", f"**{theirs_s / ours_s:.0f}×**"),
    ]
    print(f"\n{table(['whole skeleton of the same mask', '1 thread'], rows)}\n\n{machine()}")


if __name__ == "__main__":
    main()
