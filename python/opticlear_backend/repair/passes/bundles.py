"""Thin out bundles of long lanes that have no room to be widened.

Five fins of 50 nm at a pitch of 100 nm lack 200 nm between them, far more than edge bias moves an edge. So
some lanes must close: a gap is filled or a fin removed, which also cures the lanes on either side. Across a
bundle that is a problem in one dimension, and the cheapest choice holds along its whole length.

    ████ █ █ █ █ █    becomes    ███  ███  ███  ██
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import klayout.db as db
import numpy as np

from ...drc.rule import GridRules
from ...geometry.edges import Boxes, Edges, Indices, edges_of
from ...geometry.spatial import components, numbered, runs
from ..keepout import KeepOut
from .gaps import FARTHEST
from .lanes import LONG, Sides, strips
from .slivers import barred, closed

_WIDEST = 1.5  # rules: a lane up to this wide still passes a push on to the next
_SAFE = 0.8  # the share of edge bias's reach that a plan may use
_CLEAR = 0.75  # the share of a lane that must lie clear of the keep-out, to be closed there
_RUN = 48  # open lanes in a row


class _Lane(NamedTuple):
    """Lengths are rounded, so that mirror images compare equal."""

    material: bool
    lack: float
    gap: float
    length: float
    fixed: bool


def thin_bundles(merged: db.Region, markers: Boxes, rules: GridRules, keepout: KeepOut) -> db.Region | None:
    """The region with some lanes closed, or None if edge bias has room for all of them."""
    edges = edges_of(merged)
    sides = _labelled(strips(edges, markers, rules, 0.5, _WIDEST), edges)
    spans = sides.end - sides.start
    sides = sides.where(np.bincount(sides.lane, spans)[sides.lane] >= 2 * LONG * rules.distance)
    if not len(sides.edge):
        return None
    _, first, label = np.unique(sides.lane, return_index=True, return_inverse=True)
    sides, spans = sides._replace(lane=label), sides.end - sides.start
    material, lengths = sides.material[first], np.bincount(label, spans)
    gaps = (np.bincount(label, spans * (sides.start_gap + sides.end_gap) / 2) / lengths).round(1)
    lacks = np.where(material, rules.width, rules.space) - gaps
    clear = _clear(edges, sides, rules, keepout)
    fixed = np.bincount(clear.lane, clear.end - clear.start, len(lengths)) < _CLEAR * lengths
    columns = material, lacks, gaps, (lengths / 2).round(), fixed
    lanes = list(map(_Lane, *(column.tolist() for column in columns)))
    shut = []
    for row in _crowded(_rows(sides), lanes, FARTHEST * rules.distance):
        row = min(row, row[::-1], key=lambda way: [lanes[k] for k in way])
        shut += [row[k] for k in _cheapest([lanes[k] for k in row], _SAFE * FARTHEST * rules.distance)]
    return closed(merged, edges, clear.where(np.isin(clear.lane, shut)), rules.grid) if shut else None


def _labelled(sides: Sides, edges: Edges) -> Sides:
    """With one label for both sides of a lane, from end to end."""
    ends = numbered(edges.reshape(-1, 2)).reshape(-1, 2)
    first, last, across = (
        2 * vertex + sides.material for vertex in (*ends[sides.edge].T, ends[sides.facing, 0])
    )
    return sides._replace(lane=components(2 * ends.size, [(first, last), (first, across)])[first])


def _clear(edges: Edges, sides: Sides, rules: GridRules, keepout: KeepOut) -> Sides:
    """The parts of the sides that keep away from the keep-out."""
    counts = np.ceil((sides.end - sides.start) / (4 * rules.distance)).astype(np.int64)
    counts[~barred(edges, sides, rules, keepout)] = 1
    which, rank = runs(counts)
    whole, shares = sides.where(which), np.array([rank, rank + 1]) / counts[which]
    start, end = whole.start + shares * (whole.end - whole.start)
    start_gap, end_gap = whole.start_gap + shares * (whole.end_gap - whole.start_gap)
    parts = whole._replace(start=start, end=end, start_gap=start_gap, end_gap=end_gap)
    return parts.where(~barred(edges, parts, rules, keepout))


def _rows(sides: Sides) -> Iterator[list[int]]:
    """The lanes in their order across each bundle. Each follows those with which it shares most outline."""
    count = sides.lane.max() + 1
    lanes, covered = np.full((sides.edge.max() + 1, 2), -1), np.zeros((sides.edge.max() + 1, 2))
    where = sides.edge, sides.material.astype(np.int64)
    lanes[where] = sides.lane
    np.add.at(covered, where, sides.end - sides.start)
    both: Indices = np.flatnonzero(lanes.min(axis=1) >= 0)
    codes, label = np.unique(lanes[both, 0] * count + lanes[both, 1], return_inverse=True)
    shared = np.bincount(label, covered[both].min(axis=1))
    beside: list[list[int]] = [[] for _ in range(count)]
    for code in codes[np.argsort(-shared, kind="stable")].tolist():
        one, other = divmod(code, int(count))
        if len(beside[one]) < 2 and len(beside[other]) < 2:
            beside[one].append(other)
            beside[other].append(one)
    left = set(range(count))
    for start in sorted(left, key=lambda lane: len(beside[lane])):
        row, ahead = [], [start]
        while ahead := [lane for lane in ahead if lane in left]:
            row.append(ahead[0])
            left.remove(ahead[0])
            ahead = beside[ahead[0]]
        if row:
            yield row


def _pushes(lacks: Sequence[float]) -> tuple[list[float], list[float]]:
    """How far each side would have to move if all made way in one direction, and if all did in the other."""

    def onward(way: Sequence[float]) -> list[float]:
        return list(accumulate(way, lambda push, lack: max(0.0, push + lack), initial=0.0))

    return onward(lacks), onward(lacks[::-1])[::-1]


def _crowded(rows: Iterator[list[int]], lanes: list[_Lane], reach: float) -> Iterator[list[int]]:
    """The parts of rows, between sides that need not move, in which a side must move further than `reach`."""
    for row in rows:
        forth, back = _pushes([lanes[k].lack for k in row])
        rests = [0, *(k for k in range(1, len(row)) if not forth[k] and not back[k]), len(row)]
        for start, end in zip(rests, rests[1:], strict=False):
            if max(forth[start : end + 1]) > 2 * reach:
                yield row[start:end]


def _cheapest(lanes: list[_Lane], reach: float) -> list[int]:
    """Which lanes of a row to close, so that those left open can be widened and the least area changes."""
    count = len(lanes)
    # For each lane that may begin a run of open ones: the cost up to it, and the lanes closed, last first.
    best: dict[int, tuple[float, tuple]] = {0: (0.0, ())}

    def offer(start: int, cost: float, shut: tuple) -> None:
        if cost < best.get(start := min(start, count), (np.inf,))[0]:
            best[start] = cost, shut

    for start in range(count):
        if start not in best:
            continue
        cost, shut = best[start]
        for lane in range(start, min(start + _RUN, count + 1) + 1):
            run = lanes[start : max(start, lane - 1)]  # the lane before a closed one is cured with it
            forth, back = _pushes([each.lack for each in run])
            if max(forth) > 2 * reach:
                break
            moves = sum(abs(a - b) for a, b in zip(forth, back, strict=True)) / 2
            widened = cost + moves * sum(each.length for each in run) / max(1, len(run))
            if lane > count:
                offer(count, widened, shut)
            elif lane < count and not lanes[lane].fixed:
                offer(lane + 2, widened + lanes[lane].gap * lanes[lane].length, (lane, shut))
    chosen, shut = [], best.get(count, (0.0, ()))[1]
    while shut:
        lane, shut = shut
        chosen.append(lane)
    return chosen
