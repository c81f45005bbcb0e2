"""Independent check of a minimum radius, on a 1 nm raster.

usage: roundness.py LAYOUT RADIUS_NM [LAYER]

Counts the spots that a disc of that radius, rolled along the inside and the outside of the outline, misses by
more than 3 nm. Spots on the layer's bounding box do not count, since ports end square there.
"""

import sys

import klayout.db as db
import numpy as np
from scipy import ndimage

SLACK = 3  # nm


def _missed(mask, radius):
    centres = ndimage.distance_transform_edt(mask) >= radius - 1
    return mask & (ndimage.distance_transform_edt(~centres) > radius + SLACK) if centres.any() else mask


def spots(region, radius):
    pad = 2 * round(radius) + 2 * SLACK
    box = region.bbox().enlarged(pad, pad)
    mask = np.array(region.merged().rasterize(box.p1, db.Vector(1, 1), box.width(), box.height())) >= 0.5
    labels, count = ndimage.label(_missed(mask, radius) | _missed(~mask, radius), np.ones((3, 3)))
    rim = np.ones_like(mask)
    rim[pad + SLACK : -pad - SLACK, pad + SLACK : -pad - SLACK] = False
    return count - np.count_nonzero(np.unique(labels[rim]))


if __name__ == "__main__":
    import judge

    if len(sys.argv) < 3:
        raise SystemExit(__doc__)
    found = spots(
        judge.load(sys.argv[1], sys.argv[3] if len(sys.argv) > 3 else "1/100")[0], float(sys.argv[2])
    )
    print(found)
    raise SystemExit(found > 0)
