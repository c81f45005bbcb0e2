"""The islands and holes of a surface, from what each field sees of its rings.

A field sees a long ring in stretches. It names each stretch by the places where it crosses the lines on
which the fields' sights end, and those names let the main process put the rings together. The turns of an
island's ring add up to one way round, and those of a hole's to the other.

A field can tell a bridge or a cut, but not what it did. One between two rings joins or splits islands. One
from a ring to itself makes or opens a hole, and splits or joins holes if that ring is a hole's.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import klayout.db as db
import numpy as np

from ...geometry.edges import Indices, boxes_of, touching
from ...geometry.rings import Rings
from ...geometry.spatial import Forest, components, fingerprints, ring_successors
from ...geometry.topology import overlay
from ...geometry.topology.overlay import Event
from .plan import Field

_KINDS = {  # by whether material was added: between two rings, of an island's ring, and of a hole's
    True: (overlay.ISLANDS_JOINED, overlay.HOLE_MADE, overlay.HOLE_SPLIT),
    False: (overlay.ISLAND_SPLIT, overlay.HOLE_OPENED, overlay.HOLES_JOINED),
}


class Stretches:
    """The stretches of rings within a field's sight."""

    def __init__(self, rings: Rings, field: Field) -> None:
        self._field, self._reach = field, field.halo - 4
        sight = field.box(self._reach)
        self._edges = edges = rings.edges if len(rings) else np.empty((0, 4), np.int64)
        self._following = following = ring_successors(rings.sizes)
        self._seen = touching(edges, (sight.left, sight.bottom, sight.right, sight.top))
        linked = np.flatnonzero(self._seen & touching(edges[:, [2, 3, 2, 3]], _sides(sight)))
        self._stretch = components(len(edges), [(linked, following[linked])])

    def record(self) -> dict[str, Any]:
        """Each name with its stretch, and each stretch with the turns at the field's own vertices."""
        edges, stretch = self._edges, self._stretch
        u, v = ((part[:, 2:] - part[:, :2]).astype(float) for part in (edges, edges[self._following]))
        turns = np.arctan2(u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0], (u * v).sum(axis=1))
        own = self._field.owns(edges[:, 2:])
        names, named = self._crossings()
        turning = np.unique(stretch[own])
        # A ring that crosses no line is known by its least edge.
        order = np.lexsort((*edges.T, stretch))
        least = order[np.diff(stretch[order], prepend=-1) > 0]
        least = least[self._seen[least] & ~np.isin(stretch[least], stretch[named])]
        return {
            "names": _hashed(names).tolist() + _hashed(edges[least]).tolist(),
            "named": stretch[np.append(named, least)].tolist(),
            "turning": turning.tolist(),
            "turns": np.bincount(stretch[own], turns[own])[turning].round(6).tolist(),
        }

    def ends(self, event: Event) -> list[int]:
        """The stretches at the two ends of a bridge, on the outline before it, or of a cut, on that after."""
        near = np.flatnonzero(self._seen & touching(self._edges, _sides(event.box.enlarged(3))))
        if not len(near):
            return []
        starts = self._edges[near, :2] - np.array([event.at.x + 0.01, event.at.y + 0.02])
        steps = self._edges[near, 2:] - self._edges[near, :2]
        shares = (-(starts * steps).sum(axis=1) / (steps**2).sum(axis=1)).clip(0, 1)
        feet = starts + shares[:, None] * steps
        order = np.argsort(np.hypot(*feet.T), kind="stable")
        stretches, across = self._stretch[near[order]], feet[order] @ feet[order[0]] < 0
        other = stretches != stretches[0]
        return [int(stretches[0]), int(stretches[np.argmax(2 * across + other)])]

    def _crossings(self) -> tuple[Indices, Indices]:
        """Where edges cross the lines on which its sight and its neighbours' end, and those edges."""
        names, named, boxes = [], [], boxes_of(self._edges)
        for axis in (0, 1):
            low, high = (
                self._field.core[k] + way * self._reach for k, way in ((1 - axis, -1), (3 - axis, 1))
            )
            for border in self._field.core[axis::2]:
                for line in (border - self._reach + 0.5, border + self._reach - 0.5):
                    k = np.flatnonzero((boxes[:, axis] < line) & (line < boxes[:, axis + 2]))
                    a, b, c, d = self._edges[k][:, [axis, 1 - axis, axis + 2, 3 - axis]].T
                    places = b + (line - a) * (d - b) / (c - a)
                    rows = np.column_stack([0 * k + axis, 0 * k + int(2 * line), np.rint(64 * places), c > a])
                    names.append(rows[(low <= places) & (places <= high)].astype(np.int64))
                    named.append(k[(low <= places) & (places <= high)])
        return np.vstack(names), np.concatenate(named)


def _sides(box: db.Box) -> tuple[int, int, int, int]:
    return box.left, box.bottom, box.right, box.top


def _hashed(rows: Indices) -> Indices:
    return fingerprints(rows, np.arange(len(rows)), len(rows))


class WholeRings:
    """The rings of one outline, put together from the records of all fields."""

    def __init__(self) -> None:
        self._columns: dict[str, list[np.ndarray]] = {"names": [], "named": [], "turning": [], "turns": []}

    def add(self, field: int, record: dict[str, Any]) -> None:
        for name, parts in self._columns.items():
            values = np.array(record[name], float if name == "turns" else np.int64)
            parts.append(values + (field << 32) if name in ("named", "turning") else values)

    def settle(self, links: Sequence[tuple[Event, int, list[int]]]) -> tuple[int, int, list[Event]]:
        """The numbers of islands and holes, and what each bridge or cut did, by its field and `ends`."""
        names, named, turning, turns = map(np.concatenate, self._columns.values())
        ends = np.array([(field << 32) + end for _, field, own in links for end in own], np.int64)
        nodes, index = np.unique(np.concatenate([named, turning, ends]), return_inverse=True)
        named, turning, ends = np.split(index, [len(named), len(named) + len(turning)])
        _, first, alike = np.unique(names, return_index=True, return_inverse=True)
        ring = components(len(nodes), [(named, named[first[alike]])])
        total = np.bincount(ring[turning], turns, len(nodes))
        islands, holes = total < -np.pi, total > np.pi
        forest, hollow, events = Forest(), holes.tolist(), []
        for (event, _, _), pair in zip(links, ring[ends].reshape(-1, 2).tolist(), strict=True):
            one, other = map(forest.root, pair)
            events.append(replace(event, kind=_KINDS[event.added][0 if one != other else 1 + hollow[one]]))
            forest.link(other, one)
            hollow[one] = hollow[one] or hollow[other]
        return int(islands.sum()), int(holes.sum()), events
