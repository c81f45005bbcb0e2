"""Seeded layouts, and a verdict that shares no code with the product."""

from pathlib import Path

import klayout.db as db
import numpy as np
from scipy import ndimage
from skimage import measure

EXAMPLES = Path(__file__).parents[1] / "examples"


def free_form(seed, size=1200, feature=40, pitch=10):
    """Thresholded noise, `size` nm square, blurred by `feature` nm: a stand-in for an inverse design."""
    count = size // pitch
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(count, count)), feature / pitch)
    region = db.Region()
    for ring in measure.find_contours(np.pad(noise / noise.std(), 1, constant_values=-9), 0):
        points = np.rint(measure.approximate_polygon(ring * pitch, 0.5)).astype(int).tolist()
        region ^= db.Region(db.Polygon([db.Point(x, y) for x, y in points]))
    return region.merged()


def example(name):
    layout = db.Layout()
    layout.read(str(EXAMPLES / f"{name}.gds"))
    region = db.Region()
    region.insert(layout.top_cell().begin_shapes_rec(layout.layer(1, 0)))
    return region


def raw_violations(region, width=70, space=70, angle=80):
    """KLayout's count, the worse of as drawn and merged."""
    return max(
        form.width_check(width, False, db.Metrics.Euclidian, angle).count()
        + form.space_check(space, False, db.Metrics.Euclidian, angle).count()
        for form in (region, region.merged())
    )
