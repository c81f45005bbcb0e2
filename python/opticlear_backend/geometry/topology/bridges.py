"""Where a piece that was added or removed links areas that were apart: a bridge, or a cut."""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from ..edges import Floats, Indices, grown, touching
from ..rings import Rings
from ..spatial import Forest, groups, members, numbered, runs
from .proximity import lengths, midpoints, within

_CONTACT = 2  # units of the overlay, whose crossings are rounded
_DOT = np.array([0, 0, 0.01, 0])  # GEOS crashes on the distance to a prepared line of no length
_SKIN = 0.2  # how far from a half the shores' share of a skin's outline may be
_TILE = 1000  # vertices
_SAMPLES = 100_000  # along one edge
_COMPACT = 4  # a piece no longer than this many times its reach is all bridge


class Link(NamedTuple):
    """`first` and `second` are the labels that it links, and `shape` is the part of the piece that does."""

    piece: int
    first: int
    second: int
    shape: Any


def links(pieces: Rings, cores: Rings, labels: Indices, wholes: Indices, used: set[int]) -> Iterator[Link]:
    """The fewest links by which the pieces connect all labels of each whole.

    Args:
        labels: For each polygon of `cores`, a number from 0.
        wholes: For each label, the whole that it is a part of.
        used: Pieces that explain something else already, and are tried last.
    """
    piece, core, edges = _contacts(pieces, cores)
    label = labels[core]
    shore = numbered(np.column_stack([np.isin(piece, list(used)), piece, wholes[label], label]))
    rows = members(shore, shore.max(initial=-1) + 1)
    first = np.unique(shore, return_index=True)[1]
    piece, label, length = piece[first], label[first], np.bincount(shore, lengths(edges))
    shapes, forest = pieces.shapes(), Forest()
    perimeter, (left, bottom, right, top) = shapely.length(shapes), shapely.bounds(shapes).T
    stout = np.maximum(right - left, top - bottom) <= _COMPACT * 4 * shapely.area(shapes) / perimeter
    known: dict[int, _Piece] = {}
    keys = list(zip(piece.tolist(), wholes[label].tolist(), strict=True))
    for (number, _), group in groupby(range(len(keys)), keys.__getitem__):
        touched = label[own := list(group)].tolist()
        # Half the outline of a skin is shore. A piece that is mostly shore, or mostly not, has no skin.
        if len(own) == 2 and (stout[number] or abs(length[own].sum() / perimeter[number] - 0.5) > _SKIN):
            if forest.link(*touched):
                yield Link(number, touched[0], touched[1], shapes[number])
        elif len({forest.root(each) for each in touched}) > 1:
            if number not in known:
                known[number] = _Piece(shapes[number])
            for one, other, shape in known[number].links(touched, [edges[rows[k]] for k in own], forest):
                yield Link(number, one, other, shape)


def _contacts(pieces: Rings, cores: Rings) -> tuple[Indices, Indices, Floats]:
    """Each piece, core and edge that they share. A point of contact is a very short edge."""
    piece, core = pieces.polygon[pieces.ring], cores.polygon[cores.ring]
    found = [np.empty((0, 6))]
    for own, other, _ in within(midpoints(pieces.edges), cores.edges, _CONTACT):
        found.append(np.column_stack([piece[own], core[other], pieces.edges[own]]))
    for own, other, _ in within(pieces.points.astype(float), cores.edges, _CONTACT):
        found.append(np.column_stack([piece[own], core[other], np.tile(pieces.points[own], 2) + _DOT]))
    for other, own, _ in within(cores.points.astype(float), pieces.edges, _CONTACT):
        found.append(np.column_stack([piece[own], core[other], np.tile(cores.points[other], 2) + _DOT]))
    rows = np.vstack(found)
    rows = rows[np.unique(numbered(rows), return_index=True)[1]]
    return rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64), rows[:, 2:]


class _Piece:
    """A piece can be a small patch, or a skin over the whole layer that links thousands of shores."""

    def __init__(self, shape: Any) -> None:
        self._shape, self._thickness = shape, 2 * shape.area / shape.length

    def links(self, labels: list[int], edges: list[Floats], forest: Forest) -> Iterator[tuple[int, int, Any]]:
        """Link the shores, which have these labels and edges, the nearest first."""
        shores = np.array([shapely.multilinestrings(each.reshape(-1, 2, 2)) for each in edges])
        shapely.prepare(shores)
        reach = 2 * self._thickness + _CONTACT
        while len(set(roots := [forest.root(label) for label in labels])) > 1:
            one, other = _neighbours(shores, np.array(roots), reach)
            spans = shapely.shortest_line(shores[one], shores[other])
            for k in np.argsort(shapely.length(spans), kind="stable").tolist():
                if forest.link(labels[a := one[k]], labels[b := other[k]]):
                    yield (
                        labels[a],
                        labels[b],
                        self._waist(spans[k], (edges[a], shores[b]), (edges[b], shores[a])),
                    )
            reach *= 2

    def _waist(self, span: Any, *sides: tuple[Floats, Any]) -> Any:
        """The part around `span` where the shores are close. The rest is a skin along one of them."""
        reach = max(span.length, span.length / 2 + self._thickness) + _CONTACT
        left, bottom, right, top = self._shape.bounds
        if max(right - left, top - bottom) <= _COMPACT * reach:
            return self._shape
        points = np.vstack([shapely.get_coordinates(span), *(_close(*side, 2 * reach) for side in sides)])
        cells = np.floor(points / (2 * reach)).astype(np.int64)
        cells = cells[np.unique(cell := numbered(cells), return_index=True)[1]]
        group = groups(np.hstack([cells, cells + 1]))[cell]
        points = points[group == group[0]]
        box = *(points.min(axis=0) - _CONTACT), *(points.max(axis=0) + _CONTACT)
        tiles = self._tiles.geometries[self._tiles.query(shapely.box(*box))]
        waist = shapely.geometrycollections(shapely.clip_by_rect(tiles, *box))
        return waist if waist.area else self._shape

    @cached_property
    def _tiles(self) -> shapely.STRtree:
        tiles, left_over = [], [self._shape]
        while left_over:
            left, bottom, right, top = (tile := left_over.pop()).bounds
            if shapely.get_num_coordinates(tile) <= _TILE or max(right - left, top - bottom) < _TILE:
                tiles.append(tile)
                continue
            x, y = (left + right) / 2 + 0.25, (bottom + top) / 2 + 0.25  # so that no vertex lies on a cut
            for low, high in product(((left - 1, x), (x, right + 1)), ((bottom - 1, y), (y, top + 1))):
                left_over.append(shapely.clip_by_rect(tile, low[0], high[0], low[1], high[1]))
        return shapely.STRtree(tiles)


def _neighbours(shores: NDArray, roots: Indices, reach: float) -> tuple[Indices, Indices]:
    """Pairs of shores within reach that are not linked yet."""
    if len(shores) == 2:
        return np.array([0]), np.array([1])
    others = np.flatnonzero(roots != np.bincount(roots).argmax())
    one, other = shapely.STRtree(shores).query(shores[others], "dwithin", reach)
    apart = roots[others[one]] != roots[other]
    return others[one][apart], other[apart]


def _close(edges: Floats, shore: Any, distance: float) -> Floats:
    """Points along the edges that lie within `distance` of the shore."""
    edges = edges[touching(edges.astype(np.int64), grown(shore.bounds, distance + 1))]
    steps = np.ceil(4 * lengths(edges) / distance).clip(1, _SAMPLES).astype(np.int64)
    edge, step = runs(steps + 1)
    points = edges[edge, :2] + (edges[edge, 2:] - edges[edge, :2]) * (step / steps[edge])[:, None]
    return points[shapely.dwithin(shore, shapely.points(points), distance)]
