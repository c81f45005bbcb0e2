"""Seeded layouts for the chip benchmark. They are on layer 1/0, and `size` 1 is the full case."""

import math

import contourpy
import klayout.db as db
import numpy as np
import shapely
from _harness import EXAMPLES
from opticlear_backend.io.fracture import writable
from scipy import ndimage

SEED = 6


def flat(region: db.Region) -> db.Layout:
    layout = db.Layout()
    shapes = layout.create_cell("TOP").shapes(layout.layer(1, 0))
    for polygon in writable(region):
        shapes.insert(polygon)
    return layout


def placements(count: int, orientations: int = 1) -> db.Layout:
    """The example bend, placed apart from its copies, in seeded orientations."""
    layout = db.Layout()
    layout.read(str(EXAMPLES / "bend.gds"))
    bend, top, rng = layout.top_cell(), layout.create_cell("CHIP"), np.random.default_rng(SEED)
    for k in range(count):
        turn = int(rng.integers(orientations))
        trans = db.Trans(turn % 4, turn >= 4, 12_000 * (k % 40), 12_000 * (k // 40))
        top.insert(db.CellInstArray(bend.cell_index(), trans))
    return layout


def slot(size: float) -> db.Layout:
    """A 60 nm slot, 1 mm long, that meanders gently, so that no two stretches of it are alike."""
    x = np.arange(0, 1_000_000 * size + 1, 250.0)
    phase = np.random.default_rng(SEED).uniform(0, 2 * math.pi)
    y = 4000 * np.sin(x / 7000 + phase)
    tangents = np.gradient(np.column_stack([x, y]), axis=0)
    normals = tangents[:, ::-1] * (-1, 1) / np.hypot(*tangents.T)[:, None]
    side = [np.column_stack([x, y]) + normals * offset for offset in (-250, -30, 30, 250)]
    return flat(db.Region([_polygon(np.vstack([side[k], side[k + 1][::-1]])) for k in (0, 2)]))


def ring(size: float) -> db.Layout:
    """A ring of 100 µm radius, and a bus that follows half of it at 55 nm."""
    radius = 100_000 * size

    def band(inner: float, outer: float, turn: float) -> db.Polygon:
        angles = np.linspace(0, turn, round(turn * radius / 300))
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        return _polygon(np.vstack([circle * (radius + inner), circle[::-1] * (radius + outer)]))

    return flat(db.Region([band(-500, 0, 2 * math.pi), band(55, 505, math.pi)]))


def grating(size: float) -> db.Layout:
    """2,000 teeth, 12 µm long, at a pitch of 300 nm, whose widths are drawn from 45 to 65 nm."""
    widths = np.random.default_rng(SEED).integers(45, 66, round(2000 * size)).tolist()
    return flat(
        db.Region([db.Polygon(db.Box(300 * k, 0, 300 * k + w, 12_000)) for k, w in enumerate(widths)])
    )


def lattice(size: float) -> db.Layout:
    """40,000 square pillars of 100 nm, 50 nm apart, drawn flat."""
    corners = 150 * np.array(list(np.ndindex(2 * (round(200 * math.sqrt(size)),))))
    return flat(db.Region([db.Polygon(db.Box(x, y, x + 100, y + 100)) for x, y in corners.tolist()]))


def metasurface(size: float) -> db.Layout:
    """100 × 100 µm of thresholded noise with features of about 300 nm, which never repeats."""
    pitch, count = 20, round(5000 * math.sqrt(size))
    noise = ndimage.gaussian_filter(np.random.default_rng(SEED).normal(size=(count, count)), 110 / pitch)
    edges = []
    for contour in contourpy.contour_generator(z=np.pad(noise / noise.std(), 1, constant_values=-9)).lines(0):
        line = shapely.simplify(shapely.linestrings(contour[:, ::-1] * pitch), 1.0, preserve_topology=False)
        points = np.rint(shapely.get_coordinates(line)).astype(int).tolist()
        edges += [db.Edge(*a, *b) for a, b in zip(points, points[1:], strict=False)]
    return flat(db.Region(db.EdgeProcessor().simple_merge_e2p(edges, False, False, 0)))


def _polygon(points: np.ndarray) -> db.Polygon:
    return db.Polygon([db.Point(x, y) for x, y in np.rint(points).astype(int).tolist()])


LARGE = {"slot": slot, "ring": ring, "grating": grating, "lattice": lattice}
