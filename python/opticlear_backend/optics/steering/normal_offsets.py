"""A legal outline with one number for each vertex: how far it has moved along its normal.

Each free vertex has a ladder of grid points on its normal, with its home in the middle. The ladders settle
once and for all how far it may go, the manufacturing grid and the symmetry, so only the rule is left to test.
Vertices that symmetry maps onto each other form an orbit, and stand on the same rung. So do the
copies of a vertex in a tiling.

        void      ·  +2
                  ·  +1
      ────────────●──────────── home
      material    ·  -1
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...drc.edge_pairs_compiled import EDGES, KIND, WIDTH, pair_rule, violating_pairs
from ...drc.fusing_compiled import fused
from ...drc.rule import GridRules
from ...geometry.cutting import cut_exactly
from ...geometry.edges import Box, Edges, Floats, Indices, grown, touching
from ...geometry.edges_compiled import rings, successors, without
from ...geometry.outline import Outline
from ...geometry.period import Period
from ...geometry.symmetry import images
from ...repair.solver.sites import kept
from ..model.grid import Grid
from . import mesh
from .climb import Climb, climb_towards, stand_on

_MOST_RUNGS = 64  # on either side of home
_SMOOTHING = 0.5  # the reach of `smooth`, in rule distances
_PASSES = 8
_RETRIES = 12
_NO_PERIOD = Period(0, 0)


@dataclass(frozen=True)
class Jacobian:
    """How the covered shares of the `cells` on the outline change as the orbits move outwards."""

    cells: Indices
    rows: Indices
    orbits: Indices
    values: Floats
    count: int

    def apply(self, move: Floats) -> Floats:
        return _sums(self.rows, self.values * move[self.orbits], len(self.cells))

    def pull_back(self, gradient: Floats) -> Floats:
        """A gradient by the orbits' heights, from one by the `cells`."""
        return _sums(self.orbits, self.values * gradient[self.rows], self.count)


class NormalOffsets:
    """Lengths are in database units.

    Attributes:
        low, high: How far each orbit can move inwards and outwards at most.
        spacing: The distance between rungs.
    """

    def __init__(
        self,
        legal: Edges,
        rules: GridRules,
        frame: Box,
        keep: Edges,
        maps: Floats,
        reach: float,
        period: Period = _NO_PERIOD,
    ) -> None:
        """Vertices move by at most `reach`, inside `frame` and clear of the closed outline `keep`.

        Args:
            maps: xx, xy, yx, yy, dx, dy for each symmetry of `legal` to hold, the identity first.
            period: If `legal` is a block of copies, which reach well beyond the period inside `frame`.
        """
        # Along a periodic axis the frame only ends the block, and the outline is whole in the period alone.
        sides = np.tile(np.array(period) > 0, 2)
        whole: Box = tuple(np.where(sides, (0, 0, *period), frame).tolist())
        room: Box = tuple(np.where(sides, grown(frame, 2 * reach), frame).tolist())
        self.rules, self._surroundings = rules, grown(whole, 2 * rules.distance)
        self._home = home = cut_exactly(legal, frame, rules.distance, rules.grid).astype(np.float64)
        self._following = following = successors(home)
        self._previous = previous = np.argsort(following)
        lengths = np.hypot(*(home[:, 2:] - home[:, :2]).T)
        self._normals = mesh.normals(home, lengths, previous)
        self._shares = (lengths + lengths[previous]) / 2
        stable = np.minimum(self._shares, self._shares[following]) / 4
        self._coupling = np.minimum((_SMOOTHING * rules.distance) ** 2 / (2 * _PASSES) / lengths, stable)

        fixed = kept(home, Outline.of_closed(keep, frame))
        fixed |= ~mesh.strictly_inside(home.reshape(-1, 2, 2), frame).all(axis=1)
        twins = mesh.vertex_images(home[:, :2], maps, period)
        free = ((twins >= 0) & ~(fixed | fixed[previous])[twins]).all(axis=0) & ~(fixed | fixed[previous])
        leader = twins.min(axis=0)
        orbit = np.unique(leader[free], return_inverse=True)[1]
        self._orbit = np.full(len(home), -1)
        self._orbit[free] = orbit
        members = np.flatnonzero(free)[np.lexsort(((leader != np.arange(len(home)))[free], orbit))]
        self._counted = members[twins[0, members] == members]  # once for each period
        member_starts = np.concatenate([[0], np.cumsum(np.bincount(orbit))])

        self.spacing = max(rules.grid, rules.to_dbu(1), reach / _MOST_RUNGS)
        self._middle = math.floor(reach / self.spacing)
        ladders, usable = self._ladders(members, reach)
        usable &= mesh.strictly_inside(ladders, room) & _symmetric(ladders, members, twins, maps, period)
        usable = np.logical_and.reduceat(usable, member_starts[:-1])
        self.high = self.spacing * np.cumprod(usable[:, self._middle + 1 :], axis=1).sum(axis=1)
        self.low = -self.spacing * np.cumprod(usable[:, : self._middle][:, ::-1], axis=1).sum(axis=1)

        # Only one member of each orbit is tested, so the keep-out has to be there in all its images.
        edges = np.vstack([home, images(keep.astype(np.float64), maps)])
        self._climb = Climb(
            edges,
            following,
            previous,
            *mesh.neighbours(edges, frame, rules.distance + 2 * reach + 2),
            *rings(home, following),
            members,
            member_starts,
            ladders,
            np.full(len(self.low), self._middle),
            np.zeros(len(home)),
            lengths,
            float(self.spacing),
            pair_rule(rules),
            float(rules.min_area),
            float(rules.min_hole_area),
        )
        self._excused = self._close_chords()

    @property
    def count(self) -> int:
        return len(self.low)

    @property
    def edges(self) -> Edges:
        return self._outline.astype(np.int64)

    @property
    def furthest(self) -> float:
        """The largest distance of a vertex from its home."""
        return float(np.hypot(*(self._outline - self._home)[:, :2].T).max(initial=0))

    def move(self, target: Floats) -> Floats:
        """Move towards the heights `target`. Returns them, but for the orbits that did not get there."""
        climb, start, wanted = self._climb, self._climb.rungs.copy(), self.rungs_at(target)
        goals = wanted.copy()
        # The kernel knows the true edges only. Where a chord comes too close, the move is made again without
        # the vertices around it.
        for retry in range(_RETRIES):
            climb_towards(climb, goals)
            chords = self._close_chords()
            chords = without(chords, self._excused)
            if not len(chords):
                break
            culprits = self._orbits_at(chords, retry // 3 * self.rules.distance // 2)
            goals[culprits] = start[culprits]
            stand_on(climb, start)
        return np.where(climb.rungs == wanted, target, (climb.rungs - self._middle) * self.spacing)

    def restore(self, reached: Floats) -> None:
        """Go back to where an earlier `move` ended."""
        stand_on(self._climb, self.rungs_at(reached))

    def rungs_at(self, heights: Floats) -> Indices:
        return np.rint(np.clip(heights, self.low, self.high) / self.spacing).astype(np.int64) + self._middle

    def jacobian(self, grid: Grid) -> Jacobian:
        edges = self._outline
        pieces = grid.pieces(edges)
        step = (edges[:, 2:] - edges[:, :2])[pieces.edge]
        outward = np.tile(step[:, ::-1] * (-1, 1) * pieces.share[:, None] / grid.pitch**2, (2, 1))
        vertex = np.concatenate([pieces.edge, self._following[pieces.edge]])
        values = (outward * self._normals[vertex]).sum(axis=1) * np.append(1 - pieces.middle, pieces.middle)
        cell, orbit = np.tile(grid.cell_of(pieces.centre), 2), self._orbit[vertex]
        used = (cell >= 0) & (orbit >= 0)
        cells, rows = np.unique(cell[used], return_inverse=True)
        return Jacobian(cells, rows, orbit[used], values[used], self.count)

    def smooth(self, gradient: Floats) -> Floats:
        """A smooth move that climbs a gradient. As an operator it is symmetric and positive."""
        members, counted = self._climb.members, self._counted
        sizes = np.bincount(self._orbit[counted], minlength=self.count)
        move = np.zeros(len(self._home))
        move[members] = (gradient / sizes)[self._orbit[members]] / self._shares[members]
        for _ in range(_PASSES):
            flow = self._coupling * (move[self._following] - move)
            move += (flow - flow[self._previous]) / self._shares
        return _sums(self._orbit[counted], move[counted], self.count) / sizes

    @property
    def _outline(self) -> Floats:
        return self._climb.edges[: len(self._home)]

    def _ladders(self, members: Indices, reach: float) -> tuple[Floats, NDArray[np.bool_]]:
        """The rungs [member, rung, x or y], and which are within reach."""
        start, grid = self._home[members, None, :2], self.rules.grid
        heights = np.arange(-self._middle, self._middle + 1)[:, None] * self.spacing
        offset = start % grid
        ladders = start - offset + grid * np.rint((offset + heights * self._normals[members, None]) / grid)
        ladders[:, self._middle] = start[:, 0]
        return ladders, ((ladders - start) ** 2).sum(axis=2) <= reach**2

    def _close_chords(self) -> Floats:
        """The edges that break the space rule once KLayout has fused nearly straight runs."""
        edges = self._outline
        step = edges[:, 2:] - edges[:, :2]
        before = step[self._previous]
        corner = before[:, 0] * step[:, 1] != before[:, 1] * step[:, 0]
        ends = self._following.copy()
        while not (arrived := corner[ends]).all():  # merging drops the vertices on straight lines
            ends = np.where(arrived, ends, ends[ends])
        view = fused(np.hstack([edges[corner, :2], edges[ends[corner], :2]]))[0]
        view = view[touching(view.astype(np.int64), self._surroundings)]
        pairs = violating_pairs(view, self.rules)
        return view[np.unique(pairs[pairs[:, KIND] != WIDTH, EDGES].astype(np.int64))]

    def _orbits_at(self, chords: Floats, margin: int) -> Indices:
        """The orbits at either end of the edges that touch the chords' boxes."""
        edges, near = self.edges, np.zeros(len(self._home), np.bool_)
        for x1, y1, x2, y2 in chords.astype(np.int64).tolist():
            near |= touching(edges, grown((min(x1, x2), min(y1, y2), max(x1, x2), max(y1, y2)), margin))
        orbits = self._orbit[near | near[self._previous]]
        return orbits[orbits >= 0]


def _sums(index: Indices, weights: Floats, count: int) -> Floats:
    return np.bincount(index, weights, count).astype(np.float64, copy=False)


def _symmetric(
    ladders: Floats, members: Indices, twins: Indices, maps: Floats, period: Period
) -> NDArray[np.bool_]:
    """Which rungs are mapped onto rungs. A tie in rounding to the grid can prevent it."""
    member_of = np.zeros(twins.shape[1], np.int64)
    member_of[members] = np.arange(len(members))
    holds = np.ones(ladders.shape[:2], np.bool_)
    for twin, row in zip(twins[1:], maps[1:], strict=True):
        misfit = mesh.mapped_points(ladders, row) - ladders[member_of[twin[members]]]
        holds &= (period.wrapped(misfit) == 0).all(axis=2)
    return holds
