"""Marks: where an outline breaks the rules, as boxes of bounded size."""

from collections.abc import Iterable

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ..drc import close_pairs
from ..geometry.edges import Boxes, boxes_of, no_rows
from ..rules import GridRules
from .spatial import runs

PIECE = 8  # rule distances: a longer violation gets several marks

_PUNCTUATION = str.maketrans("();,/|", "      ")


def rows_of(boxes: Iterable[db.Box]) -> Boxes:
    return np.array([(b.left, b.bottom, b.right, b.top) for b in boxes], np.int64).reshape(-1, 4)


def in_steps(rules: GridRules, distances: int) -> int:
    """That many rule distances, such that every multiple lies on the grid."""
    return distances * -(-rules.distance // rules.grid) * rules.grid


def pair_marks(merged: db.Region, rules: GridRules) -> Boxes:
    """Marks on every pair of edges that is too close."""
    return marks_on(close_pairs(merged, rules), rules)


def area_marks(merged: db.Region, rules: GridRules) -> Boxes:
    """The boxes of islands and holes that are too small."""
    small = []
    if rules.min_area:
        small += [p.bbox() for p in merged.each() if p.area2() < 2 * rules.min_area]
    if rules.min_hole_area:
        small += [p.bbox() for p in merged.holes().each() if p.area2() < 2 * rules.min_hole_area]
    return rows_of(small)


def marks_on(reports: Iterable[db.EdgePairs], rules: GridRules) -> Boxes:
    found = [no_rows()]
    for close in reports:
        if not close.is_empty():
            rows = np.fromstring(close.to_s(close.count()).translate(_PUNCTUATION), np.int64, sep=" ")
            found.append(_pieces(rows.reshape(-1, 8), in_steps(rules, PIECE)))
    marks = np.vstack(found)
    return marks[np.lexsort(marks.T)]  # KLayout's own order varies from run to run


def _pieces(close: NDArray[np.int64], step: int) -> Boxes:
    """Boxes along each pair of facing edges, so that a long or slanted violation marks only its own track."""
    one, other = close[:, :4], close[:, [6, 7, 4, 5]]
    length = np.maximum(*(np.abs(e[:, 2:] - e[:, :2]).max(axis=1) for e in (one, other))).clip(1)
    # Every pair is measured from its lower left end, whichever of its edges KLayout names first.
    span = (one[:, 2:] - one[:, :2]) + (other[:, 2:] - other[:, :2])
    back = np.take_along_axis(span, np.abs(span).argmax(axis=1)[:, None], axis=1) < 0
    which, rank = runs(-(-length // step))
    ends = np.minimum(np.column_stack([rank, rank, rank + 1, rank + 1]) * step, length[which, None])
    boxes = []
    for edges in (one, other):
        edges = np.where(back, edges[:, [2, 3, 0, 1]], edges)[which]
        along = np.tile(edges[:, 2:] - edges[:, :2], 2) * (ends / length[which, None])
        boxes.append(boxes_of(np.tile(edges[:, :2], 2) + np.rint(along).astype(np.int64)))
    return np.hstack([np.minimum(*boxes)[:, :2], np.maximum(*boxes)[:, 2:]])
