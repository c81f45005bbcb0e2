"""Deal markers out to windows, and windows to rounds whose windows cannot disturb each other.

Markers that are near each other form a cluster, and a cluster of a device's size is one window. A larger one
is cut into tiles, which take turns like the four colours of a chequerboard. Before that, a conflict that
recurs within its cluster, like the tooth of a grating, is taken out as a motif: one copy is solved and all
copies get its patch at once, so that what was periodic stays periodic.
"""

from dataclasses import dataclass, field

import numpy as np

from ...drc.markers import in_steps
from ...drc.rule import GridRules
from ...geometry.edges import Box, Boxes, Edges, Indices, boxes_of
from ...geometry.spatial import (
    clipped,
    enlarged,
    fingerprints,
    groups,
    hulls,
    members,
    numbered,
    pair_chunks,
    pairs,
)
from ..effort import LEVELS, margin, reach
from ..keepout import KeepOut

WHOLE = 120  # rule distances: the side of the largest cluster that stays one window
TILE = 64  # rule distances: the side of a tile, a multiple of a marker's length
_COPIES = 3  # copies with the same surroundings that make a motif


@dataclass(frozen=True)
class Job:
    """One window to solve.

    Attributes:
        markers: The indices of its markers.
        copies: The boxes of the other windows that take the same patch.
        copied: The indices of their markers.
    """

    box: Box
    markers: Indices
    copies: tuple[Box, ...] = ()
    copied: Indices = field(default_factory=lambda: np.empty(0, np.int64))


def plan(markers: Boxes, edges: Edges, rules: GridRules, effort: int, keepout: KeepOut) -> list[list[Job]]:
    """The rounds that repair `markers` on the outline `edges`."""
    # Touching markers are one conflict. Chaining conflicts, not markers, keeps the number of pairs small.
    conflict = groups(enlarged(markers, 1))
    unit, colour = _tiles(markers, conflict, rules)
    boxes = hulls(markers, unit)
    cluster = groups(enlarged(boxes, reach(rules, effort) + rules.distance))
    first = np.unique(unit, return_index=True)[1]

    rounds: list[list[Job]] = []
    rest = np.ones(len(markers), np.bool_)
    if LEVELS[effort].motifs:
        corners = np.tile(boxes[:, :2], 2)
        shape = fingerprints(markers - corners[unit], unit, len(boxes))
        kind = numbered(np.column_stack([cluster, shape, colour[first], boxes[:, :2] % rules.grid]))
        kind = _refined(kind, boxes, edges, margin(rules, effort), keepout)
        motifs = _motifs(boxes, kind, conflict[first], edges, rules, effort)
        rounds = _motif_rounds(motifs, boxes, members(unit, len(boxes)), rules, effort)
        for units in motifs:
            rest[np.isin(unit, units, kind="table")] = False
    left = np.flatnonzero(rest)
    return rounds + (
        _window_rounds(markers[left], left, cluster[unit[left]], rules, effort) if len(left) else []
    )


def _tiles(markers: Boxes, group: Indices, rules: GridRules) -> tuple[Indices, Indices]:
    """Each marker's tile, and that tile's colour. A group is cut only along a side that is too long."""
    extent = hulls(markers, group)[group]
    cell = ((markers[:, :2] + markers[:, 2:]) // 2 - extent[:, :2]) // in_steps(rules, TILE)
    cell *= extent[:, 2:] - extent[:, :2] > in_steps(rules, WHOLE)
    return numbered(np.column_stack([group, cell])), cell % 2 @ (1, 2)


def _window_rounds(
    markers: Boxes, indices: Indices, cluster: Indices, rules: GridRules, effort: int
) -> list[list[Job]]:
    cluster = numbered(cluster[:, None])
    extents = hulls(markers, cluster)
    shapes = fingerprints(markers - np.tile(extents[cluster, :2], 2), cluster, len(extents))
    size = extents[:, 2:].max(axis=0) - extents[:, :2].min(axis=0)
    if size.max() <= in_steps(rules, WHOLE) and len(np.unique(shapes)) == len(shapes):
        cluster = np.zeros_like(cluster)  # one device, which the solver shares out better by itself
    tile, colour = _tiles(markers, cluster, rules)
    boxes = enlarged(hulls(markers, tile), margin(rules, effort)).tolist()
    rounds: list[list[Job]] = [[], [], [], []]
    for box, own in zip(boxes, members(tile, len(boxes)), strict=True):
        rounds[colour[own[0]]].append(Job(tuple(box), indices[own]))
    return [jobs for jobs in rounds if jobs]


def _refined(kind: Indices, boxes: Boxes, edges: Edges, distance: int, keepout: KeepOut) -> Indices:
    """Tell apart units with equal markers that lie on different edges, or see the keep-out differently."""
    units = np.flatnonzero(np.bincount(kind)[kind] >= _COPIES)
    if not len(units):
        return kind
    traits = np.zeros((len(kind), 2), np.int64)
    traits[units, 0] = _surroundings(boxes[units], edges, 1)
    frames, views = enlarged(boxes, distance), {b"": 0}
    for unit in units[keepout.crosses(frames[units])].tolist():
        seen = keepout.outline(tuple(frames[unit].tolist())) - np.tile(frames[unit, :2], 2)
        traits[unit, 1] = views.setdefault(seen[np.lexsort(seen.T)].tobytes(), len(views))
    return numbered(np.column_stack([kind, traits]))


def _motifs(
    boxes: Boxes, kind: Indices, conflict: Indices, edges: Edges, rules: GridRules, effort: int
) -> list[Indices]:
    """The sets of units that can share a patch, each led by the one with the most usual surroundings."""
    units = np.flatnonzero(np.bincount(kind)[kind] >= _COPIES)
    if not len(units):
        return []
    around = _surroundings(boxes[units], edges, margin(rules, effort))
    motifs = []
    for alike in members(kind[units], kind.max() + 1):
        if len(alike) >= _COPIES:
            values, counts = np.unique(around[alike], return_counts=True)
            usual = units[alike[around[alike] == values[counts.argmax()]]]
            if len(np.unique(conflict[usual])) >= _COPIES:
                leader = usual[len(usual) // 2]
                motifs.append(np.append(leader, units[alike[units[alike] != leader]]))
    return sorted(motifs, key=len, reverse=True)  # so that a border cannot disturb the bulk


def _surroundings(boxes: Boxes, edges: Edges, distance: int) -> Indices:
    frames = enlarged(boxes, distance)
    total = np.zeros(len(boxes), np.int64)
    for which, edge in pair_chunks(frames, boxes_of(edges)):
        seen = clipped(edges[edge], frames[which]) - np.tile(frames[which, :2], 2)
        total += fingerprints(seen, which, len(boxes))
    return total


def _motif_rounds(
    motifs: list[Indices], boxes: Boxes, markers_of: list[Indices], rules: GridRules, effort: int
) -> list[list[Job]]:
    """One job for each motif. Motifs that come near each other get different rounds."""
    if not motifs:
        return []
    motif = np.repeat(np.arange(len(motifs)), [len(units) for units in motifs])
    zones = enlarged(boxes[np.concatenate(motifs)], reach(rules, effort))
    near = np.unique(np.column_stack([motif[side] for side in pairs(zones, zones)]), axis=0)
    turns: list[int] = []
    rounds: list[list[Job]] = []
    for units, neighbours in zip(motifs, members(near[:, 0], len(motifs), near[:, 1]), strict=True):
        taken = {turns[other] for other in neighbours.tolist() if other < len(turns)}
        turns.append(min(set(range(len(taken) + 1)) - taken))
        if turns[-1] == len(rounds):
            rounds.append([])
        leader, *copies = map(tuple, enlarged(boxes[units], margin(rules, effort)).tolist())
        copied = np.concatenate([markers_of[unit] for unit in units[1:]])
        rounds[turns[-1]].append(Job(leader, markers_of[units[0]], tuple(copies), copied))
    return rounds
