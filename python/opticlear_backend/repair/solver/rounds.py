"""Rounds of work on one outline: settle each conflict, reconsider it, and retry what is stuck."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from ...geometry.edges import Box, Floats, bounds, grown
from ...geometry.edges_compiled import touches
from ...geometry.outline import Outline
from ...geometry.spatial import clipped, pairs
from ...geometry.symmetry import images
from ...options import Options
from ..effort import LEVELS
from .candidates import Settle, refined
from .conflicts import Conflict, Throat, find_conflicts, fused_conflicts
from .sites import Setting, Sites, Task, inside, kept
from .subdivide import rejoin, subdivide, with_pieces

_RETRIES = 10
_PATIENCE = 4  # retries in a row that gain less than a tenth


class Rounds:
    """Works on `outline`, and leaves the result there."""

    def __init__(self, outline: Outline, setting: Setting, options: Options, pool: Executor) -> None:
        self.outline, self.setting, self.options, self.pool = outline, setting, options, pool

    def conflicts(self) -> list[Conflict]:
        """The conflicts in both of KLayout's views."""
        edges, rules, ignored = self.outline.edges, self.setting.rules, self.setting.ignored
        exact = find_conflicts(edges, rules, ignored)
        boxes = np.reshape([conflict.box for conflict in exact], (-1, 4)).astype(float)
        fused = fused_conflicts(edges, rules, np.concatenate([ignored, boxes]))
        return exact + fused

    def settle(self, near: Floats, drafted: Outline) -> None:
        """Settle the conflicts one by one, then try each afresh among its settled neighbours."""
        with self._sites(near) as sites:
            rules, ignored = self.setting.rules, self.setting.ignored
            conflicts = self._distinct(find_conflicts(sites.outline.edges, rules, ignored))
            overlaps = _overlaps([self._zone(conflict, 0) for conflict in conflicts])
            first = [
                Settle(conflict, self.options, drafted, overlap=overlap)
                for conflict, overlap in zip(conflicts, overlaps, strict=True)
            ]
            sites.run([self._task(work) for work in first], self.pool)
            left = self._distinct(find_conflicts(sites.outline.edges, rules, ignored))
            sites.run([self._task(Settle(conflict, self.options, seed=1)) for conflict in left], self.pool)
            again = [replace(work, afresh=True, seed=2) for work in first]
            sites.run([replace(self._task(work), claim=None) for work in again], self.pool)

    def mend(self, effort: int = 0, suspects: Iterable[Conflict] = ()) -> bool:
        """Retry what is left, with more effort where it stays stuck. Returns whether nothing is left."""
        tried, counts = np.empty((0, 4)), []
        for attempt in range(_RETRIES):
            found = [*self.conflicts(), *(() if attempt else suspects)]
            left = self._distinct([conflict for conflict in found if self._reachable(conflict)])
            if not left:
                return not found
            counts.append(sum(len(conflict.places) for conflict in left))
            if len(counts) > _PATIENCE and min(counts[-_PATIENCE:]) > 0.9 * min(counts[:-_PATIENCE]):
                return False
            tasks = []
            for conflict in left:
                stuck = min(attempt, int(touches(tried, *map(float, conflict.box)).sum()))
                work = Settle(
                    conflict,
                    self.options,
                    effort=min(len(LEVELS) - 1, effort + (stuck + 1) // 2),
                    seed=10 + attempt,
                )
                task = self._task(work)
                # A cut bends a long edge slightly, which can hide the violation until the pieces are joined.
                # Once stuck, no such bend may stay anywhere in the zone.
                tasks.append(replace(task, strict=task.zone if work.effort else grown(conflict.box, 2)))
            tried = np.concatenate([tried, images(np.array([c.box for c in left], float), self.setting.maps)])
            with self._sites(
                np.array([grown(task.zone, self.setting.rules.distance) for task in tasks], float)
            ) as sites:
                sites.run(tasks, self.pool)
        return not self.conflicts()

    def refine(self, tiles: Floats) -> None:
        """Bring the legal outline in the tiles closer to the target."""
        distance = self.setting.rules.distance
        zones = [grown(bounds(tile.reshape(2, 2)), distance) for tile in tiles]
        with self._sites(np.array(zones, float)) as sites:
            sites.run(
                [Task(zone, partial(refined, seed=seed)) for seed in range(2) for zone in zones], self.pool
            )

    def _reachable(self, conflict: Conflict) -> bool:
        """A conflict at the rim gets a window of its own later, and one in the kept area has no cure."""
        setting = self.setting
        if not inside(np.tile(conflict.places, 2), grown(setting.free, -setting.rules.distance / 2)).any():
            return False
        ends = conflict.spans.reshape(-1, 2)
        return not (len(setting.keep.edges) and kept(np.tile(ends, 2), setting.keep).all())

    def _zone(self, conflict: Conflict, effort: int) -> Box:
        return grown(conflict.box, LEVELS[effort].zone * self.setting.rules.distance)

    def _task(self, work: Settle) -> Task:
        claim = grown(bounds(work.conflict.places), 0.2 * self.setting.rules.distance)
        return Task(self._zone(work.conflict, work.effort), work, claim)

    def _distinct(self, conflicts: list[Conflict]) -> list[Conflict]:
        """One conflict of each set of mirror images."""
        maps = self.setting.maps
        if len(maps) == 1:
            return conflicts
        chosen, covered = [], np.empty((0, 4))
        for conflict in conflicts:
            box = np.array([conflict.box], float)
            if not ((covered[:, :2] <= box[0, :2]) & (box[0, 2:] <= covered[:, 2:])).all(axis=1).any():
                chosen.append(conflict)
                others = images(np.array([grown(conflict.box, 3)], float), maps[1:]).reshape(-1, 2, 2)
                covered = np.concatenate([covered, np.sort(others, axis=1).reshape(-1, 4)])
        return chosen

    @contextmanager
    def _sites(self, near: Floats) -> Iterator[Sites]:
        """The outline with its long edges cut in the `near` boxes, for as long as the work lasts."""
        setting, outline = self.setting, self.outline
        edges = outline.edges[inside(outline.edges, outline.box)]
        families = subdivide(edges, near, kept(edges, setting.keep), setting.rules, setting.maps)
        # The target gets the same cuts, so that an untouched piece counts as one of its own edges.
        target = setting.target.with_edges(with_pieces(setting.target.edges, families))
        sites = Sites(
            outline.with_edges(with_pieces(outline.edges, families)), replace(setting, target=target)
        )
        yield sites
        self.outline = outline.with_edges(rejoin(sites.outline.edges, families))


def _overlaps(zones: list[Box]) -> list[float]:
    """For each zone, how many cover a place in it, on average. That includes itself."""
    boxes = np.array(zones, np.int64).reshape(-1, 4)
    own, other = pairs(boxes, boxes)
    common, whole = (
        (rows[:, 2:] - rows[:, :2]).prod(axis=1) for rows in (clipped(boxes[other], boxes[own]), boxes)
    )
    return list((np.bincount(own, common, len(boxes)) / whole).tolist())


def suspect(box: Box) -> Conflict:
    """A place that KLayout flags and we do not: the cause is a fused run that leaves the window."""
    span = np.array([box], float)
    middle = (span[:, :2] + span[:, 2:]) / 2
    return Conflict(False, span, middle, Throat(middle[0, 0], middle[0, 1], 1.0, 0.0, np.inf), chords=span)
