"""Two ways to repair a period by a flat repair of its tiling.

In a *box* that is a rule distance smaller than the period, a change cannot meet its own copies, so they all
take it. Boxes on the period's middle, corner and sides reach everything in turn. What runs on through the
period fits no box. For that, a *block* of copies is repaired as a whole, and its middle is the new period.

        ┌───────┬───────┐
        │ ┌───┐ │       │
        │ │ ┌─┼─┼───┐   │       two of the four boxes, on four copies
        │ └─┼─┘ │   │   │
        ├───┼───┼───┼───┤
        │   └───┼───┘   │
        └───────┴───────┘
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ...drc import GridRules
from ...geometry.edges import Boxes, area_of, bounds, edges_of, region_of, rows_of, touching
from ...geometry.seam import net, stitched
from ...geometry.spatial import enlarged, groups, hulls
from ...limits import Limits
from ...options import Options, Symmetry
from ...outcome import EngineFigures, Outcome
from ...progress import Progress
from .tiling import Cell, Tiling

Flat = Callable[[db.Region, GridRules, Options, Limits, Progress], Outcome]

_BLOCK = 7  # rule distances from the period to the block's border, which must not disturb it
_SMALLEST = 1.5  # rule distances across a box that can hold a conflict
# The further tries at what is left: grid steps beyond the rule, and whether the edges at the seam stay.
# The cut can undo a cure that moves those.
_TRIES = ((0, True), (0, False), (1, False), (0, True), (0, False), (2, False), (0, True), (0, False))


class Steps:
    """Runs the flat repairs.

    Attributes:
        figures: The engine's, over all the repairs so far.
    """

    def __init__(self, tiling: Tiling, flat: Flat, options: Options, progress: Progress) -> None:
        self.tiling, self._flat, self._options, self._progress = tiling, flat, options, progress
        self.figures = EngineFigures()
        rules, frame = tiling.rules, tiling.frame
        self._half = [
            (step - rules.distance) // 2 if step else side // 2 + rules.distance
            for step, side in zip(tiling.period, (frame.width(), frame.height()), strict=True)
        ]

    def runs_through(self, cell: Cell) -> bool:
        """Whether some conflict fits none of the boxes."""
        fits = np.zeros(len(cell.faults), np.bool_)
        for box in self._boxes():
            _, owner, inside = self._sorted(cell, box)
            fits[owner[inside]] = True
        return not fits.all()

    def by_block(self, region: db.Region, paper: bool) -> Cell:
        """The middle of a repaired block. Where its two sides were cured differently, a jog is left."""
        tiling, distance = self.tiling, self.tiling.rules.distance
        block, limits = tiling.around(region, tiling.frame, _BLOCK * distance)
        symmetry = Symmetry.NONE if self._options.symmetry is Symmetry.NONE else Symmetry.AUTO
        options = replace(self._options, paper=paper, symmetry=symmetry)
        middle = tiling.seam.cut(self._repaired(block, tiling.rules, options, limits))
        joined = stitched(middle, tiling.seam, distance // 4)[0]
        cell = tiling.judged(joined if tiling.allows(joined) else middle)
        return tiling.nudged(tiling.symmetric(cell), tiling.frame)

    def by_boxes(self, cell: Cell) -> Cell:
        """The period with the fewest faults on the way."""
        best = cell
        for each in self._walk(cell):
            best = each if len(each.faults) < len(best.faults) else best
            if not len(best.faults):
                break
        return best

    def _walk(self, cell: Cell) -> Iterator[Cell]:
        yield cell
        boxes, rules = self._boxes(), self.tiling.rules
        # A conflict that a box holds only in part waits for a better box, as long as there may be one.
        for patient, box in product((True, False), boxes):
            faults, _, inside = self._sorted(cell, box, patient)
            if inside.any():
                yield (cell := self._in_box(cell, box, faults[inside], rules))
        for spare, pinned in _TRIES if boxes else ():
            stricter = replace(rules.scaled(1, spare * rules.grid), further=rules.further, grid=rules.grid)
            for conflict in hulls(cell.faults, groups(enlarged(cell.faults, 1))).tolist():
                place = db.Box(*conflict).enlarged(rules.distance * _BLOCK)
                box = place & db.Box(place.center(), place.center()).enlarged(*self._half)
                if len(faults := self._sorted(cell, box)[0]):
                    yield (cell := self._in_box(cell, box, faults, stricter, pinned))

    def _boxes(self) -> list[db.Box]:
        """Each is centred where the period's mirror axes cross, so that the repair in it holds them."""
        if 2 * min(self._half) < _SMALLEST * self.tiling.rules.distance:
            return []
        frame, period = rows_of([self.tiling.frame])[0].tolist(), self.tiling.period
        middles = [
            (step, 0) if step else (frame[axis] + frame[axis + 2],) for axis, step in enumerate(period)
        ]
        centres = sorted(product(*middles), key=lambda twice: twice.count(0) % 2)
        return [self._box(x, y) for x, y in centres]

    def _box(self, twice_x: int, twice_y: int) -> db.Box:
        left, bottom = (
            -(-twice // 2) - half for twice, half in zip((twice_x, twice_y), self._half, strict=True)
        )
        return db.Box(left, bottom, twice_x - left, twice_y - bottom)

    def _sorted(
        self, cell: Cell, box: db.Box, whole: bool = True
    ) -> tuple[Boxes, NDArray[np.int64], NDArray[np.bool_]]:
        """The copies of the faults that touch a box, the index of each, and which lie well inside it.

        With `whole`, all of a fault's conflict must.
        """
        distance = self.tiling.rules.distance
        faults = self.tiling.copied(cell.faults, box)
        owner = np.arange(len(faults)) % max(1, len(cell.faults))
        row = rows_of([box])[0]
        near = touching(faults, row)
        faults, owner = faults[near], owner[near]
        if not len(faults):
            return faults, owner, near[near]
        conflict = groups(enlarged(faults, 1)) if whole else np.arange(len(faults))
        extents = enlarged(hulls(faults, conflict), distance // 2)[conflict]
        return (
            faults,
            owner,
            (extents[:, :2] >= row[:2]).all(axis=1) & (extents[:, 2:] <= row[2:]).all(axis=1),
        )

    def _in_box(self, cell: Cell, box: db.Box, faults: Boxes, rules: GridRules, pinned: bool = False) -> Cell:
        tiling = self.tiling
        block, limits = tiling.around(cell.region, box)
        limits = replace(limits, within=box, focus=enlarged(faults, 1))
        if pinned:
            points = edges_of(cell.region)[:, :2]
            seam = points[(points == 0)[:, tiling.period.axes].any(axis=1)]
            limits = replace(
                limits, keep=limits.keep + area_of(tiling.copied(enlarged(np.tile(seam, 2), 1), box))
            )
        symmetry = Symmetry.AUTO if len(tiling.maps) > 1 else Symmetry.NONE
        options = replace(self._options, paper=False, symmetry=symmetry)
        before, after = edges_of(block), edges_of(self._repaired(block, rules, options, limits))
        # What is added, and what is removed run backwards, are closed loops, which add up without rounding.
        loops = net(np.vstack([after, before[:, [2, 3, 0, 1]]]))
        if not len(loops):
            return tiling.nudged(cell, box)
        extent = db.Box(*bounds(loops.reshape(-1, 2)))
        shifts = tiling.period.shifts(extent, tiling.frame)
        reached = sum((extent.moved(shift) for shift in shifts), tiling.frame)
        whole = edges_of(tiling.around(cell.region, reached)[0])
        edges = np.vstack([whole, *(loops + (shift.x, shift.y) * 2 for shift in shifts)])
        return tiling.symmetric(tiling.nudged(tiling.judged(tiling.seam.cut(region_of(net(edges)))), box))

    def _repaired(self, block: db.Region, rules: GridRules, options: Options, limits: Limits) -> db.Region:
        outcome = self._flat(block, rules, replace(options, period=None), limits, self._progress)
        self.figures += outcome.engine
        return outcome.region
