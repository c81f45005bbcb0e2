"""One pass over the markers: round by round, cut windows, have them solved, and splice the patches in."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...drc.rule import GridRules
from ...geometry.edges import Boxes, Edges, Indices, boxes_of, edges_of, region_of
from ...geometry.spatial import clipped, members, pairs
from ...options import Options
from ...outcome import EngineFigures
from ...progress import Progress
from ..execution.dispatch import Dispatch
from ..keepout import KeepOut
from ..window import Patch, Window
from .plan import Job
from .splice import Splice, view


@dataclass
class WindowPasses:
    """What the passes of one repair share.

    Attributes:
        source: The outline to stay close to.
        figures: Those of all patches so far.
        repeated: Whether a patch has gone to the copies of a motif.
    """

    source: Edges
    rules: GridRules
    options: Options
    keepout: KeepOut
    dispatch: Dispatch
    progress: Progress
    figures: EngineFigures = EngineFigures()
    repeated: bool = False
    _done: int = 0
    _total: int = 0

    def run(
        self, edges: Edges, rounds: list[list[Job]], markers: Boxes, effort: int, polish: bool = False
    ) -> Edges:
        """The outline after all rounds: the same array if nothing changed. Markers in no job stay."""
        self._total += sum(map(len, rounds))
        self.progress("repair", self._done, self._total)
        waiting = np.full(len(markers), not polish)
        for jobs in rounds:
            patches = self._solve(edges, jobs, markers, np.flatnonzero(waiting), effort, polish)
            edges = self._splice(edges, jobs, patches)
            for job in jobs:
                self.repeated |= bool(job.copies)
                waiting[job.markers] = waiting[job.copied] = False
        return edges

    def _solve(
        self, edges: Edges, jobs: list[Job], markers: Boxes, waiting: Indices, effort: int, polish: bool
    ) -> dict[int, Patch]:
        boxes = np.array([job.box for job in jobs], np.int64)
        near = (
            _touching(boxes, others) for others in (boxes_of(edges), boxes_of(self.source), markers[waiting])
        )

        def windows() -> Iterator[Window]:
            for job, own, target, others in zip(jobs, *near, strict=True):
                yield Window(
                    job.box,
                    view(edges, own, job.box, self.rules, self.keepout).rows,
                    view(self.source, target, job.box, self.rules, self.keepout).rows,
                    markers[job.markers],
                    clipped(markers[np.setdiff1d(waiting[others], job.markers)], job.box),
                    self.keepout.outline(job.box),
                    effort,
                    polish,
                )

        patches, total = {}, sum(len(job.markers) for job in jobs)
        for index, patch in self.dispatch.patches(windows(), total, self.rules, self.options):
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
                view(edges, own, box, self.rules, self.keepout), patch.removed + shift, patch.added + shift
            ):
                self.figures += patch.engine
        if not splice.changed:
            return edges
        edges, overlap = splice.result()
        return edges_of(region_of(edges)) if overlap else edges


def _touching(boxes: Boxes, others: Boxes) -> list[Indices]:
    box, other = pairs(boxes, others)
    return members(box, len(boxes), other)
