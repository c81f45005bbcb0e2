"""The repair loop: check, cut windows, solve, splice, recheck what changed, and retry with more force."""

from collections.abc import Iterator

import klayout.db as db
import numpy as np

from ..geometry.edges import Box, Boxes, Edges, boxes_of, edges_of, region_of
from ..limits import Limits
from ..options import Options
from ..outcome import EngineFigures, Outcome
from ..progress import Progress, silent
from ..rules import GridRules
from .fence import Fence
from .marks import area_marks, pair_marks, rows_of
from .plan import Job, plan
from .spatial import Indices, clipped, enlarged, members, numbered, pairs, touched
from .splice import Splice, view
from .stretch import stretch
from .window import MAX_FORCE, Patch, Window, margin
from .workshop import Workshop, workshop

_PASSES = 8  # so that the loop ends, whatever the solver does
_NO_LIMITS = Limits()


def repair(
    current: db.Region,
    source: db.Region,
    rules: GridRules,
    options: Options,
    limits: Limits = _NO_LIMITS,
    progress: Progress = silent,
) -> Outcome:
    """Repair the violations of `current`, staying close to `source`.

    Nothing changes inside `limits.keep` or outside `limits.within`, and geometry away from the violations keeps
    its vertices. What cannot be repaired is left: only a check can say that the result is clean.
    """
    region = current.merged()
    close = pair_marks(region, rules)
    marks = np.vstack([close, area_marks(region, rules)])
    if not len(marks):
        return Outcome(region)
    fence = Fence(limits)
    if not options.paper:
        working, resting = _near(region, enlarged(marks, margin(rules, 0)))
        if (widened := stretch(working, marks, rules, fence)) is not None:
            region = (widened + resting).merged()
            close = pair_marks(region, rules)
            marks = np.vstack([close, area_marks(region, rules)])
    with workshop(options) as shop:
        run = _Run(source, rules, options, fence, shop, progress)
        force = 0
        for attempt in range(_PASSES):
            frozen = fence.frozen(marks)
            if frozen.all():
                break
            before = region
            region, changed, whole = run.sweep(region, marks[~frozen], marks[frozen], force)
            if region is before and force == MAX_FORCE:
                break
            if region is not before:
                close = _recheck(region, changed, close, rules)
                marks = np.vstack([close, area_marks(region, rules)])
            # What is left where windows met has not yet had a window of its own, so it needs no more force.
            if whole or attempt:
                force = min(force + 1, MAX_FORCE)
    return Outcome(region, run.figures)


class _Run:
    """What the passes of one repair share."""

    def __init__(
        self,
        source: db.Region,
        rules: GridRules,
        options: Options,
        fence: Fence,
        shop: Workshop,
        progress: Progress,
    ) -> None:
        self.rules, self.options, self.fence, self.shop, self.progress = rules, options, fence, shop, progress
        self.source = edges_of(source.merged())
        self.figures = EngineFigures()
        self.done = self.total = 0

    def sweep(
        self, region: db.Region, marks: Boxes, frozen: Boxes, force: int
    ) -> tuple[db.Region, Boxes, bool]:
        """Give every mark one window.

        Returns:
            The new region (the same object if nothing changed), the boxes of the edges that came or went, and
            whether the windows were all independent.
        """
        working, resting = _near(region, enlarged(marks, margin(self.rules, force)))
        start = edges = edges_of(working)
        rounds = plan(marks, edges, self.rules, force, self.fence)
        self.total += sum(map(len, rounds))
        self.progress("repair", self.done, self.total)
        waiting = np.ones(len(marks), np.bool_)
        for jobs in rounds:
            edges = self._round(
                edges, jobs, np.vstack([marks, frozen]), np.flatnonzero(waiting), len(frozen), force
            )
            for job in jobs:
                waiting[job.marks] = False
                if job.copied is not None:
                    waiting[job.copied] = False
        whole = len(rounds) == 1 and not any(job.copies for job in rounds[0])
        if edges is not start:
            repaired = region_of(edges)
            changed = _difference(start, edges_of(repaired))
            if len(changed):
                return (
                    (repaired if resting.is_empty() else (repaired + resting).merged()),
                    boxes_of(changed),
                    whole,
                )
        return region, marks[:0], whole

    def _round(
        self, edges: Edges, jobs: list[Job], marks: Boxes, waiting: Indices, frozen: int, force: int
    ) -> Edges:
        rules = self.rules
        boxes = np.array([job.box for job in jobs], np.int64)
        waiting = np.append(waiting, np.arange(len(marks) - frozen, len(marks)))
        near, targets = _touching(boxes, boxes_of(edges)), _touching(boxes, boxes_of(self.source))

        def windows() -> Iterator[Window]:
            for job, own, target, others in zip(
                jobs, near, targets, _touching(boxes, marks[waiting]), strict=True
            ):
                yield Window(
                    job.box,
                    view(edges, own, job.box, rules).rows,
                    view(self.source, target, job.box, rules).rows,
                    marks[job.marks],
                    clipped(marks[np.setdiff1d(waiting[others], job.marks)], job.box),
                    self.fence.outline(job.box),
                    force,
                )

        patches: dict[int, Patch] = {}
        for index, patch in self.shop.patches(windows(), len(jobs), rules, self.options):
            patches[index] = patch
            self.done += 1
            self.progress("repair", self.done, self.total)

        splice = Splice(edges)
        places: list[tuple[int, Box]] = [(k, box) for k, job in enumerate(jobs) for box in job.copies]
        if places:
            near += _touching(np.array([box for _, box in places], np.int64), boxes_of(edges))
        for (index, box), own in zip(
            [(k, job.box) for k, job in enumerate(jobs)] + places, near, strict=True
        ):
            patch, shift = patches[index], np.subtract(box, jobs[index].box)
            if splice.apply(view(edges, own, box, rules), patch.removed + shift, patch.added + shift):
                self.figures += patch.engine
        if not splice.changed:
            return edges
        edges, overlap = splice.result()
        return edges_of(region_of(edges)) if overlap else edges


def _near(region: db.Region, boxes: Boxes) -> tuple[db.Region, db.Region]:
    """The region's polygons whose boxes touch one of `boxes`, and the others."""
    polygons = [polygon.dup() for polygon in region.each()]
    near = touched(rows_of([polygon.bbox() for polygon in polygons]), boxes)
    working, resting = (db.Region([polygons[k] for k in np.flatnonzero(part)]) for part in (near, ~near))
    return working, resting


def _touching(boxes: Boxes, others: Boxes) -> list[Indices]:
    box, other = pairs(boxes, others)
    return members(box, len(boxes), other)


def _difference(first: Edges, second: Edges) -> Edges:
    """The rows that only one of the two has."""
    both = np.vstack([first, second])
    labels = numbered(both)
    return both[np.bincount(labels)[labels] == 1]


def _recheck(region: db.Region, changed: Boxes, close: Boxes, rules: GridRules) -> Boxes:
    """The pair marks of `region`, given those it had before its `changed` edges came or went."""
    return pair_marks(_near(region, enlarged(np.vstack([changed, close]), rules.distance))[0], rules)
