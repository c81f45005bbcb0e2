"""The repair loop: check, cure the lanes, solve windows, recheck what changed, and retry with more effort."""

import logging
from collections.abc import Callable
from functools import partial

import klayout.db as db
import numpy as np

from ..drc.markers import markers_of
from ..drc.rule import GridRules
from ..geometry.edges import Boxes, edges_of, region_of, rows_of
from ..geometry.regions import parted_by, same_polygons
from ..geometry.spatial import enlarged
from ..limits import Limits
from ..options import Options, Symmetry
from ..outcome import Outcome
from ..progress import Progress, silent
from .effort import MAX_EFFORT, margin, reach
from .execution.dispatch import dispatching
from .fallback import rebuilt
from .keepout import KeepOut
from .passes.bundles import thin_bundles
from .passes.edge_bias import bias_edges
from .passes.lattices import reshape_lattices
from .passes.slivers import close_slivers
from .windows.plan import plan
from .windows.window_pass import WindowPasses

Cure = Callable[[db.Region, Boxes, GridRules, KeepOut], db.Region | None]

_PASSES, _SEAM_PASSES = 8, 2  # so that the loop ends, whatever the solver does
_LAST_RESORT = 2  # the effort at which even a lane that barely falls short is widened as a whole
_PARALLEL = 30.0  # degrees
_NO_LIMITS = Limits()
_log = logging.getLogger(__name__)


def repair(
    current: db.Region,
    source: db.Region,
    rules: GridRules,
    options: Options,
    limits: Limits = _NO_LIMITS,
    progress: Progress = silent,
    markers: Boxes | None = None,
) -> Outcome:
    """Repair the violations of `current`, staying close to `source`.

    Nothing changes inside `limits.keep` or outside `limits.within`, and geometry away from the violations
    keeps its vertices. What the limits forbid to repair is left: only a check can call the result clean.
    A caller that already has the `markers` of `current` saves a check by passing them.
    """
    state = _State(current.merged(), rules, markers)
    if not len(state.markers):
        return Outcome(state.region)
    keepout, bias = KeepOut(limits), partial(bias_edges, slivers=options.keep_topology)
    if not options.paper:
        if not options.keep_topology:
            state.cure("Slivers", close_slivers, keepout)
            state.cure("Bundles", thin_bundles, keepout)
        # Under a narrow angle limit the solver would tilt a lane into a zigzag, which helps nobody.
        tilts = any(0 < angle < _PARALLEL for angle in (rules.width_angle, rules.space_angle))
        state.cure("Edge bias", partial(bias, slight=tilts), keepout)
        state.cure(
            "Lattices", partial(reshape_lattices, symmetric=options.symmetry is not Symmetry.NONE), keepout
        )

    with dispatching(options) as dispatch:
        passes = WindowPasses(edges_of(source.merged()), rules, options, keepout, dispatch, progress)
        _solve_windows(state, passes, partial(bias, slight=True), _PASSES)

        def mend(region: db.Region, found: Boxes) -> tuple[db.Region, Boxes]:
            seams = _State(region, rules, found)
            _solve_windows(seams, passes, None, _SEAM_PASSES)
            return seams.region, seams.markers

        def polish(region: db.Region, tiles: Boxes) -> tuple[db.Region, Boxes]:
            edges = edges_of(region)
            rounds = plan(tiles, edges, rules, MAX_EFFORT, keepout)
            region = region_of(passes.run(edges, rounds, tiles, MAX_EFFORT, polish=True))
            return mend(region, markers_of(region, rules))

        _log.info("The solver leaves %d markers", len(state.markers))
        region, stuck = state.region, bool(keepout.wanted(state.markers).any())
        if stuck and not options.keep_topology:
            region = rebuilt(region, state.markers, source, rules, keepout, mend, polish)
    return Outcome(region, passes.figures, stuck=stuck, repeated=passes.repeated)


def _solve_windows(state: "_State", passes: WindowPasses, last_resort: Cure | None, count: int) -> None:
    """Up to `count` passes over the markers, with rising effort."""
    rules, keepout, effort = state.rules, passes.keepout, 0
    for attempt in range(count):
        if effort == _LAST_RESORT and last_resort:
            state.cure("Edge bias", last_resort, keepout)
        wanted = keepout.with_conflicts(state.markers, reach(rules, effort))
        if not wanted.any():
            return
        working, resting = state.parted(margin(rules, effort))
        before = edges_of(working)
        rounds = plan(state.markers[wanted], before, rules, effort, keepout)
        after = passes.run(before, rounds, np.vstack([state.markers[wanted], state.markers[~wanted]]), effort)
        if after is not before and not same_polygons(repaired := region_of(after), working):
            state.replace(repaired, resting)
        figures = attempt + 1, effort, sum(map(len, rounds)), len(wanted), len(state.markers)
        _log.info("Round %d at effort %d: %d windows took %d markers to %d", *figures)
        if effort == MAX_EFFORT and len(state.markers) > 0.9 * len(wanted):
            return
        # What is left where windows met has not yet had a window of its own, so it needs no more effort.
        if attempt or (len(rounds) == 1 and not any(job.copies for job in rounds[0])):
            effort = min(effort + 1, MAX_EFFORT)


class _State:
    """A merged region and its markers."""

    def __init__(self, region: db.Region, rules: GridRules, markers: Boxes | None) -> None:
        self.region, self.rules = region, rules
        self.markers = markers_of(region, rules) if markers is None else markers

    def parted(self, distance: int) -> tuple[db.Region, db.Region]:
        """The polygons that may come within `distance` of a marker, and the others."""
        return parted_by(self.region, enlarged(self.markers, distance))

    def cure(self, name: str, step: Cure, keepout: KeepOut) -> None:
        if len(wanted := self.markers[keepout.wanted(self.markers)]):
            working, resting = self.parted(margin(self.rules, 0))
            if (cured := step(working, wanted, self.rules, keepout)) is not None:
                self.replace(cured, resting)
                _log.info("%s: %d markers are left", name, len(self.markers))

    def replace(self, working: db.Region, resting: db.Region) -> None:
        """Take new polygons in place of those near the markers, and check them and their neighbours."""
        if resting.is_empty():
            self.region, self.markers = working, markers_of(working, self.rules)
            return
        self.region = (working + resting).merged()
        boxes = enlarged(rows_of(polygon.bbox() for polygon in working.each()), self.rules.distance)
        self.markers = markers_of(parted_by(self.region, boxes)[0].merged(), self.rules)
