"""Repair a lattice of separate shapes, such as pillars or holes, by giving all copies one new shape.

In a dense lattice every cure reaches into the next, so windows would treat each copy a little differently.
Here the rings of the outline are sorted into kinds, and each way in which two kinds usually lie next to each
other is a bond. `reshaped` then finds shapes that keep the rules in all bonds. What it cannot cure, and what
is left at the lattice's border, goes to windows.
"""

from collections.abc import Iterator

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ...drc.rule import GridRules
from ...geometry.edges import Boxes, Edges, Indices, boxes_of, edges_of_rings, region_of, rings_of
from ...geometry.edges_compiled import shared
from ...geometry.spatial import (
    components,
    enlarged,
    fingerprints,
    groups,
    hull,
    hulls,
    members,
    numbered,
    pair_chunks,
    pairs,
    runs,
    touched,
)
from ..keepout import KeepOut
from .unit_cell import NEAR, Pattern, reshaped

_COPIES = 4  # of a shape, that make a lattice
_USUAL = 0.6  # the share of the copies that have a bond: two thirds in three rows, less in a random mix
_LARGEST = 1000  # rule distances across a shape
# Past this price, see `reshaped`, windows do better by bridging the gaps or cutting the necks. But they keep
# a lattice periodic only if its violations lie apart, so a dense one is worth more.
_PRICE, _DENSE_PRICE = 0.5, 1.25


def reshape_lattices(
    merged: db.Region, markers: Boxes, rules: GridRules, keepout: KeepOut, symmetric: bool
) -> db.Region | None:
    """The region with its lattices repaired, or None if that changes nothing.

    Args:
        symmetric: Hold the symmetries that each lattice has.
    """
    contours = rings_of(merged)
    sizes = np.array([len(contour) for contour in contours])
    edges, (ring, rank), start = edges_of_rings(contours), runs(sizes), np.cumsum(sizes) - sizes
    boxes = hulls(boxes_of(edges), ring)
    corners = np.tile(boxes[:, :2] - boxes[:, :2] % rules.grid, 2)
    kinds = numbered(fingerprints(np.column_stack([edges - corners[ring], rank]), ring, len(sizes))[:, None])
    small = (boxes[:, 2:] - boxes[:, :2]).max(axis=1) <= _LARGEST * rules.distance
    common = np.flatnonzero(small & (np.bincount(kinds)[kinds] >= _COPIES))
    common = common[touched(enlarged(boxes[common], rules.distance), markers)]
    common = common[~keepout.frozen(boxes[common])]
    if not len(common):
        return None
    dense = np.zeros(len(sizes), np.bool_)
    dense[common] = _dense(boxes[common], kinds[common], markers)

    stays, added = np.ones(len(edges), np.bool_), []
    solved: dict[tuple[bytes, float], list[Edges] | None] = {}
    for rings, kind, bonds, counts in _lattices(common, boxes, corners, kinds, rules):
        copies = members(kind, kind.max() + 1, rings)
        shapes = [edges[start[k] : start[k] + sizes[k]] - corners[k] for k, *_ in copies]
        price = _DENSE_PRICE if dense[rings].mean() >= _USUAL else _PRICE
        key = np.vstack([*shapes, bonds]).tobytes(), price
        if key not in solved:
            solved[key] = reshaped(Pattern(shapes, bonds, np.bincount(kind), counts), rules, symmetric, price)
        for own, old, new in zip(copies, shapes, solved[key] or (), strict=False):
            for removed, put in _changes(old, new):
                places = corners[own] + np.array(hull(boxes_of(np.vstack([old[removed], put]))), np.int64)
                # A side that faces no neighbour, as at the border or at a cavity, stays as it is.
                needed = touched(places, markers)
                chosen = own[(needed | (needed.mean() < _USUAL / 2)) & ~keepout.touches(enlarged(places, 1))]
                stays[start[chosen, None] + removed] = False
                added.append((corners[chosen, None] + put).reshape(-1, 4))
    return None if stays.all() else region_of(np.vstack([edges[stays], *added]))


def _dense(boxes: Boxes, kinds: Indices, markers: Boxes) -> NDArray[np.bool_]:
    """Which rings lie at a conflict that runs on through many of their copies."""
    ring, conflict = pairs(boxes, hulls(markers, groups(enlarged(markers, 1))))
    label = numbered(np.column_stack([conflict, kinds[ring]]))
    return np.isin(np.arange(len(boxes)), ring[np.bincount(label)[label] > _COPIES])


def _lattices(
    rings: Indices, boxes: Boxes, corners: Boxes, kinds: Indices, rules: GridRules
) -> Iterator[tuple[Indices, Indices, Indices, Indices]]:
    """Each lattice's rings, their kinds from 0, its bonds as in `Pattern`, and how often each occurs."""
    none = np.empty((2, 0), np.int64)
    near = np.hstack(
        [none, *map(np.array, pair_chunks(enlarged(boxes[rings], round(NEAR / 2 * rules.distance))))]
    )
    cluster = components(len(rings), [(near[0], near[1])])
    order = numbered(np.column_stack([kinds[rings], corners[rings]]))
    near = np.where(order[near[0]] < order[near[1]], near, near[::-1])
    count = cluster.max() + 1
    for own, links in zip(members(cluster, count, rings), members(cluster[near[0]], count), strict=True):
        if len(own) < _COPIES:
            continue
        first, second = rings[near[:, links]]
        found = np.column_stack([kinds[first], kinds[second], (corners[second] - corners[first])[:, :2]])
        label = numbered(found)
        bonds, counts = found[np.unique(label, return_index=True)[1]], np.bincount(label)
        # A pitch that is no whole number of grid steps gives bonds that differ by one, and count as one.
        spots = bonds[:, 2:] + numbered(bonds[:, :2])[:, None] * (4 * _LARGEST * rules.distance, 0)
        alike = groups(np.hstack([spots, spots + rules.grid]))
        copies = np.bincount(kinds[own])[bonds[:, :2]]
        usual = np.bincount(alike, counts)[alike] >= _USUAL * copies.max(axis=1)
        usual &= copies.min(axis=1) >= _COPIES
        if usual.any():
            present, inverse = np.unique(bonds[usual, :2], return_inverse=True)
            own = own[np.isin(kinds[own], present)]
            bonds = np.column_stack([inverse.reshape(-1, 2), bonds[usual, 2:]])
            yield own, np.searchsorted(present, kinds[own]), bonds, counts[usual]


def _changes(old: Edges, new: Edges) -> Iterator[tuple[Indices, Edges]]:
    """The separate changes to a ring: the indices of the edges that each removes, and those that it adds."""
    before, after = old.astype(float), new.astype(float)
    removed, added = np.flatnonzero(~shared(before, after)), new[~shared(after, before)]
    if len(removed) == len(old):
        yield removed, added
    elif len(removed):
        ends = numbered(np.vstack([old[removed], added]).reshape(-1, 2)).reshape(-1, 2)
        change = components(ends.max() + 1, [(ends[:, 0], ends[:, 1])])[ends[:, 0]]
        for k in range(change.max() + 1):
            yield removed[change[: len(removed)] == k], added[change[len(removed) :] == k]
