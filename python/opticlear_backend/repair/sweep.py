"""One pass over the marks: round by round, cut their windows, have them solved, and splice the patches in."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..geometry.edges import Boxes, Edges, boxes_of, edges_of, region_of
from ..options import Options
from ..outcome import EngineFigures
from ..progress import Progress
from ..rules import GridRules
from .fence import Fence
from .plan import Job
from .spatial import Indices, clipped, members, pairs
from .splice import Splice, view
from .window import Patch, Window
from .workshop import Workshop


@dataclass
class Sweeper:
    """What the passes of one repair share.

    Attributes:
        source: The outline to stay close to.
        figures: Those of all patches so far.
    """

    source: Edges
    rules: GridRules
    options: Options
    fence: Fence
    shop: Workshop
    progress: Progress
    figures: EngineFigures = EngineFigures()
    _done: int = 0
    _total: int = 0

    def sweep(self, edges: Edges, rounds: list[list[Job]], marks: Boxes, force: int) -> Edges:
        """The outline after all rounds: the same array if nothing changed. Marks in no job are left alone."""
        self._total += sum(map(len, rounds))
        self.progress("repair", self._done, self._total)
        waiting = np.ones(len(marks), np.bool_)
        for jobs in rounds:
            patches = self._solve(edges, jobs, marks, np.flatnonzero(waiting), force)
            edges = self._splice(edges, jobs, patches)
            for job in jobs:
                waiting[job.marks] = waiting[job.copied] = False
        return edges

    def _solve(
        self, edges: Edges, jobs: list[Job], marks: Boxes, waiting: Indices, force: int
    ) -> dict[int, Patch]:
        boxes = np.array([job.box for job in jobs], np.int64)
        near = (
            _touching(boxes, others) for others in (boxes_of(edges), boxes_of(self.source), marks[waiting])
        )

        def windows() -> Iterator[Window]:
            for job, own, target, others in zip(jobs, *near, strict=True):
                yield Window(
                    job.box,
                    view(edges, own, job.box, self.rules, self.fence).rows,
                    view(self.source, target, job.box, self.rules, self.fence).rows,
                    marks[job.marks],
                    clipped(marks[np.setdiff1d(waiting[others], job.marks)], job.box),
                    self.fence.outline(job.box),
                    force,
                )

        patches = {}
        for index, patch in self.shop.patches(windows(), len(jobs), self.rules, self.options):
            patches[index] = patch
            self._done += 1
            self.progress("repair", self._done, self._total)
        return patches

    def _splice(self, edges: Edges, jobs: list[Job], patches: dict[int, Patch]) -> Edges:
        places = [(index, box) for index, job in enumerate(jobs) for box in (job.box, *job.copies)]
        near = _touching(np.array([box for _, box in places], np.int64), boxes_of(edges))
        splice = Splice(edges)
        for (index, box), own in zip(places, near, strict=True):
            patch, shift = patches[index], np.subtract(box, jobs[index].box)
            # A copy that the patch does not fit waits for the next pass.
            if splice.apply(
                view(edges, own, box, self.rules, self.fence), patch.removed + shift, patch.added + shift
            ):
                self.figures += patch.engine
        if not splice.changed:
            return edges
        edges, overlap = splice.result()
        return edges_of(region_of(edges)) if overlap else edges


def _touching(boxes: Boxes, others: Boxes) -> list[Indices]:
    box, other = pairs(boxes, others)
    return members(box, len(boxes), other)
