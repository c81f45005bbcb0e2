"""Steering one period. The outline is a block of copies, in which all copies of a vertex move as one."""

from dataclasses import replace

import klayout.db as db
import numpy as np

from ...drc import GridRules
from ...drc.periodic import period_of
from ...errors import InputError
from ...geometry.edges import Box, Edges, among, edges_of, region_of, rows_of
from ...geometry.symmetry import held, names_of
from ...limits import Limits
from ...options import Options, Symmetry
from ...repair.periodic.tiling import Tiling
from ..goals import Goal, KeepOptics, Objective
from .keepout import barred, strictest
from .normal_offsets import NormalOffsets

_MOST_PERIODS = 8  # along an axis of the simulator's grid


class Block:
    """Enough copies to cover the period and the simulator's grid.

    Attributes:
        goal: With its grid moved by whole periods, onto the block.
        source: The block of the source.
    """

    def __init__(
        self, source: db.Region, rules: GridRules, options: Options, limits: Limits, goal: Goal, reach: float
    ) -> None:
        assert options.period is not None
        if isinstance(goal, KeepOptics):
            raise InputError(
                "The built-in optical model is for a device between waveguides, so it cannot go with a "
                "period. Use a sensitivity map or an Objective from your own simulator."
            )
        self._period = period = period_of(options.period, rules)
        self._tiling = Tiling(
            source, period, rules, Symmetry.NONE if options.paper else options.symmetry, limits
        )
        self._rules, self._reach = rules, reach
        corner = np.array([rules.to_dbu(float(at)) for at in goal.origin])
        corner = period.wrapped(corner + np.array(period) / 2) - np.array(period) / 2
        self.goal = replace(goal, origin=(rules.to_nm(corner[0]), rules.to_nm(corner[1])))
        shape = goal.shape if isinstance(goal, Objective) else np.shape(goal.gradient)
        pitch = rules.to_dbu(float(goal.pitch))
        size = pitch * np.array(shape)
        if any(size[axis] > _MOST_PERIODS * period[axis] for axis in period.axes):
            raise InputError(
                f"The density's grid of {shape[0]} × {shape[1]} cells of {goal.pitch:g} nm spans over "
                f"{_MOST_PERIODS} periods. Give the shape and the pitch of a grid that covers one."
            )
        # Cells that fit the period only to within their own size still stand for all of it.
        slack = [pitch * (abs(span - step) < pitch) for span, step in zip(size, period, strict=True)]
        seen = db.Box(
            *np.ceil(corner - slack).astype(int).tolist(),
            *np.floor(corner + size + slack).astype(int).tolist(),
        )
        frame = self._tiling.frame
        self._hidden = db.Region(frame) - period.copies(db.Region(seen), frame)
        # Whatever an edge in the period or on the grid can meet has to move with its copies.
        margins = (round(4 * (rules.distance + reach)) if step else 0 for step in period)
        self._moving = (frame + seen).enlarged(*margins)
        self.source = self._tiling.around(self._tiling.source, self._moving)[0]

    def offsets(self, legal: db.Region) -> tuple[NormalOffsets, tuple[str, ...]]:
        """The legal outline, and the names of its symmetries."""
        tiling, period = self._tiling, self._period
        block, limits = tiling.around(legal, self._moving)
        keep = limits.keep + limits.pins + barred(block, self._rules, limits, self._moving)
        keep = (keep + period.copies(self._hidden, self._moving)).merged()
        edges = edges_of(legal).astype(float)
        tiling.maps = held(tiling.maps, (edges, edges))
        frame: Box = tuple(rows_of([self._moving])[0].tolist())
        outline = tiling.seam._replace(grid=1).split(edges_of(block))
        offsets = NormalOffsets(
            outline, strictest(self._rules), frame, edges_of(keep), tiling.maps, self._reach, period
        )
        return offsets, names_of(tiling.maps)

    def legal_period(self, edges: Edges, plain: db.Region) -> db.Region | None:
        """The period of a design, unless its tiling has a violation that the tiling of `plain` has not."""
        tiling = self._tiling
        cell = tiling.nudged(tiling.judged(tiling.seam.cut(region_of(edges))), tiling.frame)
        if len(cell.faults) and not among(cell.faults, tiling.judged(plain).faults).all():
            return None
        return cell.region
