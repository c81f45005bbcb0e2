"""How far points lie from an outline, and one outline from another."""

from collections.abc import Iterator

import numpy as np

from ..edges import Edges, Floats, Indices, boxes_of
from ..spatial import enlarged, pair_chunks, touched

_PRECISION = 0.05  # database units


def midpoints(edges: Edges | Floats) -> Floats:
    return (edges[:, :2] + edges[:, 2:]) / 2


def lengths(edges: Edges | Floats) -> Floats:
    return np.hypot(*(edges[:, 2:] - edges[:, :2]).T)


def distances(points: Floats | Indices, edges: Edges) -> Floats:
    """From each point to the edge in the same row."""
    (x, y), (dx, dy) = (points - edges[:, :2]).T, (edges[:, 2:] - edges[:, :2]).T.astype(float)
    along = np.clip((x * dx + y * dy) / np.maximum(dx * dx + dy * dy, 1), 0, 1)
    return np.hypot(x - along * dx, y - along * dy)


def within(points: Floats, edges: Edges, reach: int) -> Iterator[tuple[Indices, Indices, Floats]]:
    """Batches of the index of a point, that of an edge within `reach` of it, and their distance."""
    boxes = enlarged(np.hstack([np.floor(points), np.ceil(points)]).astype(np.int64), reach)
    for point, edge in pair_chunks(boxes, boxes_of(edges)):
        distance = distances(points[point], edges[edge])
        near = distance <= reach
        yield point[near], edge[near], distance[near]


def nearest(points: Floats, edges: Edges, reach: int) -> tuple[Floats, Indices]:
    """For each point, the distance to the nearest of at least one edge, and that edge's index.

    The search starts within `reach`, which only affects its speed.
    """
    least, which = np.full(len(points), np.inf), np.zeros(len(points), np.int64)
    left = np.arange(len(points))
    while len(left):
        for point, edge, distance in within(points[left], edges, reach):
            np.minimum.at(least, left[point], distance)
            best = distance == least[left[point]]
            which[left[point[best]]] = edge[best]
        left, reach = left[np.isinf(least[left])], reach * 3
    return least, which


def farthest(edges: Edges, others: Edges, known: float = 0.0) -> float:
    """The directed Hausdorff distance from `edges` to `others`, or `known` if that is more.

    Along a straight piece, the distance to any one edge is greatest at an end. That bounds each piece, and
    those that could still beat the record are halved.
    """
    pieces, reach = edges.astype(float), 6
    while len(pieces) and len(others):
        middle = midpoints(pieces)
        distance, which = nearest(middle, others, reach)
        known = max(known, float(distance.max()))
        bound = np.maximum(distances(pieces[:, :2], others[which]), distances(pieces[:, 2:], others[which]))
        unsure = bound > known + _PRECISION
        pieces, middle = pieces[unsure], middle[unsure]
        if len(pieces):
            around = enlarged(boxes_of(np.rint(pieces).astype(np.int64)), int(bound.max()) + 2)
            reach = min(int(known) + 2, 200)
            others = others[touched(boxes_of(others), around)]
            known = max(known, float(nearest(pieces.reshape(-1, 2), others, reach)[0].max()))
        pieces = np.vstack([np.hstack([pieces[:, :2], middle]), np.hstack([middle, pieces[:, 2:]])])
    return known
