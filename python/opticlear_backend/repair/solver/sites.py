"""The outline of one window while it is being repaired, and the order in which its sites are worked on."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...drc.edge_pairs_compiled import meeting
from ...drc.rule import GridRules
from ...geometry.edges import Box, Floats, bounds, grown
from ...geometry.edges_compiled import shared, touches
from ...geometry.outline import Outline
from ...geometry.symmetry import IDENTITY, images, mapped_box
from .chain import COUNT, IGNORE, STRICT
from .site import Site

Work = Callable[[Site], Floats | None]
"""Returns the site's new changeable edges, or None to leave it as it is."""


@dataclass(frozen=True)
class Task:
    """Work on the site whose vertices may move within `zone`.

    Attributes:
        claim: Violations in this box are this task's business. Until it has run, others ignore them.
        strict: In this box, no joint may be left that KLayout would fuse.
    """

    zone: Box
    work: Work
    claim: Box | None = None
    strict: Box | None = None


@dataclass(frozen=True)
class Setting:
    """What stays the same while an outline is worked on.

    Attributes:
        target: The outline to stay close to.
        keep: The area in which nothing may change.
        free: Only edges within this box change.
        ignored: Boxes in which violations never count.
        maps: The symmetries that the outline has and keeps.
    """

    rules: GridRules
    target: Outline
    keep: Outline
    free: Box
    ignored: Floats
    maps: Floats


class Sites:
    """An outline that sites are cut from and put back into."""

    def __init__(self, outline: Outline, setting: Setting) -> None:
        self.outline, self.setting = outline, setting
        edges = outline.edges
        self.locked = edges[~inside(edges, setting.free) | kept(edges, setting.keep)]

    def run(self, tasks: Sequence[Task], pool: Executor) -> None:
        """Run the tasks in waves of sites that cannot affect each other, so threads change nothing."""
        waiting = list(tasks)
        while waiting:
            claims = self._marked([task.claim for task in waiting], IGNORE)
            wave: list[tuple[Site, Future[Floats | None]]] = []
            taken = np.empty((0, 4))
            later = []
            try:
                for task in waiting:
                    if touches(taken, *map(float, task.zone)).any():
                        later.append(task)
                    elif place := self._place(task.zone):
                        zone, extent, maps = place
                        if touches(taken, *map(float, extent)).any():
                            later.append(task)
                            continue
                        room = np.array([grown(extent, self.setting.rules.distance + 1)], float)
                        taken = np.concatenate([taken, images(room, self.setting.maps)])
                        own = self._marked([task.strict], STRICT), self._marked([task.claim], COUNT)
                        site = self._site(zone, task.zone, extent, maps, np.concatenate([*own, claims]))
                        wave.append((site, pool.submit(task.work, site)))
                self._replace(
                    [(site, edges) for site, future in wave if (edges := future.result()) is not None]
                )
            finally:
                for _, future in wave:
                    future.cancel()
            waiting = later

    def _marked(self, boxes: Sequence[Box | None], marking: float) -> Floats:
        maps = self.setting.maps
        present = [box for box in boxes if box]
        present += [mapped_box(box, row) for box in present for row in maps[1:]]
        return np.reshape([(*box, marking) for box in present], (-1, 5))

    def _place(self, zone: Box) -> tuple[Box, Box, Floats] | None:
        """The part of the zone that may change, the box around that and its edges, and their symmetries.

        A zone that comes close to an image of itself grows to take that in.
        """
        free, maps = self.setting.free, self.setting.maps
        zone = (max(zone[0], free[0]), max(zone[1], free[1]), min(zone[2], free[2]), min(zone[3], free[3]))
        while zone[0] < zone[2] and zone[1] < zone[3]:
            edges = self.outline.edges[touches(self.outline.edges, *map(float, zone))]
            edges = edges[~shared(edges, self.locked)]
            if not len(edges):
                break
            extent = bounds(np.concatenate([edges, [zone]]).reshape(-1, 2))
            if len(maps) == 1:
                return zone, extent, IDENTITY
            room = grown(extent, self.setting.rules.distance + 1)
            close = maps[touches(images(np.array([extent], float), maps), *map(float, room))]
            widened = bounds(images(np.array([zone], float), close).reshape(-1, 2))
            if widened == zone:
                return zone, extent, close
            zone = widened
        return None

    def _site(self, zone: Box, focus: Box, extent: Box, maps: Floats, marked: Floats) -> Site:
        setting, rules = self.setting, self.setting.rules
        left, bottom, right, top = grown(extent, rules.distance + 2)
        x, y = left - left % rules.grid, bottom - bottom % rules.grid
        box = (x, y, right, top)
        zone, focus = ((b[0] - x, b[1] - y, b[2] - x, b[3] - y) for b in (zone, focus))
        outline = self.outline.cut(box)
        fixed = ~touches(outline.edges, *map(float, zone)) | shared(outline.edges + (x, y, x, y), self.locked)
        marked = np.concatenate(
            [np.column_stack([setting.ignored, np.full(len(setting.ignored), IGNORE)]), marked]
        )
        marked = marked[touches(marked, *map(float, box))] - (x, y, x, y, 0)
        maps = np.hstack([maps[:, :4], maps[:, 4:] + maps[:, :4].reshape(-1, 2, 2) @ (x, y) - (x, y)])
        target, keep = setting.target.cut(box), setting.keep.cut(box)
        return Site(rules, (x, y), outline, outline.edges[fixed], target, keep, zone, focus, marked, maps)

    def _replace(self, results: Sequence[tuple[Site, Floats]]) -> None:
        """Put the new changeable edges of some sites, and their images, in place of the old."""
        if not results:
            return
        maps, edges = self.setting.maps, self.outline.edges
        removed = images(np.concatenate([site.loose + site.origin * 2 for site, _ in results]), maps)
        added = images(np.concatenate([new + site.origin * 2 for site, new in results]), maps)
        if len(maps) > 1:
            added = np.unique(added, axis=0)
        self.outline = self.outline.with_edges(np.concatenate([edges[~shared(edges, removed)], added]))


def inside(edges: Floats, box: Box) -> NDArray[np.bool_]:
    return np.logical_and.reduce((edges >= box[:2] * 2) & (edges <= box[2:] * 2), axis=1)


def kept(edges: Floats, keep: Outline) -> NDArray[np.bool_]:
    """Which edges touch or lie in the kept area."""
    found = meeting(edges, keep.edges)
    if len(keep.edges):
        near = np.flatnonzero(touches(edges, *map(float, bounds(keep.edges[:, :2]))) & ~found)
        found[near] = [keep.winding(x, y) > 0 for x, y in edges[near, :2].tolist()]
    return found
