"""Markers: where an outline breaks the rules, as boxes of bounded size."""

from collections.abc import Iterable

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ..geometry.edges import Boxes, boxes_of, no_rows, numbers_in, rows_of
from ..geometry.spatial import runs
from .check import check_merged, suspects
from .rule import Found, GridRules

PIECE = 8  # rule distances: a longer violation gets several markers


def in_steps(rules: GridRules, distances: int) -> int:
    """That many rule distances, such that every multiple lies on the grid."""
    return distances * -(-rules.distance // rules.grid) * rules.grid


def markers_of(merged: db.Region, rules: GridRules) -> Boxes:
    """Markers on all that may be wrong with a merged region."""
    return markers_on(suspects(merged, rules).values(), rules)


def markers_on(reports: Iterable[Found], rules: GridRules) -> Boxes:
    found = [no_rows()]
    for report in reports:
        if isinstance(report, db.Region):
            found.append(rows_of(polygon.bbox() for polygon in report.each()))
        else:
            found.append(
                _pieces(numbers_in(report.to_s(report.count())).reshape(-1, 8), in_steps(rules, PIECE))
            )
    markers = np.vstack(found)
    return markers[np.lexsort(markers.T)]  # KLayout's own order varies from run to run


def violation_boxes(merged: db.Region, rules: GridRules) -> Boxes:
    """One box for each suspect, however long."""
    return rows_of(violation.box for violation in check_merged(merged, rules))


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
