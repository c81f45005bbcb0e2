"""The outline of one window while it is being repaired, and the order in which its sites are worked on."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ..geometry.edges import Box
from ..geometry.links import shared
from ..geometry.outline import OFF_X, OFF_Y, Floats, Outline, touches
from ..rules import GridRules
from .conflicts import bounds, grown
from .pairs import meeting
from .site import IDENTITY, Site

Work = Callable[[Site, tuple[int, int]], Floats | None]
"""Given a site and its origin, returns new changeable edges, or None to leave it."""


@dataclass(frozen=True)
class Task:
    """Work on the site whose vertices may move within `zone`.

    Attributes:
        claim: Violations in this box are this task's business. Until it has run, others ignore them.
    """

    zone: Box
    work: Work
    claim: Box | None = None


class Ground:
    """An outline that sites are cut from and put back into."""

    def __init__(
        self, rules: GridRules, outline: Outline, target: Outline, keep: Floats, free: Box, ignored: Floats
    ) -> None:
        """Only edges within the `free` box change, and violations in the `ignored` boxes never count."""
        self.rules, self.outline, self.target, self.free, self.ignored = rules, outline, target, free, ignored
        self.keep = closed_outline(keep, outline.box)
        edges = outline.edges
        locked = (np.minimum(edges[:, :2], edges[:, 2:]) < free[:2]).any(axis=1)
        locked |= (np.maximum(edges[:, :2], edges[:, 2:]) > free[2:]).any(axis=1)
        self.locked = edges[locked | kept(edges, self.keep)]

    def run(self, tasks: Sequence[Task], threads: int) -> None:
        """Run the tasks in waves of sites that cannot affect each other, so threads never change the result."""
        waiting = list(tasks)
        with ThreadPoolExecutor(threads) as pool:
            while waiting:
                claims = np.array([(*task.claim, 1) for task in waiting if task.claim], float).reshape(-1, 5)
                taken: list[Box] = []
                later = []
                wave: list[tuple[Site, tuple[int, int], Future[Floats | None]]] = []
                try:
                    for task in waiting:
                        if any(_overlap(task.zone, box) for box in taken):
                            later.append(task)
                            continue
                        zone, extent = self.extent(task.zone)
                        if extent is not None and any(_overlap(extent, box) for box in taken):
                            later.append(task)
                        elif extent is not None:
                            taken.append(grown(extent, self.rules.distance + 1))
                            site, origin = self.site(zone, extent, task.claim, claims)
                            wave.append((site, origin, pool.submit(task.work, site, origin)))
                    results = [(site, origin, future.result()) for site, origin, future in wave]
                finally:
                    for _, _, future in wave:
                        future.cancel()
                self.replace([result for result in results if result[2] is not None])
                waiting = later

    def extent(self, zone: Box) -> tuple[Box, Box | None]:
        """The part of the zone that may change, and the box around that and its edges, if it has any."""
        zone = (*map(max, zone[:2], self.free[:2]), *map(min, zone[2:], self.free[2:]))
        edges = self.outline.edges[touches(self.outline.edges, *map(float, zone))]
        edges = edges[~shared(edges, self.locked)]
        if not len(edges) or zone[0] >= zone[2] or zone[1] >= zone[3]:
            return zone, None
        return zone, bounds(np.concatenate([edges, [zone]]).reshape(-1, 2))

    def site(
        self, zone: Box, extent: Box, claim: Box | None, claims: Floats, maps: Floats = IDENTITY
    ) -> tuple[Site, tuple[int, int]]:
        left, bottom, right, top = grown(extent, self.rules.distance + 2)
        x, y = left - left % self.rules.grid, bottom - bottom % self.rules.grid
        box, shift = (x, y, right, top), np.array([x, y, x, y, 0])
        zone = (zone[0] - x, zone[1] - y, zone[2] - x, zone[3] - y)
        outline = self.outline.cut(box)
        fixed = ~touches(outline.edges, *map(float, zone)) | shared(outline.edges + shift[:4], self.locked)
        ignored = np.column_stack([self.ignored, np.ones(len(self.ignored))])
        pending = np.concatenate([ignored, [(*claim, 0)] if claim else np.empty((0, 5)), claims])
        pending = pending[touches(pending, *map(float, box))] - shift
        maps = np.hstack([maps[:, :4], maps[:, 4:] + maps[:, :4].reshape(-1, 2, 2) @ (x, y) - (x, y)])
        target, keep = self.target.cut(box), self.keep.cut(box)
        return Site(self.rules, outline, outline.edges[fixed], target, keep, zone, pending, maps), (x, y)

    def replace(self, results: Sequence[tuple[Site, tuple[int, int], Floats]]) -> None:
        """Put the new changeable edges of some sites in place of the old."""
        if results:
            old = [s.outline.edges[~shared(s.outline.edges, s.fixed)] + origin * 2 for s, origin, _ in results]
            self.swap(np.concatenate(old), np.concatenate([edges + origin * 2 for _, origin, edges in results]))

    def swap(self, removed: Floats, added: Floats) -> None:
        edges = self.outline.edges
        self.outline = self.outline.with_edges(np.concatenate([edges[~shared(edges, removed)], added]))


def closed_outline(edges: Floats, box: Box) -> Outline:
    """Closed edges, which may reach anywhere, as an outline."""
    far = Outline(edges, (-(2**33), box[1], box[2], box[3]), 0)
    return Outline(edges, box, far.winding(box[0] + OFF_X, box[1] + OFF_Y))


def kept(edges: Floats, keep: Outline) -> np.ndarray:
    """Which edges touch or lie in the kept area."""
    found = meeting(edges, keep.edges)
    if len(keep.edges):
        near = np.flatnonzero(touches(edges, *map(float, bounds(keep.edges[:, :2]))) & ~found)
        found[near] = [keep.winding(x, y) > 0 for x, y in edges[near, :2].tolist()]
    return found


def _overlap(a: Box, b: Box) -> bool:
    return a[0] <= b[2] and b[0] <= a[2] and a[1] <= b[3] and b[1] <= a[3]
