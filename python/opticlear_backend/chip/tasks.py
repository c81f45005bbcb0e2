"""Legalize some of a chip's polygons as flat geometry, and tell which of them that replaces."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace

import klayout.db as db
import numpy as np

from ..drc.rule import GridRules
from ..geometry.edges import rows_of
from ..geometry.regions import as_drawn, clean_outline
from ..geometry.spatial import members, pairs
from ..io.fracture import writable
from ..limits import Limits
from ..options import Options
from ..outcome import Outcome
from ..progress import Progress, silent
from ..repair.execution.dispatch import dispatching
from ..repair.legalize import legalize_region
from ..repair.windows.plan import WHOLE
from .drawing import Drawing


@dataclass(frozen=True)
class Task:
    """A drawing to legalize.

    Attributes:
        owners: For each polygon, a number for the placement that draws it, or -1 if it must stay.
        weld: Polygons that touch these boxes are merged even if nothing moves: as drawn, they fail the check.
    """

    drawing: Drawing
    rules: GridRules
    limits: Limits
    owners: Sequence[int]
    weld: Sequence[db.Box] = ()


@dataclass(frozen=True)
class Rewrite:
    """The outcome of a task.

    Attributes:
        dropped: The indices of the polygons that go.
        fresh: Polygons that come, fit for a file, each lot with the dropped ones that it overlaps.
    """

    outcome: Outcome
    dropped: frozenset[int]
    fresh: list[tuple[list[db.Polygon], list[int]]]


def run_tasks(tasks: Sequence[Task], options: Options, progress: Progress) -> list[Rewrite]:
    """Tasks of one window run side by side. Larger ones take turns, since each can use every worker."""
    small = [k for k, task in enumerate(tasks) if _side(task) <= WHOLE * task.rules.distance]
    rewrites: dict[int, Rewrite] = {}
    if len(small) > 1:
        shared = replace(options, jobs=max(1, options.workers // len(small)))
        with dispatching(options) as dispatch:
            pool = ThreadPoolExecutor(dispatch.workers.size)
            try:
                futures = [pool.submit(copy_context().run, _run, tasks[k], shared, silent) for k in small]
                for k, future in zip(small, futures, strict=True):
                    progress("repair cells", len(rewrites), len(small))
                    rewrites[k] = future.result()
                progress("repair cells", len(small), len(small))
            finally:
                pool.shutdown(wait=False, cancel_futures=True)
    return [rewrites.get(k) or _run(task, options, progress) for k, task in enumerate(tasks)]


def _side(task: Task) -> int:
    left, bottom, right, top = task.drawing.box
    return max(right - left, top - bottom)


def _run(task: Task, options: Options, progress: Progress) -> Rewrite:
    source = clean_outline(task.drawing.region())
    outcome = legalize_region(source, task.rules, options, task.limits, progress)
    old, new = _set_of(source), _set_of(outcome.region)
    same = old & new
    if task.weld:
        same -= _set_of(source.interacting(db.Region([db.Polygon(box) for box in task.weld])))
    gone, fresh = db.Region(list(old - same)), db.Region(list(new - same))
    polygons = task.drawing.polygons
    movable = [k for k, owner in enumerate(task.owners) if owner >= 0]
    dropped = _meeting(polygons, movable, gone)
    if len(set(task.owners)) > 1 and not task.weld:
        dropped, fresh = _spare_neighbours(task, dropped, gone, fresh)

    lots = sorted(_set_of(fresh))
    lot, near = pairs(rows_of(each.bbox() for each in lots), task.drawing.boxes[dropped])
    rewritten = []
    for polygon, candidates in zip(
        lots, members(lot, len(lots), np.array(dropped, np.int64)[near]), strict=True
    ):
        origins = candidates.tolist()
        if len({task.owners[k] for k in origins}) > 1:
            origins = _meeting(polygons, origins, db.Region(polygon)) or origins
        if origins or polygon not in old:  # or it is all a skipped cell's, and there already
            rewritten.append((writable(db.Region(polygon)), origins or dropped or movable))
    return Rewrite(outcome, frozenset(dropped), rewritten if movable else [])


def _spare_neighbours(
    task: Task, dropped: list[int], gone: db.Region, fresh: db.Region
) -> tuple[list[int], db.Region]:
    """Leave in their cells the polygons that merely join a changed one, if the rest fits them exactly."""
    polygons = task.drawing.polygons
    fixed = _meeting(polygons, [k for k, owner in enumerate(task.owners) if owner < 0], gone)
    changed = _meeting(polygons, dropped, gone ^ fresh)
    busy = {task.owners[k] for k in changed}
    for staying in ([k for k in dropped if task.owners[k] not in busy], []):
        stays = db.Region([polygons[k] for k in staying + fixed])
        if not stays.is_empty():
            rest = clean_outline(fresh - stays)
            if _set_of(clean_outline(rest + stays)) == _set_of(fresh):
                return sorted(set(dropped) - set(staying)), rest
    return dropped, fresh


def _set_of(region: db.Region) -> set[db.Polygon]:
    return {polygon.downcast() for polygon in region.each()}


def _meeting(polygons: Sequence[db.Polygon], candidates: list[int], area: db.Region) -> list[int]:
    """Those of the polygons with these indices that touch an area."""
    if not candidates or area.is_empty():
        return []
    found = _set_of(as_drawn(db.Region([polygons[k] for k in candidates])).interacting(area))
    return [k for k in candidates if polygons[k] in found]
