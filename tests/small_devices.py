"""Devices and merits that are small enough to solve many times."""

import klayout.db as db
import numpy as np
from scipy import ndimage


def boxes(*rows):
    return db.Region([db.Polygon(db.Box(*row)) for row in rows]).merged()


def ovals(*rows):
    """Each with its mirror image about y = 0."""
    region = db.Region([db.Polygon.ellipse(db.Box(*row), 28) for row in rows])
    return (region + region.transformed(db.Trans.M0)).merged()


def slotted_guide():
    """A disc between two waveguides, mirrored about y = 0. Of its holes, only the slots are too narrow."""
    body = boxes((-400, -200, 1200, 200)) + ovals((0, -400, 800, 400))
    slots = boxes((200, -60, 250, 60)) + ovals((450, 60, 580, 120))
    return body - slots - ovals((280, 160, 420, 300), (700, -70, 840, 70))


def covered(region, origin, pitch, shape):
    """KLayout's own answer for the covered share of each cell, [x, y]."""
    areas = region.merged().rasterize(db.Point(*origin), db.Vector(pitch, pitch), *shape)
    return np.array(areas).T / pitch**2


def furthest(region, other):
    """The largest distance from a vertex of `region` to the outline of `other`."""
    edges = np.array([(e.x1 + 1j * e.y1, e.x2 + 1j * e.y2) for e in other.merged().edges().each()])
    points = np.array([e.x1 + 1j * e.y1 for e in region.merged().edges().each()])[:, None]
    start, step = edges[:, 0], edges[:, 1] - edges[:, 0]
    along = np.clip(((points - start) / step).real, 0, 1)
    return np.abs(start + along * step - points).min(axis=1).max()


class Recorded:
    """A merit function that remembers what it was asked and what it answered."""

    def __init__(self, fn):
        self.fn, self.densities, self.merits = fn, [], []

    def __call__(self, density):
        merit, gradient = self.fn(density)
        self.densities.append(density.copy())
        self.merits.append(merit)
        return merit, gradient


def nearness_to(target):
    """Highest, at 0, where the blurred density equals that of `target`."""

    def fn(density):
        error = ndimage.gaussian_filter(density - target, 1, mode="constant")
        return -(error**2).sum(), -2 * ndimage.gaussian_filter(error, 1, mode="constant")

    return fn


def weighted(weights):
    """A merit that never stops wanting more, so that every limit is reached."""
    return lambda density: ((weights * density).sum(), weights)


def waves(seed, shape):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 3)
