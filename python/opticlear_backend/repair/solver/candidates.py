"""Settle one conflict: try each topology that could cure it, polish them, and keep the cheapest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...compiled import brief
from ...drc.edge_pairs_compiled import PLACE, violating_pairs
from ...drc.rule import GridRules
from ...engines.draft import draft
from ...geometry.edges import Floats, grown
from ...geometry.edges_compiled import ordered, touches
from ...geometry.graft import closed, corners_of, uniform, zone_of_ring
from ...geometry.outline import Outline
from ...options import Device, Engine, Options
from ..effort import LEVELS, MAX_EFFORT
from .conflicts import Conflict
from .polish import Schedule
from .site import Bench, Site, Trial

_SKETCH = Schedule(sweeps=55, hot=30.0, cold=6.0, soft=15.0, hard=80.0)
_FIRST = Schedule(sweeps=180, hot=25.0, cold=0.7, soft=40.0, hard=800.0)  # a second look follows
_FINISH = Schedule(sweeps=270, hot=15.0, cold=0.25, soft=25.0, hard=1000.0)
_FIRM = Schedule(sweeps=100, hot=15.0, cold=1.0, soft=500.0, hard=5000.0)
_LEGAL = Schedule(sweeps=300, hot=30.0, cold=0.5, soft=1e9, hard=1e9)
# Pixels in a rule. R's draft is only one start among others, while D's decides the topology.
DRAFT_PIXELS = {Engine.RULE: 12, Engine.DIFF: 35}
_REDRAW_PIXELS = 35
_SPECK = 0.4  # of the least legal area: a smaller island or hole is always cheaper to drop than to grow
_LEAST, _TRIANGLE = 0.7, 60.0  # above this angle limit, a legal ring has that share of its rule squared
_CLOSE_SECOND = 0.3  # a runner-up is finished within this share of the change, or of a square rule distance
_FINISH_GAIN = 0.1  # squares of the rule distance: what a long polish may take off a sketch's cost
_LARGE = 0.25, 1.0  # squares of the rule distance: the change of a large site, at the first and second look
_MANY_EDGES = 40  # of a large start
_HOPELESS = 1.5  # a start that has changed this many times what the best sketch costs is not polished
_TYPICAL = 0.14  # squares of the rule distance: the change for which the temperatures are stated
_SLIGHT = 0.04  # squares of the rule distance: a repair this cheap needs no alternatives
_LEFTOVER = 0.2  # squares of the rule distance
_SQUARE = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])
_COMPASS = np.array([(np.cos(a), -np.sin(a)) for a in np.arange(16) * np.pi / 8])


@dataclass(frozen=True)
class Settle:
    """The work on one conflict's site.

    Attributes:
        drafted: The engine's outline of the whole window. Without it, R redraws the site as it stands.
        afresh: Also start from the target, not only from the outline as it stands.
        effort: The level, which rises each time that this place is stuck.
        overlap: How many sites cover a place in this one, on average.
    """

    conflict: Conflict
    options: Options
    drafted: Outline | None = None
    afresh: bool = False
    effort: int = 0
    seed: int = 0
    overlap: float = 1.0

    def __call__(self, site: Site) -> Floats | None:
        if self.options.keep_topology:
            site = replace(site, rules=_without_specks(site.rules))
        bench = Bench(site, 1000 * self.seed, urgency=LEVELS[self.effort].urgency, spare=self._hidden(site))
        if self.options.keep_topology and self.effort < MAX_EFFORT:
            bench.anchor()
        standing = bench.standing()
        if self.afresh and not standing.penalty and bench.changed < _SLIGHT * site.rules.distance**2:
            return None
        sketches = self._sketches(bench, standing)
        best = self._finished(bench, standing, sketches[:3]) if sketches else standing
        return None if best is standing else best.edges

    def _sketches(self, bench: Bench, standing: Trial) -> list[Trial]:
        """Each start that can still win, after a short polish, the best first."""
        slight, floor = _SLIGHT * bench.site.rules.distance**2, standing.cost - bench.changed
        keeps, tried = self.options.keep_topology, set()
        sketches: list[Trial] = []
        for rank, start in enumerate(self._starts(bench)):
            if start is None or (keeps and not bench.same_topology(start)):
                continue
            edges = start if keeps else bench.without_rings(start, _SPECK)
            if (key := ordered(edges, 0.0, 0.0).tobytes()) in tried:
                continue
            tried.add(key)
            if rank > 1 and sketches and not self.effort and not keeps:
                least = min(sketch.score for sketch in sketches) - floor
                if bench.changed_area(edges) > _HOPELESS * least + slight:
                    continue
            if sketch := bench.polish(edges, self._shortened(_SKETCH, len(edges) / _MANY_EDGES)):
                sketches.append(sketch)
                if not self.afresh and not sketch.penalty and sketch.cost < standing.cost + slight:
                    break  # no other topology can save much
        return sorted(sketches, key=lambda trial: trial.score)

    def _finished(self, bench: Bench, standing: Trial, sketches: list[Trial]) -> Trial:
        """The best of the standing outline and of the sketches that deserve a long polish."""
        square, changed = bench.site.rules.distance**2, bench.changed_area(sketches[0].edges)
        # A leftover gets a small site of its own later, so legality is not worth any price at first.
        price = _LEFTOVER * square * bench.urgency

        def worth(trial: Trial) -> float:
            return trial.score + (price if trial.penalty else 0)

        schedule, large = _FIRST if self.drafted and not self.afresh else _FINISH, _LARGE[self.afresh]
        schedule = self._shortened(schedule, changed / square / large)
        if not self.effort:  # heat would only shake a small repair apart
            size = max(0.0, changed if self.afresh else changed - bench.changed) / square
            schedule = schedule._replace(hot=schedule.hot * min(1.5, max(0.3, (size / _TYPICAL) ** 0.5)))
        best, close = standing, sketches[0].score + _CLOSE_SECOND * min(changed, square)
        for k, sketch in enumerate(sketches):
            if k and not best.penalty and (k > 1 or sketch.score > close):
                break
            if k and not self.effort and sketch.cost > worth(best) + _FINISH_GAIN * square:
                continue
            trial = bench.polish(sketch.edges, schedule)
            firm = bench.polish(trial.edges, _FIRM) if trial and trial.penalty else None
            best = min(filter(None, (best, trial, firm)), key=worth)
        return best

    def _shortened(self, schedule: Schedule, excess: float) -> Schedule:
        """For a site that is `excess` times a large one, as far as other sites polish its ground too."""
        return schedule._replace(sweeps=round(schedule.sweeps / min(max(1, excess) ** 0.5, self.overlap)))

    def _hidden(self, site: Site) -> bool:
        """Whether a conflict that is left over cannot be seen in the site.

        The site has long edges in pieces, whose ends are rounded to the grid. A piece can keep the rule where
        its whole edge does not, so only a repair with some distance and angle to spare will last.
        """
        if self.drafted is not None or self.conflict.small or not LEVELS[self.effort].spare:
            return False
        places = violating_pairs(site.outline.edges, site.rules)[:, PLACE] + site.origin
        return not touches(np.tile(places, 2), *map(float, grown(self.conflict.box, 2))).any()

    def _starts(self, bench: Bench) -> Iterator[Floats | None]:
        """The changeable edges of each outline to try."""
        site, conflict, rules = bench.site, self.conflict, bench.site.rules
        x, y = site.origin
        reach = grown(conflict.box, LEVELS[self.effort].graft * rules.distance)
        around = zone_of_ring(corners_of(reach), site.origin, site.zone)
        base = site.loose
        drafted = None
        if self.drafted is not None:
            box = (x, y, x + site.outline.box[2], y + site.outline.box[3])
            drafted = partial(bench.grafted, base, around, self.drafted.cut(box))
            if (
                self.options.engine is Engine.DIFF
                and not (self.afresh or self.options.keep_topology)
                and (start := drafted()) is not None
            ):
                yield start
                return  # D has settled the topology; the second look may still find a cheaper one
        yield base
        if drafted:
            yield drafted()
        if len(conflict.chords) and not self.effort:
            return
        if self.afresh and (restored := bench.grafted(base, around, site.target)) is not None:
            yield (base := restored)
        if conflict.small:
            yield bench.without_rings(base, 1.0)
        for brush, material in _brushes(conflict, rules, self.effort, self.options.keep_topology):
            yield bench.grafted(
                base, zone_of_ring(brush, site.origin, site.zone), uniform(site.outline.box, material)
            )
        if self.drafted is None:
            options = replace(self.options, engine=Engine.RULE, device=Device.CPU, jobs=1)
            redrawn = engine_outline(
                bench.whole(base), rules, LEVELS[self.effort].disc, _REDRAW_PIXELS, options
            )[0]
            yield bench.grafted(base, around, redrawn)


def _without_specks(rules: GridRules) -> GridRules:
    """The rules with the areas that they imply. A ring that may not go would else shrink to a triangle."""
    island, hole = (
        round(_LEAST * size**2) if angle > _TRIANGLE else 0
        for size, angle in ((rules.width, rules.width_angle), (rules.space, rules.space_angle))
    )
    return replace(rules, min_area=max(rules.min_area, island), min_hole_area=max(rules.min_hole_area, hole))


def refined(site: Site, seed: int) -> Floats | None:
    """The site's outline after a polish that breaks no rule on the way, if that is cheaper."""
    bench = Bench(site, 1000 * seed)
    standing, trial = bench.standing(), bench.polish(site.loose, _LEGAL)
    return trial.edges if trial and trial.penalty <= standing.penalty and trial.cost < standing.cost else None


def engine_outline(
    outline: Outline, rules: GridRules, scale: float, pixels: int, options: Options
) -> tuple[Outline, float]:
    """What the engine makes of an outline with kernels of `scale` times the rules, and its residual area."""
    pixel = rules.to_dbu(options.pixel) if options.pixel else min(rules.width, rules.space) / pixels
    made = draft(
        closed(outline).astype(np.int64),
        outline.box,
        scale * max(rules.width, 2 * rules.min_radius),
        scale * max(rules.space, 2 * rules.min_radius),
        pixel,
        options,
    )
    edges = np.floor(made.edges / rules.grid + 0.5) * rules.grid
    return Outline.of_closed(edges[(edges[:, :2] != edges[:, 2:]).any(axis=1)], outline.box), made.residual


def _brushes(conflict: Conflict, rules: GridRules, effort: int, widen: bool) -> Iterator[tuple[Floats, bool]]:
    """Clockwise outlines to paint over the conflict, each with whether the paint is material.

    With `widen`, the thin part is painted to its full width instead of being cut or removed.
    """
    own, other = (rules.width, rules.space) if conflict.material else (rules.space, rules.width)
    x, y, dx, dy, width = conflict.throat

    def rectangle(along: float, across: float) -> Floats:
        ux, uy, vx, vy = dx * along / 2, dy * along / 2, -dy * across / 2, dx * across / 2
        return np.array([(x + s * ux + t * vx, y + s * uy + t * vy) for s, t in _SQUARE.tolist()])

    if widen:
        least = np.sqrt(rules.min_area if conflict.material else rules.min_hole_area) if conflict.small else 0
        side = max(own, least) + 2 * rules.grid
        yield rectangle(side, side), conflict.material
        # A speck close to a neighbour has to grow away from it.
        for shift in (
            np.zeros(2),
            *(_COMPASS[::2] / np.abs(_COMPASS[::2]).max(axis=1)[:, None] if effort else ()),
        ):
            yield _SQUARE * side / 2 + (x, y) + shift * (side - width) / 2, conflict.material
        middles = (conflict.spans[:, :2] + conflict.spans[:, 2:]) / 2
        yield _hull(np.tile(middles, 2), np.inf, 0.66 * side), conflict.material
    elif width < (own if effort else 0.85 * own):
        yield rectangle(other, width + 0.6 * own), not conflict.material  # cut the neck, or bridge the gap
        for longest in (0.55 * own, np.inf):
            if len(hull := _hull(conflict.spans, longest, 0.03 * own)):
                yield hull, not conflict.material
    if effort or conflict.small:
        least = np.sqrt(rules.min_area if conflict.material else rules.min_hole_area) if conflict.small else 0
        side = max(least, LEVELS[effort].brush * rules.distance)
        yield rectangle(side, side), conflict.material
        yield rectangle(side, side), not conflict.material


@brief
def _hull(spans: Floats, longest: float, room: float) -> Floats:
    """Clockwise points with some room around the spans that are shorter than `longest`, if there are any."""
    hull, reach = np.empty((len(_COMPASS), 2)), np.full(len(_COMPASS), -np.inf)
    for i in range(len(spans)):
        if (spans[i, 2] - spans[i, 0]) ** 2 + (spans[i, 3] - spans[i, 1]) ** 2 < longest**2:
            for k in range(2 * len(_COMPASS)):
                way, x, y = k // 2, spans[i, k % 2 * 2], spans[i, k % 2 * 2 + 1]
                dx, dy = _COMPASS[way, 0], _COMPASS[way, 1]
                if x * dx + y * dy > reach[way]:
                    reach[way], hull[way, 0], hull[way, 1] = x * dx + y * dy, x + room * dx, y + room * dy
    return hull if reach[0] > -np.inf else hull[:0]
