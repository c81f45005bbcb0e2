"""A site: the few hundred nanometres around one conflict, where outlines are tried and polished."""

from dataclasses import dataclass
from functools import cached_property

import klayout.db as db
import numpy as np

from ...drc.edge_pairs_compiled import pair_rule
from ...drc.rule import GridRules
from ...geometry.edges import Box, Floats, bounds
from ...geometry.edges_compiled import index_by_start, rings, shared, successors
from ...geometry.graft import graft
from ...geometry.outline import OFF_X, OFF_Y, Outline, area_between
from ...geometry.symmetry import fold, holds_for
from .chain import ALONG_X, CROSSING, HALF, HIDDEN, STATE, STEPS, VERTEX, Chain
from .polish import Schedule, anneal, load, unload

_TUNED_RULE = 70  # costs and steps are stated for this rule, and scale with the one in use
PERIMETER = 0.4  # nm² per nm of outline: enough that a sawtooth never pays
FEE = 3.0  # nm² per edge that the target does not have
CORNER = 120.0  # nm² for a square corner that a curved target does not have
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
        return self.outline.edges[~shared(self.outline.edges, self.fixed)]


class Bench:
    """Polishes and compares outlines of one site."""

    def __init__(self, site: Site, seed: int = 0, urgency: float = 1.0, spare: bool = False) -> None:
        """`urgency` multiplies the price of a violation in a trial's score. For `spare`, see `pair_rule`."""
        self.site, self.seed, self.urgency = site, seed, urgency
        self.rule = pair_rule(site.rules, spare)
        self.unit = min(site.rules.width, site.rules.space) / _TUNED_RULE
        self.pitch = float(round(self.unit)) if self.unit > 0.5 else 1 / round(1 / self.unit)
        self.rows = site.target.rows(self.pitch)[0]
        self.originals = site.target.edges
        # A target of mostly long edges is drawn with corners. Any other stands for a curve.
        lengths = np.hypot(*(self.originals[:, 2:] - self.originals[:, :2]).T).clip(
            max=2 * site.rules.distance
        )
        curved = lengths[lengths < 0.6 * site.rules.distance].sum() > 0.25 * lengths.sum()
        self.corner = CORNER * self.unit**2 if curved else 0.0
        self.known = np.concatenate([self.originals, site.outline.edges])
        self.original_table, self.known_table = index_by_start(self.originals), index_by_start(self.known)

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
        return fold(
            loose,
            edges[~shared(edges, self.site.fixed)],
            self.site.maps,
            self.site.rules.grid,
            zone[:, :2].mean(axis=0),
        )

    def same_topology(self, loose: Floats) -> bool:
        """Whether these edges join the same fixed ones as the outline does, and have its rings."""
        (joins, rings_now), (old_joins, old_rings) = _topology(loose), _topology(self.site.loose)
        if joins != old_joins or len(rings_now) != len(old_rings):
            return False
        return all(any(sign == own and box.touches(at) for own, at in rings_now) for sign, box in old_rings)

    def without_rings(self, loose: Floats, share: float) -> Floats:
        """Drop the islands and holes that have less than `share` of the least legal area."""
        rules = self.site.rules
        ring, areas = rings(loose, successors(loose))
        least = np.where(
            areas > 0, max(rules.width**2, rules.min_area), max(rules.space**2, rules.min_hole_area)
        )
        return loose[~np.append(np.abs(areas) < share * least, False)[ring]]

    def polish(self, loose: Floats, schedule: Schedule) -> Trial | None:
        """Anneal the changeable edges. None if the outcome overlaps itself or breaks a limit."""
        chain = self.chain(loose)
        anneal(chain, schedule, self.site.maps, self.site.focus)
        edges = unload(chain)
        sound = (
            self.whole(edges).rows(self.pitch)[1] and self._keeps(edges) and holds_for(edges, self.site.maps)
        )
        if not sound:
            return None
        return self._trial(chain, edges)

    def standing(self) -> Trial:
        """The outline as it was handed over."""
        return self._trial(self.chain(self.site.loose), self.site.loose)

    def _trial(self, chain: Chain, edges: Floats) -> Trial:
        cost, penalty = float(chain.state["cost"][0]), float(chain.state["penalty"][0])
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
        site, rules = self.site, self.site.rules
        edges = np.concatenate([loose, site.fixed])
        size = (3 * len(loose) + 2 * len(site.fixed) + 2 * len(site.keep.edges) + 128) & -32
        self.seed += 1
        state = np.zeros(1, STATE)
        for names, values in (
            (" ".join(self.rule._fields), self.rule),
            ("min_area min_hole_area grid", (rules.min_area, rules.min_hole_area, rules.grid)),
            ("unit pitch perimeter fee", (self.unit, self.pitch, PERIMETER * self.unit, FEE * self.unit**2)),
            ("left bottom right top corner", (*site.zone, self.corner)),
            ("random", (self.seed * 1_000_003,)),
        ):
            for name, value in zip(names.split(), values, strict=True):
                state[name] = value
        lanes = np.zeros((5, size), np.float32)
        lanes[ALONG_X], lanes[HALF] = 1, HIDDEN
        near = np.zeros(size, np.uint8)
        chain = Chain(
            state=state,
            vertices=np.zeros(size, VERTEX),
            lanes=lanes,
            near=near,
            near_words=near.view(np.uint64),
            areas=np.zeros(len(edges)),
            rows=self.rows,
            originals=self.originals,
            original_table=self.original_table,
            known=self.known,
            known_table=self.known_table,
            marked=site.marked,
            points=np.zeros((4, 2)),
            costs=np.zeros((3, 4)),
        )
        load(chain, edges, np.arange(len(edges)) < len(loose), site.keep.edges)
        return chain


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
