"""Where some polygons may break the rules, as arrays: a cladding of fins can do so a million times."""

import klayout.db as db
import numpy as np

from ..drc import GridRules, suspects
from ..geometry.edges import Boxes, Indices, in_order, numbers_in, rows_of
from ..geometry.regions import clean_outline
from .drawing import Drawing


def suspect_corners(drawing: Drawing, rules: GridRules) -> Indices:
    """Four points around each suspect, in a fixed order. The box of a slanted one would hold much else."""
    parts = [np.empty((0, 8), np.int64)]
    for found in suspects(clean_outline(drawing.region()), rules).values():
        if isinstance(found, db.Region):
            parts.append(rows_of(polygon.bbox() for polygon in found.each())[:, [0, 1, 0, 3, 2, 3, 2, 1]])
        else:
            parts.append(numbers_in(found.to_s(found.count())).reshape(-1, 8))
    points = np.vstack(parts).reshape(-1, 4, 2)
    order = np.argsort(points[..., 0] * 2**32 + points[..., 1], axis=1)
    return in_order(np.take_along_axis(points, order[..., None], axis=1).reshape(-1, 8)).reshape(-1, 4, 2)


def boxes_around(corners: Indices) -> Boxes:
    return np.hstack([corners.min(axis=1), corners.max(axis=1)])
