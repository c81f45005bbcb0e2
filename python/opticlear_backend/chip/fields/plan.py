"""Which layers go in fields, where the fields lie, and what each of them sees.

┌───────────────────┐    A field answers for its core. It sees every polygon that touches its frame,
│ frame             │    whole, so within the frame it has the true outline, and no edge is ever cut
│   ┌───────────┐   │    at a border. Further out it has loose ends, which it ignores.
│   │   core    │   │
│   └───────────┘   │    Polygons travel as the text that KLayout prints for them.
└───────────────────┘
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ...drc.kinds import Area, Grid, HoleArea, Space, Width
from ...drc.rule import GridRules
from ...geometry.edges import Box, Boxes, Indices, grown, rows_of, touching
from ...geometry.spatial import enlarged, hull, members, pairs
from ...repair.effort import MAX_EFFORT, margin

MIN_VERTICES = 200_000  # about 50 × 50 µm of free form
SIDES = 120, 400  # rule distances: the least and the most for a field
_ACROSS = 4  # fields that a surface should have along each side, so that some can run at once
_LONGEST = 4  # rule distances, that the edges of free form have on average
_COPIES = 4  # of a shape, that make a lattice

Texts = tuple[str, ...]


def is_surface(polygons: Sequence[db.Polygon], rules: GridRules) -> bool:
    """Whether the rules are local, and the layer is large and free-form: no lattice, and no long lanes."""
    local = (Width, Space, Area, HoleArea, Grid)
    if rules.further or not all(isinstance(rule, local) for rule in rules.checks):
        return False
    sizes = [polygon.num_points() for polygon in polygons]
    if sum(sizes) < MIN_VERTICES:
        return False
    shapes = list(
        zip(sizes, map(db.Polygon.area2, polygons), map(db.Polygon.perimeter, polygons), strict=True)
    )
    repeated = sum(shape[0] * count for shape, count in Counter(shapes).items() if count >= _COPIES)
    if 2 * repeated > sum(sizes) or sum(shape[2] for shape in shapes) > _LONGEST * rules.distance * sum(
        sizes
    ):
        return False
    tiling = Tiling(rows_of(polygon.bbox() for polygon in polygons), rules)
    return 1 < len(tiling.cores) <= sum(sizes) * 100 // MIN_VERTICES


def halo(rules: GridRules) -> int:
    """Room for a conflict at the border, for the windows around it, and for any island that is too small."""
    longest = max(rules.min_area // rules.width, rules.min_hole_area // rules.space)
    return margin(rules, 0) + margin(rules, MAX_EFFORT) + 2 * rules.distance + 2 * longest


class Tiling:
    """Equal fields that cover some boxes. It depends on nothing else, such as the number of workers.

    Attributes:
        lines: The borders along x, and along y.
        places: The column and the row of each of `cores`.
    """

    def __init__(self, boxes: Boxes, rules: GridRules) -> None:
        self.halo = halo(rules)
        left, bottom, right, top = grown(hull(boxes), self.halo)
        least, most = (side * rules.distance for side in SIDES)
        side = max(3 * self.halo, min(most, max(least, max(right - left, top - bottom) // _ACROSS + 1)))
        self.lines = xs, ys = [
            np.linspace(low, high, math.ceil((high - low) / side) + 1).astype(np.int64)
            for low, high in ((left, right), (bottom, top))
        ]
        self.places = np.array(list(np.ndindex(len(xs) - 1, len(ys) - 1)), np.int64)
        i, j = self.places.T
        self.cores: Boxes = np.column_stack([xs[i], ys[j], xs[i + 1], ys[j + 1]])
        self.frames = enlarged(self.cores, self.halo)

    def seen(self, boxes: Boxes) -> list[Indices]:
        """For each field, the indices of the boxes that touch its frame."""
        field, box = pairs(self.frames, boxes)
        return members(field, len(self.frames), box)

    def field(self, index: int) -> "Field":
        return Field(tuple(self.cores[index].tolist()), self.halo)


@dataclass(frozen=True)
class Field:
    """A core, which has its left and lower borders but not the others, so that each point has one field."""

    core: Box
    halo: int

    def box(self, growth: int = 0) -> db.Box:
        return db.Box(*grown(self.core, growth))

    def owns(self, points: NDArray) -> NDArray[np.bool_]:
        return np.all((points >= self.core[:2]) & (points < self.core[2:]), axis=-1)

    def owns_middles(self, boxes: Iterable[db.Box]) -> NDArray[np.bool_]:
        rows = rows_of(boxes)
        return self.owns((rows[:, :2] + rows[:, 2:]) // 2)

    def meets(self, boxes: Boxes) -> NDArray[np.bool_]:
        return touching(boxes, self.core)


def texts_of(polygons: Iterable[db.Polygon]) -> Texts:
    return tuple(sorted(map(db.Polygon.to_s, polygons)))


def polygons_in(texts: Iterable[str]) -> list[db.Polygon]:
    return list(map(db.Polygon.from_s, texts))


def view(polygons: Sequence[db.Polygon], chosen: Indices) -> Texts:
    return texts_of(polygons[k] for k in chosen.tolist())
