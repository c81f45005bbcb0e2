"""Put the source back at one spot of a result, vertex for vertex.

Where two outlines differ, the edges that only one of them has form closed loops. Exchanging the edges of some
loops takes those changes back and leaves no jog, which cutting along a box would.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import klayout.db as db
import numpy as np

from ...chip.drawing import Drawing
from ...chip.tree import Tree
from ...geometry.edges import Boxes, Edges, among, boxes_of, edges_of, no_rows, region_of, rows_of, touching
from ...geometry.regions import clean_outline
from ...geometry.spatial import groups, hull, hulls, numbered, pairs
from ...io.fracture import writable

_BACKWARDS = [2, 3, 0, 1]


@dataclass(frozen=True)
class _Changes:
    """How a drawing differs from its source.

    Attributes:
        common: The polygons that both have.
        outline: The merged edges of the drawing's other polygons.
        loops: The edges that turn this outline into the source's, when they are added to it.
        labels: For each of those edges, the change that it belongs to.
    """

    common: list[db.Polygon]
    outline: Edges
    loops: Edges
    labels: np.ndarray

    @classmethod
    def between(cls, source: Drawing, result: Drawing) -> "_Changes":
        shared = set(source.polygons) & set(result.polygons)
        old, new = (
            edges_of(clean_outline(db.Region([each for each in drawing.polygons if each not in shared])))
            for drawing in (source, result)
        )
        loops = _net(np.vstack([old[~among(old, new)], new[~among(new, old)][:, _BACKWARDS]]))
        labels = groups(boxes_of(loops)) if len(loops) else np.empty(0, np.int64)
        return cls([each for each in result.polygons if each in shared], new, loops, labels)

    def boxes(self, trans: db.ICplxTrans) -> Boxes:
        if not len(self.loops):
            return no_rows()
        return rows_of(trans * db.Box(*row) for row in hulls(boxes_of(self.loops), self.labels).tolist())

    def without(self, undone: np.ndarray) -> list[db.Polygon]:
        loops = self.loops[undone[self.labels]]
        near = touching(self.outline, hull(boxes_of(loops)))
        edges = np.vstack([self.outline[~near], _net(np.vstack([self.outline[near], loops]))])
        return self.common + writable(region_of(edges))


def restored(tree: Tree, contents: list[Drawing], spot: db.Box) -> tuple[list[Drawing], db.Box]:
    """The contents without the changes that touch the spot, and a box around the spot and those changes.

    A change that touches another goes with it, also in another placement, since a repair can have moved a
    polygon from one cell into another.
    """
    sources = tree.contents()
    changed = [number for number, drawing in enumerate(contents) if drawing is not sources[number]]
    extents = rows_of(tree.placements[n].trans * _extent(sources[n], contents[n]) for n in changed)
    changes: dict[int, _Changes] = {}
    boxes = {-1: rows_of([spot])}
    while True:
        every = np.vstack(list(boxes.values()))
        labels = groups(every)
        undone = labels == labels[0]
        reached = hull(every[undone])
        fresh = [n for n in np.compress(touching(extents, reached), changed).tolist() if n not in changes]
        if not fresh:
            break
        for number in fresh:
            changes[number] = _Changes.between(sources[number], contents[number])
            boxes[number] = changes[number].boxes(tree.placements[number].trans)
    contents = list(contents)
    for number, own in zip(boxes, np.split(undone, np.cumsum([*map(len, boxes.values())])), strict=False):
        if number in changes and own.any():
            contents[number] = (
                sources[number] if own.all() else tree.drawings.of(changes[number].without(own))
            )
    return contents, db.Box(*reached)


def _extent(*drawings: Drawing) -> db.Box:
    return sum((db.Box(*drawing.box) for drawing in drawings if drawing.polygons), db.Box())


def _net(edges: Edges) -> Edges:
    """The edges less the stretches that others run backwards. A long edge then links no distant changes."""
    if not len(edges):
        return edges
    ends = edges.reshape(-1, 2)
    points = ends[np.unique(numbered(ends), return_index=True)[1]]
    edge, point = pairs(boxes_of(edges), np.tile(points, 2))
    along, offset = edges[edge, 2:] - edges[edge, :2], points[point] - edges[edge, :2]
    on_edge = along[:, 0] * offset[:, 1] == along[:, 1] * offset[:, 0]
    order = np.lexsort([np.abs(offset).sum(axis=1), edge])
    order = order[on_edge[order]]
    stops = zip(edge[order].tolist(), map(tuple, points[point[order]].tolist()), strict=True)
    pieces = Counter((*start, *end) for (one, start), (other, end) in pairwise(stops) if one == other)
    pieces -= Counter({(x2, y2, x1, y1): count for (x1, y1, x2, y2), count in pieces.items()})
    return np.array(list(pieces.elements()), np.int64).reshape(-1, 4)
