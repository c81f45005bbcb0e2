"""Fixed points of comparison: what a user could do today without this project.

usage: baselines.py METHOD SOURCE RESULT     METHOD: plain | openclose | kfactory

plain      the published rule-based method, written directly on OpenCV and scikit-image (K = 100 nm)
openclose  one opening, then one closing (K = 95 nm)
kfactory   kfactory's Minkowski width and spacing fixer

Reads layer 1/0 on a 1 nm grid, with 70 nm rules, and writes layer 1/100.
"""

import sys

import cv2
import klayout.db as db
import numpy as np
from judge import load
from skimage import measure, morphology


def erode(mask, radius):
    return cv2.distanceTransform(mask.astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE) > radius


def dilate(mask, radius):
    return ~erode(~mask, radius)


def opened(mask, radius):
    return dilate(erode(mask, radius), radius)


def closed(mask, radius):
    return erode(dilate(mask, radius), radius)


def rasterize(region, box):
    """True where the pixel's centre is inside the region."""
    flips = np.zeros((box.height(), box.width() + 1), np.uint8)
    for edge in region.moved(-box.left, -box.bottom).edges().each():
        if edge.dy():
            rows = np.arange(min(edge.y1, edge.y2), max(edge.y1, edge.y2))
            crossings = edge.x1 + (rows + 0.5 - edge.y1) * edge.dx() / edge.dy()
            flips[rows, np.rint(crossings).astype(int)] ^= 1
    return np.bitwise_xor.accumulate(flips, axis=1)[:, :-1].astype(bool)


def polygonize(mask, box):
    region = db.Region()
    for ring in measure.find_contours(cv2.GaussianBlur(mask.astype(np.float32), (0, 0), 1.5), 0.5):
        points = cv2.approxPolyDP(ring[:-1, None, ::-1].astype(np.float32), 1.0, True)[:, 0]
        region ^= db.Region(
            db.Polygon([db.Point(round(x + 0.5), round(y + 0.5)) for x, y in points.tolist()])
        )
    return region.moved(box.left, box.bottom)


def rule_based(mask, kernel=100, rounds=4):
    radius, small = kernel / 2, kernel / 4 - 4
    mask = closed(opened(mask, small), small)
    mask = mask | dilate(morphology.skeletonize(mask), radius)
    mask = mask & ~dilate(morphology.skeletonize(~mask), radius)
    mask = closed(opened(mask, radius), radius)
    for _ in range(rounds):
        if np.array_equal(opened(mask, radius), mask):
            break
        mask = closed(opened(mask | dilate(morphology.skeletonize(mask), radius), radius), radius)
    return mask


def run(method, region):
    region = region.merged()
    if method == "kfactory":
        from kfactory import KCell
        from kfactory.utils.violations import fix_width_and_spacing_minkowski_tiled

        cell, layer = KCell(), db.LayerInfo(1, 0)
        cell.shapes(cell.kcl.layer(layer)).insert(region)
        return fix_width_and_spacing_minkowski_tiled(cell, 70, 70, layer).merged()
    box = region.bbox().enlarged(220)
    fix = {"plain": rule_based, "openclose": lambda mask: closed(opened(mask, 47.5), 47.5)}[method]
    return polygonize(fix(rasterize(region, box)), box)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        raise SystemExit(__doc__)
    layout = db.Layout()
    layout.create_cell("TOP").shapes(layout.layer(1, 100)).insert(
        run(sys.argv[1], load(sys.argv[2], "1/0")[0])
    )
    layout.write(sys.argv[3])
