"""What holds while one period is repaired: its rules, its limits, its symmetry and its seam."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ...drc import GridRules, Violation
from ...drc.periodic import check_all, check_tiling, once_each, reach_of, require_one_period
from ...errors import InputError
from ...geometry.edges import Boxes, Floats, edges_of, no_rows, region_of, rows_of
from ...geometry.period import Period
from ...geometry.seam import Seam, stitched, wrapped
from ...geometry.spatial import touched
from ...geometry.symmetry import IDENTITY, folds, group_of, held, holds_for, on_grid
from ...io.fracture import writable
from ...limits import Limits
from ...options import Symmetry
from ..constraints import constraints_of

_ROOM = 9  # rule distances by which the shapes may grow along an axis that does not repeat
_FEW = 6  # faults at one vertex of the seam: rounding does not make more
_TAKEN = 2**40  # no vertex lies here


class Cell(NamedTuple):
    """One merged period, and a box for each violation of its tiling."""

    region: db.Region
    faults: Boxes


class Tiling:
    """Judges versions of a period, and shows each amid its copies.

    Attributes:
        source: The period to stay close to.
        frame: The period's box, with room to grow along an axis that does not repeat.
        maps: The symmetries to hold, about the middle of that box.
    """

    def __init__(
        self, source: db.Region, period: Period, rules: GridRules, symmetry: Symmetry, limits: Limits
    ) -> None:
        self.period, self.rules, self.limits = period, rules, limits
        require_one_period(source.bbox(), period, rules)
        self.source = wrapped(source, period)
        self.frame = period.frame(self.source.bbox().enlarged(_ROOM * rules.distance))
        self.keep = wrapped(limits.keep, period)
        if limits.within is not None:
            free = period.copies(db.Region(limits.within), self.frame)
            self.keep = (self.keep + (db.Region(self.frame) - free)).merged()
        points = period.wrapped(edges_of(self.source)[:, :2])
        self.seam = Seam(period, rules.grid, set() if rules.snap else set(map(tuple, points.tolist())))
        self.maps = IDENTITY
        self._hold(symmetry)

    def around(self, region: db.Region, box: db.Box, margin: int = 0) -> tuple[db.Region, Limits]:
        """As much of a period's tiling as work in a box must see, and the limits there.

        The cut bends the edges that it meets, so it stays clear of all that come near the box. And the shapes
        reach beyond the box, since a square end on their bounding box would count as a port.
        """
        steps = np.abs(np.diff(edges_of(region).reshape(-1, 2, 2), axis=1))[:, 0]
        longest = steps[steps.all(axis=1)].max(axis=0, initial=0) + max(margin, reach_of(self.rules))
        seen = box.enlarged(*(-(-longest // self.rules.grid) * self.rules.grid).tolist())
        block = self.period.tiling(region, seen)
        if not _surrounds(block.bbox(), box, self.period):
            seen = seen.enlarged(*self.period)
            block = self.period.tiling(region, seen)
        return block, Limits(
            keep=self.period.tiling(self.keep, seen),
            pins=self.period.copies(self.limits.pins, seen),
            layers={label: self.period.copies(each, seen) for label, each in self.limits.layers.items()},
            focus=None if self.limits.focus is None else self.copied(self.limits.focus, seen),
        )

    def judged(self, region: db.Region) -> Cell:
        """With all that may be wrong or, if nothing is, with the verdict on the period as it is written."""
        return Cell(region, faults if len(faults := self._suspects(region)) else self.verdict(region))

    def verdict(self, region: db.Region) -> Boxes:
        drawn, limits = db.Region(writable(region)), self.limits
        found = check_tiling(drawn, self.period, self.rules, limits.context, limits.within)[0]
        return self._wanted(found)

    def nudged(self, cell: Cell, box: db.Box) -> Cell:
        """Slide the seam's vertices in a box by a step or two, where that cures what the cut has broken."""
        edges, grid = edges_of(cell.region), self.rules.grid
        slanted = edges[(edges[:, :2] != edges[:, 2:]).all(axis=1)]
        ends = np.unique(self.period.wrapped(slanted.reshape(-1, 2)), axis=0)
        on_seam = (ends == 0) & (np.array(self.period) > 0)
        for x, y in ends[on_seam.sum(axis=1) == 1].tolist():
            spot = db.Box(x, y, x, y)
            near = sum(self._at(cell.faults, spot.enlarged(self.rules.distance // 2)))
            if not 0 < near <= _FEW or not self._at(rows_of([box]), spot).any():
                continue
            along = np.array((0, 1) if self.period.x and x == 0 else (1, 0))
            for steps in (1, -1, 2, -2):
                region = self._slid(cell.region, np.array([[x, y, *((x, y) + along * steps * grid)]], float))
                if self.allows(region) and len((trial := self.judged(region)).faults) < len(cell.faults):
                    cell = trial
                    break
        return cell

    def _slid(self, region: db.Region, move: Floats) -> db.Region:
        """With the vertex at the start of `move` at its end, and the same for its copies and its images."""
        points = edges_of(region).reshape(-1, 2)
        places = self.period.wrapped(points)
        for row in self.maps:
            old, new = (move.reshape(2, 2) @ row[:4].reshape(2, 2).T + row[4:]).astype(np.int64)
            there = (places == self.period.wrapped(old)).all(axis=1)
            points[there] += new - old
            places[there] = _TAKEN
        return region_of(points.reshape(-1, 4))

    def _at(self, boxes: Boxes, spot: db.Box) -> NDArray[np.bool_]:
        """Which boxes touch a copy of `spot`."""
        return touched(boxes, self.copied(rows_of([spot]), self.frame))

    def symmetric(self, cell: Cell) -> Cell:
        """The best way to give a period back its symmetry, or the period itself if there is none."""
        if holds_for(edges_of(cell.region).astype(float), self.maps):
            return cell
        cells = map(self.judged, self._folds(cell.region))
        return min(cells, key=lambda each: (len(each.faults), self.change(each.region)), default=cell)

    def change(self, region: db.Region) -> int:
        return (region ^ self.source).area()

    def allows(self, region: db.Region) -> bool:
        return ((region ^ self.source) & self.keep).is_empty()

    def _suspects(self, region: db.Region) -> Boxes:
        block, limits = self.around(region, self.frame)
        found = check_all(block, self.rules, limits.context)
        ours = (each for each in found if each.box.touches(self.frame))
        return self._wanted(once_each(ours, self.period, self.limits.within))

    def _wanted(self, violations: list[Violation]) -> Boxes:
        faults, focus = rows_of(each.box for each in violations), self.limits.focus
        if focus is None:
            return faults
        return faults[touched(faults, self.copied(focus, self.frame.enlarged(*self.period)))]

    def copied(self, boxes: Boxes, near: db.Box) -> Boxes:
        """All the boxes, once for each copy of the period that comes near a box."""
        shifts = self.period.shifts(self.frame.enlarged(self.rules.distance), near)
        return np.vstack([no_rows(), *(boxes + (shift.x, shift.y) * 2 for shift in shifts)])

    def _folds(self, region: db.Region) -> Iterator[db.Region]:
        seen: list[db.Region] = []
        for edges in folds(np.empty((0, 4)), edges_of(region).astype(float), self.maps, self.rules.grid):
            folded = stitched(region_of(edges.astype(np.int64)), self.seam, self.rules.distance // 2)[0]
            if self.allows(folded) and all(not (folded ^ other).is_empty() for other in seen):
                seen.append(folded)
                yield folded

    def _hold(self, symmetry: Symmetry) -> None:
        wanted = group_of(symmetry, tuple(rows_of([self.frame])[0].tolist()))
        maps = _fitting(wanted, self.period, self.rules.grid)
        if symmetry is Symmetry.AUTO:
            limits = replace(self.limits, keep=self.keep, within=None)
            self.source = constraints_of(self.source, no_rows(), self.rules, symmetry, limits).source
            self.maps = held(maps, *((edges, edges) for edges in map(_floats, (self.source, self.keep))))
            return
        self.maps = maps
        folded = min(self._folds(self.source), key=self.change, default=None)
        if len(maps) < len(wanted) or folded is None:
            raise InputError(
                f"The period cannot be given the symmetry '{symmetry.value}'. One that swaps the axes needs "
                "a square period, and no kept area may move. Choose another symmetry, or 'auto'."
            )
        self.source = folded


def _fitting(maps: Floats, period: Period, grid: int) -> Floats:
    """The maps that take the grid, and the lattice of the copies, onto itself."""
    return on_grid(maps if period.x == period.y else maps[maps[:, 1] == 0], grid)


def _floats(region: db.Region) -> Floats:
    return edges_of(region).astype(float)


def _surrounds(extent: db.Box, box: db.Box, period: Period) -> bool:
    outer, inner = rows_of([extent, box])
    return all(outer[axis] < inner[axis] and outer[axis + 2] > inner[axis + 2] for axis in period.axes)
