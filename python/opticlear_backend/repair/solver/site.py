"""A site: the few hundred nanometres around one conflict, where outlines are tried and polished."""

import math
from dataclasses import dataclass
from functools import cached_property

import klayout.db as db
import numpy as np

from ...compiled import brief
from ...drc.edge_pairs_compiled import meeting, pair_rule
from ...drc.rule import GridRules
from ...geometry.edges import Box, Floats, bounds
from ...geometry.edges_compiled import index_by_start, rings, shared, successors, without, without_rings
from ...geometry.graft import graft
from ...geometry.outline import OFF_X, OFF_Y, Outline, area_between
from ...geometry.symmetry import fold, holds_for
from .chain import CROSSING, STEPS, Chain, blank_state
from .costs import spans_of
from .polish import Ground, Schedule, load, polished

_TUNED_RULE = 70  # costs and steps are stated for this rule, and scale with the one in use
PERIMETER = 0.4  # nm² per nm of outline: enough that a sawtooth never pays
FEE = 3.0  # nm² per edge that the target does not have
# A square corner that a curved target does not have costs a share of the area that the site has changed
# already, within these bounds in nm². So corners are rounded most where that adds least to the change.
CORNER_SHARE, CORNER_COSTS = 0.02, (50.0, 400.0)
_NONE = Schedule(0, 1.0, 1.0, 1.0, 1.0)
_FAULT = 60.0  # nm² per nm of violation, when trials are compared
_CROSSED = 1000  # nm of violation that a crossing counts as then


@dataclass(frozen=True)
class Trial:
    """An outline's changeable edges, their cost, their penalty (0 if legal), and the two in one score."""

    edges: Floats
    cost: float
    penalty: float
    score: float


@dataclass(frozen=True)
class Site:
    """All in coordinates whose origin is the corner of the outlines' box.

    Attributes:
        origin: Where that corner lies in the window.
        outline: The outline as it stands.
        fixed: Those of its edges that must stay.
        target: The outline to stay close to.
        keep: The area in which nothing may change.
        zone: The box in which vertices may move.
        focus: The part of the zone to work on. The rest only follows by symmetry.
        marked: See `Chain.marked`.
        maps: The symmetries to hold.
    """

    rules: GridRules
    origin: tuple[int, int]
    outline: Outline
    fixed: Floats
    target: Outline
    keep: Outline
    zone: Box
    focus: Box
    marked: Floats
    maps: Floats

    @cached_property
    def loose(self) -> Floats:
        """The edges that may change."""
        return without(self.outline.edges, self.fixed)


class Bench:
    """Polishes and compares outlines of one site."""

    def __init__(self, site: Site, seed: int = 0, urgency: float = 1.0, spare: bool = False) -> None:
        """`urgency` multiplies the price of a violation in a trial's score. For `spare`, see `pair_rule`."""
        self.site, self.seed, self.urgency = site, seed, urgency
        rules, originals = site.rules, site.target.edges
        self.unit = unit = min(rules.width, rules.space) / _TUNED_RULE
        self.pitch = float(round(unit)) if unit > 0.5 else 1 / round(1 / unit)
        self.rows = site.target.rows(self.pitch)[0]
        known = np.concatenate([originals, site.outline.edges])
        tables = originals, index_by_start(originals), known, index_by_start(known)
        self._ground = Ground(site.fixed, site.keep.edges, *spans_of(self.rows), *tables, site.marked)
        curved = _is_curve(originals, float(rules.distance))
        self._anchors: list[tuple[float, float, bool]] = []
        self.changed, (least, most) = self.changed_area(site.loose), CORNER_COSTS
        corner = curved * min(max(CORNER_SHARE * self.changed, least * unit**2), most * unit**2)
        settings = pair_rule(rules, spare), rules.min_area, rules.min_hole_area, rules.grid, unit, self.pitch
        self._blank = blank_state(*settings, PERIMETER * unit, FEE * unit**2, *site.zone, corner)

    def whole(self, loose: Floats) -> Outline:
        return self.site.outline.with_edges(np.concatenate([loose, self.site.fixed]))

    def changed_area(self, loose: Floats) -> float:
        rows = self.whole(loose).rows(self.pitch)[0]
        return area_between(rows, self.rows, float(self.site.outline.box[2]), self.pitch)

    def grafted(self, loose: Floats, zone: Floats, inner: Outline) -> Floats | None:
        """The changeable edges after a graft, or None if it would disturb a fixed one."""
        edges = graft(self.whole(loose), zone, inner, self.site.rules.grid)
        if not shared(self.site.fixed, edges).all():
            return None
        edges, maps = without(edges, self.site.fixed), self.site.maps
        return (
            fold(loose, edges, maps, self.site.rules.grid, zone[:, :2].mean(axis=0))
            if len(maps) > 1
            else edges
        )

    def same_topology(self, loose: Floats) -> bool:
        """Whether these edges join the same fixed ones as the outline does, and have its rings."""
        (joins, rings_now), (old_joins, old_rings) = _topology(loose), _topology(self.site.loose)
        if joins != old_joins or len(rings_now) != len(old_rings):
            return False
        return all(any(sign == own and box.touches(at) for own, at in rings_now) for sign, box in old_rings)

    def anchor(self) -> None:
        """From now on, refuse an outline in which a small island or hole of the target has left its place."""
        target, most = self.site.target, 2 * self.site.rules.distance
        for sign, box in _topology(target.edges)[1]:
            x, y = (box.left + box.right) / 2 + 0.01 * OFF_X, (box.bottom + box.top) / 2 + 0.01 * OFF_Y
            if (
                max(box.width(), box.height()) < most
                and target.winding(x, y) == self.site.outline.winding(x, y) == sign
            ):
                self._anchors.append((x, y, sign))
                # A cross that no edge may touch tells the polish, which would else learn it only at its end.
                arm = min(box.width(), box.height(), most / 4) / 3
                cross = np.array([(x - arm, y, x + arm, y), (x, y - arm, x, y + arm)])
                if not meeting(cross, self.site.outline.edges).any():
                    self._ground = self._ground._replace(keepout=np.vstack([self._ground.keepout, cross]))

    def without_rings(self, loose: Floats, share: float) -> Floats:
        """Drop the islands and holes that have less than `share` of the least legal area."""
        rules = self.site.rules
        island, hole = max(rules.width**2, rules.min_area), max(rules.space**2, rules.min_hole_area)
        return without_rings(loose, float(share * island), float(share * hole))

    def polish(self, loose: Floats, schedule: Schedule) -> Trial | None:
        """Anneal the changeable edges. None if the outcome overlaps itself or breaks a limit."""
        edges, cost, penalty = polished(
            self._seeded(), loose, self._ground, schedule, self.site.maps, self.site.focus
        )
        sound = (
            self.whole(edges).rows(self.pitch)[1] and self._keeps(edges) and holds_for(edges, self.site.maps)
        )
        if not sound or any(self.whole(edges).winding(x, y) != sign for x, y, sign in self._anchors):
            return None
        return self._trial(edges, cost, penalty)

    def standing(self) -> Trial:
        """The outline as it was handed over."""
        site = self.site
        return self._trial(
            site.loose, *polished(self._seeded(), site.loose, self._ground, _NONE, site.maps, site.focus)[1:]
        )

    def _trial(self, edges: Floats, cost: float, penalty: float) -> Trial:
        fault = penalty % CROSSING + _CROSSED * STEPS * (penalty // CROSSING)
        return Trial(edges, cost, penalty, cost + self.urgency * _FAULT * self.unit**2 * fault / STEPS)

    def _keeps(self, loose: Floats) -> bool:
        keep = self.site.keep
        if not len(keep.edges):
            return True
        if any(keep.winding(x + 0.01 * OFF_X, y + 0.01 * OFF_Y) for x, y in loose[:, :2].tolist()):
            return False
        # No changeable edge meets the keep-out, so it is enough that no post of it has been swept over.
        after, (_, _, right, top) = self.whole(loose), keep.box
        posts = keep.edges[:, :2] + (0.01 * OFF_X, 0.01 * OFF_Y)
        return all(
            after.winding(x, y) == self.site.outline.winding(x, y)
            for x, y in posts.tolist()
            if 0 < x < right and 0 < y < top
        )

    def chain(self, loose: Floats) -> Chain:
        return load(self._seeded(), loose, self._ground)

    def _seeded(self) -> np.ndarray:
        self.seed += 1
        self._blank["random"] = self.seed * 1_000_003
        return self._blank


@brief
def _is_curve(edges: Floats, distance: float) -> bool:
    """A target of mostly long edges is drawn with corners. Any other stands for a curve."""
    short = total = 0.0
    for i in range(len(edges)):
        length = min(math.hypot(edges[i, 2] - edges[i, 0], edges[i, 3] - edges[i, 1]), 2 * distance)
        short, total = short + length * (length < 0.6 * distance), total + length
    return short > 0.25 * total


def _topology(edges: Floats) -> tuple[set[tuple[float, ...]], list[tuple[bool, db.Box]]]:
    """The two ends of each open chain; and for each ring, whether it is an island, and its box."""
    following = successors(edges)
    ring, areas = rings(edges, following)
    joins, after = set(), following.tolist()
    for first in np.setdiff1d(np.flatnonzero(ring < 0), following).tolist():
        last = first
        while after[last] >= 0:
            last = after[last]
        joins.add((*edges[first, :2].tolist(), *edges[last, 2:].tolist()))
    return joins, [(area > 0, db.Box(*bounds(edges[ring == k, :2]))) for k, area in enumerate(areas.tolist())]
