"""A shape that is legal by its form: whole blocks of a coarse lattice, no two touching only at a corner.

Any two facing edges of such a shape are a block or more apart, and its corners are square, so it keeps
every width, space and area up to the block's.
"""

import math

import klayout.db as db
import numpy as np

from ..drc import GridRules
from ..engines.disc import kernel_diameter
from ..geometry.edges import Boxes, area_of
from ..geometry.regions import clean_outline, snapped


def block_side(rules: GridRules) -> int:
    side = max(rules.width, rules.space, math.sqrt(max(rules.min_area, rules.min_hole_area)))
    if rules.min_radius:  # the blocks get round corners, which must keep the angle rule too
        side = (
            max(2 * rules.min_radius, 1.15 * side, kernel_diameter(side, rules.angle, side / 8))
            + 4 * rules.grid
        )
    return math.ceil(side / rules.grid) * rules.grid


def on_lattice(boxes: Boxes, side: int) -> db.Region:
    """The blocks that the boxes reach into."""
    return area_of(np.hstack([boxes[:, :2] // side, -(-boxes[:, 2:] // side)]) * side).merged()


def blocks_like(source: db.Region, area: db.Region, side: int, rules: GridRules) -> db.Region:
    """The blocks that the source covers by half or more, in an area of the lattice and just around it."""
    shape = db.Region()
    for part in area.extents(2 * side).merged().each():
        box = part.bbox()
        size = box.width() // side, box.height() // side
        covered = np.array((source & db.Region(box)).rasterize(box.p1, db.Vector(side, side), *size)).T
        corners = np.argwhere(_without_corner_contacts(covered / side**2)) * side + (box.left, box.bottom)
        shape += area_of(np.hstack([corners, corners + side])) & db.Region(part.dup())
    shape = clean_outline(shape)
    if rules.min_radius:
        shape = snapped(clean_outline(shape.rounded_corners(side / 2, side / 2, 24)), rules.grid)
    return shape


def _without_corner_contacts(covered: np.ndarray) -> np.ndarray:
    """Where two blocks touch at a corner alone, the fuller one beside them is filled. Filling must end."""
    solid = covered >= 0.5
    while True:
        a, b, c, d = solid[:-1, :-1], solid[1:, :-1], solid[:-1, 1:], solid[1:, 1:]
        contacts = np.argwhere((a == d) & (b == c) & (a != b))
        if not len(contacts):
            return solid
        for x, y in contacts.tolist():
            square = solid[x : x + 2, y : y + 2]
            if square.sum() == 2:
                square.flat[np.argmax(np.where(square, -1, covered[x : x + 2, y : y + 2]))] = True
