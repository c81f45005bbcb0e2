"""The repair loop: check, cure the lanes, solve windows, recheck what changed, and retry with more force."""

from collections.abc import Callable
from functools import partial

import klayout.db as db
import numpy as np

from ..geometry.edges import Boxes, edges_of, region_of
from ..io.outline import same_polygons
from ..limits import Limits
from ..options import Options, Symmetry
from ..outcome import Outcome
from ..progress import Progress, silent
from ..rules import GridRules
from .fence import Fence
from .lattice import reshape_lattices
from .marks import area_marks, pair_marks, rows_of
from .plan import plan
from .spatial import enlarged, touched
from .stretch import stretch
from .sweep import Sweeper
from .thin import close_thin_lanes
from .window import MAX_FORCE, margin
from .workshop import workshop

_PASSES = 8  # so that the loop ends, whatever the solver does
_LAST_RESORT = 2  # the force at which even a lane that barely falls short is widened as a whole
_NO_LIMITS = Limits()


def repair(
    current: db.Region,
    source: db.Region,
    rules: GridRules,
    options: Options,
    limits: Limits = _NO_LIMITS,
    progress: Progress = silent,
    marks: Boxes | None = None,
) -> Outcome:
    """Repair the violations of `current`, staying close to `source`.

    Nothing changes inside `limits.keep` or outside `limits.within`, and geometry away from the violations
    keeps its vertices. What cannot be repaired is left: only a check can call the result clean.
    A caller that already has the `marks` of `current` saves a check by passing them.
    """
    state = _State(current.merged(), rules, marks)
    if not len(state.marks):
        return Outcome(state.region)
    fence = Fence(limits)
    if not options.paper:
        state.cure(close_thin_lanes, fence)
        state.cure(stretch, fence)
        state.cure(partial(reshape_lattices, symmetric=options.symmetry is not Symmetry.NONE), fence)

    with workshop(options) as shop:
        sweeper = Sweeper(edges_of(source.merged()), rules, options, fence, shop, progress)
        force = 0
        for attempt in range(_PASSES):
            if force == _LAST_RESORT:
                state.cure(partial(stretch, slight=True), fence)
            frozen = fence.frozen(state.marks)
            if frozen.all():
                break
            working, resting = state.parted(margin(rules, force))
            before = edges_of(working)
            rounds = plan(state.marks[~frozen], before, rules, force, fence)
            after = sweeper.sweep(
                before, rounds, np.vstack([state.marks[~frozen], state.marks[frozen]]), force
            )
            if after is not before and not same_polygons(repaired := region_of(after), working):
                state.replace(repaired, resting)
            elif force == MAX_FORCE:
                break
            # What is left where windows met has not yet had a window of its own, so it needs no more force.
            if attempt or (len(rounds) == 1 and not any(job.copies for job in rounds[0])):
                force = min(force + 1, MAX_FORCE)
    return Outcome(state.region, sweeper.figures)


class _State:
    """A merged region and its marks."""

    def __init__(self, region: db.Region, rules: GridRules, marks: Boxes | None) -> None:
        self.region, self.rules = region, rules
        self.marks = self._marks_of(region) if marks is None else marks

    def parted(self, distance: int) -> tuple[db.Region, db.Region]:
        """The polygons that may come within `distance` of a mark, and the others."""
        return _parted(self.region, enlarged(self.marks, distance))

    def cure(
        self, step: Callable[[db.Region, Boxes, GridRules, Fence], db.Region | None], fence: Fence
    ) -> None:
        if len(self.marks):
            working, resting = self.parted(margin(self.rules, 0))
            if (cured := step(working, self.marks, self.rules, fence)) is not None:
                self.replace(cured, resting)

    def replace(self, working: db.Region, resting: db.Region) -> None:
        """Take new polygons in place of those near the marks, and check these and their neighbours again."""
        if resting.is_empty():
            self.region, self.marks = working, self._marks_of(working)
            return
        self.region = (working + resting).merged()
        boxes = enlarged(rows_of(polygon.bbox() for polygon in working.each()), self.rules.distance)
        self.marks = self._marks_of(_parted(self.region, boxes)[0].merged())

    def _marks_of(self, suspects: db.Region) -> Boxes:
        return np.vstack([pair_marks(suspects, self.rules), area_marks(suspects, self.rules)])


def _parted(region: db.Region, boxes: Boxes) -> tuple[db.Region, db.Region]:
    polygons = [polygon.downcast() for polygon in region.each()]
    near = touched(rows_of(polygon.bbox() for polygon in polygons), boxes)
    if near.all():
        return region, db.Region()
    working, resting = (db.Region([polygons[k] for k in np.flatnonzero(part)]) for part in (near, ~near))
    return working, resting
