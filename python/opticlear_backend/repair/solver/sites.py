"""The outline of one window while it is being repaired, and the order in which its sites are worked on."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...drc.edge_pairs_compiled import meeting
from ...drc.rule import GridRules
from ...geometry.edges import Box, Floats, boxes_of, grown
from ...geometry.edges_compiled import extent as extent_of
from ...geometry.edges_compiled import near, selected, shared, touch_any, touches, without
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
        self._ignored = np.column_stack([setting.ignored, np.full(len(setting.ignored), IGNORE)])

    def run(self, tasks: Sequence[Task], pool: Executor) -> None:
        """Run the tasks in waves of sites that cannot affect each other, so threads change nothing."""
        waiting = list(tasks)
        while waiting:
            claims = self._marked([task.claim for task in waiting], IGNORE)
            wave: list[tuple[Site, Future[Floats | None]]] = []
            taken = np.empty((0, 4))
            zones = np.array([task.zone for task in waiting], float)
            blocked, later = np.zeros(len(waiting), np.bool_), []
            try:
                for k, task in enumerate(waiting):
                    if blocked[k]:
                        later.append(task)
                    elif place := self._place(task.zone):
                        zone, extent, maps = place
                        if len(near(taken, extent)):
                            later.append(task)
                            continue
                        room = np.array([grown(extent, self.setting.rules.distance + 1)], float)
                        rooms = boxes_of(images(room, self.setting.maps))
                        taken = np.concatenate([taken, rooms])
                        blocked |= touch_any(zones, rooms)
                        own = self._marked([task.strict], STRICT), self._marked([task.claim], COUNT)
                        marked = np.concatenate([self._ignored, *own, claims])
                        site = self._site(zone, task.zone, extent, maps, marked)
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
        present += [mapped_box(box, maps[g]) for box in present for g in range(1, len(maps))]
        return np.array([(*box, marking) for box in present]).reshape(-1, 5)

    def _place(self, zone: Box) -> tuple[Box, Box, Floats] | None:
        """The part of the zone that may change, the box around that and its edges, and their symmetries.

        A zone that comes close to an image of itself grows to take that in.
        """
        free, maps = self.setting.free, self.setting.maps
        zone = (max(zone[0], free[0]), max(zone[1], free[1]), min(zone[2], free[2]), min(zone[3], free[3]))
        while zone[0] < zone[2] and zone[1] < zone[3]:
            edges = near(self.outline.edges, zone)
            edges = without(edges, near(self.locked, zone))
            if not len(edges):
                break
            extent = extent_of(np.concatenate([edges, [zone]]))
            if len(maps) == 1:
                return zone, extent, IDENTITY
            room = grown(extent, self.setting.rules.distance + 1)
            close = maps[touches(images(np.array([extent], float), maps), *map(float, room))]
            widened = extent_of(images(np.array([zone], float), close))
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
        fixed = ~touches(outline.edges, *map(float, zone))
        if len(locked := near(self.locked, box)):
            fixed |= shared(outline.edges, locked - (x, y, x, y))
        marked = marked[touches(marked, *map(float, box))] - (x, y, x, y, 0)
        if len(maps) > 1:
            maps = np.hstack([maps[:, :4], maps[:, 4:] + maps[:, :4].reshape(-1, 2, 2) @ (x, y) - (x, y)])
        target, keep, edges = (
            setting.target.cut(box),
            setting.keep.cut(box),
            selected(outline.edges, fixed, True),
        )
        return Site(rules, (x, y), outline, edges, target, keep, zone, focus, marked, maps)

    def _replace(self, results: Sequence[tuple[Site, Floats]]) -> None:
        """Put the new changeable edges of some sites, and their images, in place of the old."""
        if not results:
            return
        maps, edges = self.setting.maps, self.outline.edges
        removed = images(np.concatenate([site.loose + site.origin * 2 for site, _ in results]), maps)
        added = images(np.concatenate([new + site.origin * 2 for site, new in results]), maps)
        if len(maps) > 1:
            added = np.unique(added, axis=0)
        self.outline = self.outline.with_edges(np.concatenate([without(edges, removed), added]))


def inside(edges: Floats, box: Box) -> NDArray[np.bool_]:
    return np.logical_and.reduce((edges >= box[:2] * 2) & (edges <= box[2:] * 2), axis=1)


def kept(edges: Floats, keep: Outline) -> NDArray[np.bool_]:
    """Which edges touch or lie in the kept area."""
    found = meeting(edges, keep.edges)
    if len(keep.edges):
        close = np.flatnonzero(touches(edges, *map(float, extent_of(keep.edges))) & ~found)
        found[close] = [keep.winding(x, y) > 0 for x, y in edges[close, :2].tolist()]
    return found
