"""Split a chip into clusters of polygons that no rule connects, and find the clusters that are alike.

Stamps that lie apart are clusters as they are. Where two come close, only the groups of polygons that are
involved join a cluster with their neighbours. Each distinct pair of neighbours is examined once.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import klayout.db as db
import numpy as np

from ..geometry.edges import Boxes, Indices
from ..geometry.spatial import Pairs, components, enlarged, members, numbered, pair_chunks, runs
from .drawing import Drawing, Stamp
from .placed import Offsets

Part = tuple[Drawing, tuple[int, ...], int, int]  # some polygons of a drawing, and their offset
Cluster = tuple[Part, ...]


def polygons_of(cluster: Cluster) -> list[db.Polygon]:
    return [drawing.polygons[k].moved(x, y) for drawing, indices, x, y in cluster for k in indices]


@dataclass(frozen=True)
class Contact:
    """Polygons of two drawings that come close, and the indices of all pairs of stamps in which they do."""

    first: Indices
    second: Indices
    polygons: Pairs


class Spread:
    """The stamps of a chip as arrays. Empty ones have no box and meet nothing."""

    def __init__(self, stamps: Sequence[Stamp]) -> None:
        self.stamps = stamps
        numbers: dict[Drawing, int] = {}
        self.kind = np.array([numbers.setdefault(stamp.drawing, len(numbers)) for stamp in stamps], np.int64)
        self.drawings = list(numbers)
        self.offsets = np.array([stamp[1:] for stamp in stamps], np.int64)
        self.drawn = np.flatnonzero(np.array([bool(each.polygons) for each in self.drawings])[self.kind])
        boxes = np.array([each.box if each.polygons else (0, 0, 0, 0) for each in self.drawings], np.int64)
        self.boxes: Boxes = boxes[self.kind] + np.tile(self.offsets, 2)

    def flattened(self) -> db.Region:
        regions, flat = {drawing: drawing.region() for drawing in self.drawings}, db.Region()
        for drawing, x, y in self.stamps:
            flat.insert(regions[drawing].moved(x, y))
        return flat

    def near(self, boxes: Boxes) -> tuple[Indices, Indices, Indices]:
        """The indices of each box, stamp and its polygon that may touch. None that do is missing."""
        found = [np.empty((0, 3), np.int64)]
        for box, stamp in pair_chunks(boxes, self.boxes[self.drawn]):
            stamp = self.drawn[stamp]
            for drawing, own in zip(
                self.drawings, members(self.kind[stamp], len(self.drawings)), strict=True
            ):
                if len(own):
                    local = boxes[box[own]] - np.tile(self.offsets[stamp[own]], 2)
                    alike = numbered(local)
                    hit, polygon = drawing.near(local[np.unique(alike, return_index=True)[1]])
                    first = np.searchsorted(hit, alike)
                    which, rank = runs(np.searchsorted(hit, alike, "right") - first)
                    found.append(
                        np.column_stack([box[own][which], stamp[own][which], polygon[first[which] + rank]])
                    )
        box, stamp, polygon = np.vstack(found).T
        return box, stamp, polygon


class Survey:
    """Remembers which drawings meet, so that a second look at a chip costs only what has changed."""

    def __init__(self, distance: int) -> None:
        self.distance = distance + 4  # a merge can round an edge closer
        self._contacts: dict[tuple[Drawing, Drawing, int, int], Pairs] = {}

    def contacts(self, spread: Spread) -> Iterator[Contact]:
        for one, other in pair_chunks(enlarged(spread.boxes[spread.drawn], -(-self.distance // 2))):
            one, other = spread.drawn[one], spread.drawn[other]
            rows = np.column_stack(
                [spread.kind[one], spread.kind[other], spread.offsets[other] - spread.offsets[one]]
            )
            alike = numbered(rows)
            for same in members(alike, alike.max(initial=-1) + 1):
                first, second, dx, dy = rows[same[0]].tolist()
                key = spread.drawings[first], spread.drawings[second], dx, dy
                if key not in self._contacts:
                    self._contacts[key] = key[0].contacts(*key[1:], self.distance)
                if len(self._contacts[key][0]):
                    yield Contact(one[same], other[same], self._contacts[key])

    def clusters(self, spread: Spread) -> dict[Cluster, Offsets]:
        """Each distinct cluster, and where its copies lie."""
        links = []
        involved: list[set[int]] = [set() for _ in spread.drawings]
        for contact in self.contacts(spread):
            kinds = spread.kind[contact.first[0]], spread.kind[contact.second[0]]
            sides = [
                spread.drawings[k].groups(self.distance)[p]
                for k, p in zip(kinds, contact.polygons, strict=True)
            ]
            for one, other in set(zip(*(side.tolist() for side in sides), strict=True)):
                involved[kinds[0]].add(one)
                involved[kinds[1]].add(other)
                links.append((contact, kinds, one, other))

        places: dict[Cluster, list[Offsets]] = defaultdict(list)
        nodes: list[list[tuple[int, ...]]] = []  # for each drawing, the polygons of each involved group
        for drawing, groups, own in zip(
            spread.drawings, involved, members(spread.kind, len(involved)), strict=True
        ):
            labels = drawing.groups(self.distance) if groups else np.zeros(len(drawing.polygons), np.int64)
            grouped = members(labels, labels.max(initial=-1) + 1)
            nodes.append([tuple(grouped[group].tolist()) for group in sorted(groups)])
            if rest := tuple(np.flatnonzero(~np.isin(labels, list(groups))).tolist()):
                places[((drawing, rest, 0, 0),)].append(spread.offsets[own])

        counts = np.array([len(groups) for groups in nodes])[spread.kind]
        base = np.cumsum(counts) - counts
        ranks = [{group: rank for rank, group in enumerate(sorted(groups))} for groups in involved]
        joined = components(
            counts.sum(),
            (
                (base[c.first] + ranks[k][one], base[c.second] + ranks[m][other])
                for c, (k, m), one, other in links
            ),
        )
        stamp, rank = runs(counts)
        rows = np.column_stack([spread.offsets[stamp], spread.kind[stamp], rank])
        order = np.lexsort(rows.T[::-1])
        for own in members(joined[order], joined.max(initial=-1) + 1, order):
            parts = rows[own].tolist()
            left, low = parts[0][:2]
            cluster = tuple(
                (spread.drawings[k], nodes[k][group], x - left, y - low) for x, y, k, group in parts
            )
            places[cluster].append(rows[own[:1], :2])
        return {cluster: np.vstack(offsets) for cluster, offsets in places.items()}
