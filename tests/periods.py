"""Periodic patterns, and KLayout's own verdict on their tilings."""

import contourpy
import klayout.db as db
import numpy as np
from scipy import ndimage


def disc(x, y, radius):
    return db.Region(db.Polygon.ellipse(db.Box(x, y, x, y).enlarged(radius), 64))


def free_period(seed, period, blur=45):
    """A smooth random pattern that wraps, in one box from the origin."""
    noise = np.random.default_rng(seed).normal(size=[step // 15 for step in period])
    field = np.tile(ndimage.gaussian_filter(noise, blur / 15, mode="wrap"), (3, 3))
    region = db.Region()
    for line in contourpy.contour_generator(z=np.pad(field, 1, constant_values=-1)).lines(0):
        ring = np.rint((line[:-1, ::-1] - 1) * 15).astype(int) - period
        region ^= db.Region(db.Polygon([db.Point(*point) for point in ring.tolist()]))
    return (region & db.Region(db.Box(0, 0, *period))).merged()


def tiled(region, period, count=2):
    copies = db.Region()
    for i in range(-count, count + 1) if period[0] else [0]:
        for j in range(-count, count + 1) if period[1] else [0]:
            copies += region.moved(i * period[0], j * period[1])
    return copies


def middle(period):
    """The period's box, endless along an axis that does not repeat."""
    (left, right), (bottom, top) = ((0, step) if step else (-(10**5), 10**5) for step in period)
    return db.Region(db.Box(left, bottom, right, top))


def tiling_violations(region, period):
    """At 70 nm, as drawn or merged."""
    copies = tiled(region, period, 1 + 200 // min(filter(None, period)))
    arguments = (70, False, db.Metrics.Euclidian, 80)
    return max(
        (each.width_check(*arguments) + each.space_check(*arguments)).interacting(middle(period)).count()
        for each in (copies, copies.merged())
    )


def jogs(region, period):
    """The edges of the tiling that lie on the seam."""
    edges = tiled(region, period, 1).merged().edges()
    seam = [db.Edge(0, 0, 0, period[1])] * bool(period[0]) + [db.Edge(0, 0, period[0], 0)] * bool(period[1])
    return sum((edges & db.Edges(each)).count() for each in seam)
