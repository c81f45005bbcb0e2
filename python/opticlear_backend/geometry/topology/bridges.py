"""Where a piece that was added or removed links areas that were apart: a bridge, or a cut."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from ..edges import Indices
from ..proximity import midpoints, within
from ..rings import Rings

_CONTACT = 2  # units of the overlay, whose crossings are rounded
_DOT = np.array([0, 0, 0.01, 0])  # GEOS crashes on the distance to a prepared line of no length
_COMPACT = 4  # a piece no longer than this many times its reach is all bridge


class Link(NamedTuple):
    """`first` and `second` are the labels that it links, and `shape` is the part of the piece that does."""

    piece: int
    first: int
    second: int
    shape: Any


class Forest:
    """Which things are linked already."""

    def __init__(self) -> None:
        self._parent: dict[Hashable, Hashable] = {}

    def root(self, item: Hashable) -> Hashable:
        while item in self._parent:
            above = self._parent[item]
            self._parent[item] = self._parent.get(above, above)
            item = above
        return item

    def link(self, first: Hashable, second: Hashable) -> bool:
        """Whether they were apart."""
        first, second = self.root(first), self.root(second)
        if first != second:
            self._parent[first] = second
        return first != second


def links(pieces: Rings, cores: Rings, labels: Indices, wholes: Indices, used: set[int]) -> Iterator[Link]:
    """The fewest links by which the pieces connect all labels of each whole.

    Args:
        labels: For each polygon of `cores`, a number from 0.
        wholes: For each label, the whole that it is a part of.
        used: Pieces that explain something else already, and are tried last.
    """
    shores: dict[tuple[int, int], dict[int, list[list[float]]]] = defaultdict(lambda: defaultdict(list))
    for piece, core, edges in _contacts(pieces, cores):
        rows = zip(piece.tolist(), wholes[labels[core]].tolist(), labels[core].tolist(), strict=True)
        for (number, whole, label), edge in zip(rows, edges.tolist(), strict=True):
            shores[number, whole][label].append(edge)
    shapes, forest = pieces.shapes(), Forest()
    for number, whole in sorted(shores, key=lambda key: (key[0] in used, key)):
        touched = shores[number, whole]
        if len({forest.root(label) for label in touched}) > 1:
            lines = [shapely.linestrings(np.reshape(edges, (-1, 2, 2))) for edges in touched.values()]
            yield from _across(number, shapes[number], list(touched), lines, forest)


def _contacts(pieces: Rings, cores: Rings) -> Iterator[tuple[Indices, Indices, NDArray]]:
    """Batches of a piece, a core, and an edge that they share. A point of contact is a very short edge."""
    piece, core = pieces.polygon[pieces.ring], cores.polygon[cores.ring]
    for own, other, _ in within(midpoints(pieces.edges), cores.edges, _CONTACT):
        yield piece[own], core[other], pieces.edges[own]
    for own, other, _ in within(pieces.points.astype(float), cores.edges, _CONTACT):
        yield piece[own], core[other], np.tile(pieces.points[own], 2) + _DOT
    for other, own, _ in within(cores.points.astype(float), pieces.edges, _CONTACT):
        yield piece[own], core[other], np.tile(cores.points[other], 2) + _DOT


def _across(
    number: int, piece: Any, labels: list[int], lines: list[NDArray], forest: Forest
) -> Iterator[Link]:
    """Link the shores of one piece, the nearest first."""
    shores = np.array([shapely.multilinestrings(each) for each in lines])
    shapely.prepare(shores)
    thickness = 2 * piece.area / piece.length
    reach = 2 * thickness + _CONTACT
    while len({forest.root(label) for label in labels}) > 1:
        one, other = _neighbours(shores, reach)
        spans = shapely.shortest_line(shores[one], shores[other])
        for k in np.argsort(shapely.length(spans), kind="stable").tolist():
            if forest.link(labels[one[k]], labels[other[k]]):
                sides = (lines[one[k]], shores[other[k]]), (lines[other[k]], shores[one[k]])
                yield Link(
                    number, labels[one[k]], labels[other[k]], _waist(piece, thickness, spans[k], sides)
                )
        reach *= 2


def _neighbours(shores: NDArray, reach: float) -> tuple[Indices, Indices]:
    if len(shores) == 2:
        return np.array([0]), np.array([1])
    one, other = shapely.STRtree(shores).query(shores, "dwithin", reach)
    return one[one < other], other[one < other]


def _waist(piece: Any, thickness: float, span: Any, sides: tuple[tuple[NDArray, Any], ...]) -> Any:
    """The part of the piece that is near both shores. The rest is a skin that runs on along one of them."""
    reach = max(span.length, span.length / 2 + thickness) + _CONTACT
    left, bottom, right, top = piece.bounds
    if max(right - left, top - bottom) <= _COMPACT * reach:
        return piece
    near = (shapely.multilinestrings(own[shapely.dwithin(other, own, 2 * reach)]) for own, other in sides)
    parts = shapely.get_parts(
        shapely.intersection(*(shapely.buffer(each, reach, quad_segs=2) for each in near))
    )
    waist = shapely.clip_by_rect(piece, *parts[shapely.distance(parts, span).argmin()].bounds)
    return piece if waist.is_empty else waist
