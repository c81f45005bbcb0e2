"""Which boxes touch, and which form groups: the only spatial index that windows and chips need."""

import sys
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from .edges import Box, Boxes, Indices

Pairs = tuple[Indices, Indices]

_CHUNK = 1 << 19  # candidate pairs held at once
_CROWD = 256
_COMPILED = f"{__package__}.edges_compiled"
_OUTWARD = np.array([-1, -1, 1, 1])


def enlarged(boxes: NDArray, distance: int) -> NDArray:
    return boxes + distance * _OUTWARD


def clipped(rows: NDArray[np.int64], boxes: Boxes | Box) -> NDArray[np.int64]:
    """Rows of two points, with each point moved into its box."""
    limits = np.asarray(boxes)
    return np.clip(rows, limits[..., [0, 1, 0, 1]], limits[..., [2, 3, 2, 3]])


def hull(boxes: Boxes) -> Box:
    (left, bottom), (right, top) = boxes[:, :2].min(axis=0).tolist(), boxes[:, 2:].max(axis=0).tolist()
    return left, bottom, right, top


def hulls(boxes: Boxes, labels: Indices) -> Boxes:
    """The box around the boxes of each label. Labels run from 0 without gaps."""
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    boxes = boxes[order]
    return np.hstack([np.minimum.reduceat(boxes[:, :2], starts), np.maximum.reduceat(boxes[:, 2:], starts)])


def runs(counts: Indices) -> Pairs:
    """For each k, `counts[k]` entries: k itself, and the entry's rank among them."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) - (np.cumsum(counts) - counts)[which]


def ring_successors(sizes: Indices) -> Indices:
    """For the vertices of rings of these sizes, one ring after another, the index of the next in its ring."""
    ring, rank = runs(sizes)
    return np.arange(len(ring)) - rank + (rank + 1) % sizes[ring]


def members(labels: Indices, count: int, values: Indices | None = None) -> list[Indices]:
    """For each label below `count`, the indices (or `values`) that carry it, in order."""
    order = np.argsort(labels, kind="stable")
    bounds = np.searchsorted(labels[order], np.arange(count + 1)).tolist()
    ordered = order if values is None else values[order]
    return [ordered[start:end] for start, end in zip(bounds, bounds[1:], strict=False)]


def numbered(rows: NDArray) -> Indices:
    """Labels from 0 without gaps, equal where the rows are, in the rows' sorted order."""
    order = np.lexsort(rows.T[::-1])
    labels = np.zeros(len(rows), np.int64)
    labels[order[1:]] = np.cumsum((rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    return labels


def fingerprints(rows: NDArray[np.int64], labels: Indices, count: int) -> Indices:
    """A 64-bit hash of the rows of each label, whatever their order. Good for guessing, not for proof."""
    mixed = np.zeros(len(rows), np.uint64)
    for column in rows.T.astype(np.uint64):
        mixed = (mixed + column + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    sums = np.zeros(count, np.uint64)
    np.add.at(sums, labels, mixed)
    return sums.astype(np.int64)


def pairs(first: Boxes, second: Boxes) -> Pairs:
    """The indices of every box of `first` and box of `second` that touch."""
    none = np.empty(0, np.int64)
    left, right = zip((none, none), *pair_chunks(first, second), strict=True)
    return np.concatenate(left), np.concatenate(right)


def touched(boxes: Boxes, others: Boxes) -> NDArray[np.bool_]:
    """Which of `boxes` touch any of `others`."""
    # Where the others crowd, a few of them touch nearly all that any does.
    crowded = len(others) > max(_CROWD, len(boxes))
    found = touched(boxes, others[::16]) if crowded else np.zeros(len(boxes), np.bool_)
    rest = np.flatnonzero(~found)
    for index, _ in pair_chunks(boxes[rest] if crowded else boxes, others):
        found[rest[index]] = True
    return found


def pair_chunks(first: Boxes, second: Boxes | None = None) -> Iterator[Pairs]:
    """The pairs in batches of bounded size. With one set of boxes, each pair of two of them comes once.

    Boxes are sorted by their left side within horizontal strips. Those that start within a box's own span are
    then one run of that order. A pair counts only in the lowest strip that both reach.
    """
    both = first if second is None else np.vstack([first, second])
    if not len(first) or (second is not None and not len(second)):
        return
    left, bottom, right, top = hull(both)
    height = max(int(2 * (both[:, 3] - both[:, 1]).mean()), (top - bottom) >> 26) + 1
    one = _Strips(first, left, bottom, right - left + 1, height)
    if second is None:
        yield from one.scan(one, np.arange(1, len(one.start) + 1))
        return
    other = _Strips(second, left, bottom, right - left + 1, height)
    yield from one.scan(other, np.searchsorted(other.start, one.start, "left"))
    for j, i in other.scan(one, np.searchsorted(one.start, other.start, "right")):
        yield i, j


class _Strips:
    def __init__(self, boxes: Boxes, left: int, bottom: int, width: int, height: int) -> None:
        lowest = (boxes[:, 1] - bottom) // height
        index, rank = runs((boxes[:, 3] - bottom) // height - lowest + 1)
        start = (lowest[index] + rank) * width + boxes[index, 0] - left
        order = np.argsort(start, kind="stable")
        index, self.start = index[order], start[order]
        self.end = self.start + (boxes[:, 2] - boxes[:, 0])[index]
        self.rows = np.empty((len(index), 4), np.int64)
        self.rows.T[:] = index, boxes[:, 1][index], boxes[:, 3][index], rank[order] == 0

    def scan(self, other: "_Strips", begin: Indices) -> Iterator[Pairs]:
        counts = np.searchsorted(other.start, self.end, "right") - begin
        cuts = (np.flatnonzero(np.diff(np.cumsum(counts) // _CHUNK)) + 1).tolist()
        find = _quickest_hits()
        for low, high in zip([0, *cuts], [*cuts, len(counts)], strict=True):
            yield find(self.rows[low:high], other.rows, begin[low:high], counts[low:high])


def _quickest_hits() -> Callable[..., Pairs]:
    """The compiled twin, if compiled code is loaded anyway. A mere check should not wait for Numba."""
    if _COMPILED not in sys.modules:
        return hits
    from . import spatial_compiled

    return spatial_compiled.hits


def hits(one: Indices, other: Indices, begin: Indices, counts: Indices) -> Pairs:
    """The pairs between each row of `one` and the `counts` rows of `other` from `begin`.

    A row is a box in a strip: its index, its bottom, its top, and whether the strip is its lowest.
    """
    i, rank = runs(counts)
    j = begin[i] + rank
    (first, bottom, top, lowest), (second, low, high, base) = one.T, other.T
    hit = (bottom[i] <= high[j]) & (low[j] <= top[i]) & (lowest[i] | base[j] > 0)
    return first[i[hit]], second[j[hit]]


def components(count: int, links: Iterable[Pairs]) -> Indices:
    """Label `count` things so that linked ones share a label. Labels follow each group's first member."""
    root = np.arange(count)
    for first, second in links:
        while True:
            first, second = root[first], root[second]
            apart = first != second
            if not apart.any():
                break
            first, second = first[apart], second[apart]
            np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
            while not np.array_equal(higher := root[root], root):
                root = higher
    return (np.cumsum(root == np.arange(count)) - 1)[root]


def groups(boxes: Boxes) -> Indices:
    """Label the boxes so that those that touch, directly or through others, share a label."""
    return components(len(boxes), pair_chunks(boxes))


class Forest:
    """Which things are linked already."""

    def __init__(self) -> None:
        self._parent: dict[int, int] = {}

    def root(self, item: int) -> int:
        while item in self._parent:
            above = self._parent[item]
            self._parent[item] = self._parent.get(above, above)
            item = above
        return item

    def link(self, first: int, second: int) -> bool:
        """Whether they were apart."""
        first, second = self.root(first), self.root(second)
        if first != second:
            self._parent[first] = second
        return first != second
