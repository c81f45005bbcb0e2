"""Settle one conflict: try each topology that could cure it, polish them, and keep the cheapest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...drc.edge_pairs_compiled import PLACE, violating_pairs
from ...drc.rule import GridRules
from ...engines.draft import draft
from ...geometry.edges import Floats, grown
from ...geometry.edges_compiled import touches
from ...geometry.graft import closed, uniform, zone_of_box, zone_of_ring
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
_SPECK = 0.4  # of the least legal area: a smaller island or hole is always cheaper to drop than to grow
_LEAST, _TRIANGLE = 0.7, 60.0  # above this angle limit, a legal ring has that share of its rule squared
_CLOSE_SECOND = 0.3  # a runner-up within this share of the changed area is finished too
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
    """

    conflict: Conflict
    options: Options
    drafted: Outline | None = None
    afresh: bool = False
    effort: int = 0
    seed: int = 0

    def __call__(self, site: Site) -> Floats | None:
        if self.options.keep_topology:
            site = replace(site, rules=_without_specks(site.rules))
        bench = Bench(site, 1000 * self.seed, urgency=LEVELS[self.effort].urgency, spare=self._hidden(site))
        if self.options.keep_topology and self.effort < MAX_EFFORT:
            bench.anchor()
        standing = bench.standing()
        slight = _SLIGHT * site.rules.distance**2
        if self.afresh and not standing.penalty and bench.changed < slight:
            return None
        tried, sketches = set(), []
        for start in self._starts(bench):
            if start is None or (self.options.keep_topology and not bench.same_topology(start)):
                continue
            edges = start if self.options.keep_topology else bench.without_rings(start, _SPECK)
            key = edges[np.lexsort(edges.T)].tobytes()
            if key not in tried and (sketch := bench.polish(edges, _SKETCH)):
                sketches.append(sketch)
                if not self.afresh and not sketch.penalty and sketch.cost < standing.cost + slight:
                    break  # no other topology can save much
            tried.add(key)
        sketches.sort(key=lambda trial: trial.score)
        # A leftover gets a small site of its own later, so legality is not worth any price at first.
        price = _LEFTOVER * site.rules.distance**2 * bench.urgency

        def worth(trial: Trial) -> float:
            return trial.score + (price if trial.penalty else 0)

        best = standing
        margin = _CLOSE_SECOND * bench.changed_area(sketches[0].edges) if len(sketches) > 1 else 0
        for k, sketch in enumerate(sketches[:3]):
            if k and not best.penalty and (k > 1 or sketch.score > sketches[0].score + margin):
                break
            trial = bench.polish(sketch.edges, _FIRST if self.drafted and not self.afresh else _FINISH)
            firm = bench.polish(trial.edges, _FIRM) if trial and trial.penalty else None
            best = min(filter(None, (best, trial, firm)), key=worth)
        return None if best is standing else best.edges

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
        around = zone_of_ring(np.clip(zone_of_box(reach)[:, :2] - (x, y), site.zone[:2], site.zone[2:]))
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
            points = np.clip(brush - (x, y), site.zone[:2], site.zone[2:])
            yield bench.grafted(base, zone_of_ring(points), uniform(site.outline.box, material))
        if self.drafted is None:
            options = replace(self.options, engine=Engine.RULE, device=Device.CPU, jobs=1)
            redrawn = engine_outline(bench.whole(base), rules, LEVELS[self.effort].disc, options)[0]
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
    outline: Outline, rules: GridRules, scale: float, options: Options
) -> tuple[Outline, float]:
    """What the engine makes of an outline with kernels of `scale` times the rules, and its residual area."""
    pixel = rules.to_dbu(options.pixel) if options.pixel else min(rules.width, rules.space) / 35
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
        corners = _SQUARE * (along, across) / 2
        return corners @ ((dx, dy), (-dy, dx)) + (x, y)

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
        yield middles[np.argmax(middles @ _COMPASS.T, axis=0)] + 0.66 * side * _COMPASS, conflict.material
    elif width < (own if effort else 0.85 * own):
        yield rectangle(other, width + 0.6 * own), not conflict.material  # cut the neck, or bridge the gap
        lengths = np.hypot(*(conflict.spans[:, 2:] - conflict.spans[:, :2]).T)
        thin = conflict.spans[lengths < 0.55 * own]
        for spans in (thin, conflict.spans):
            if len(spans):
                points = spans.reshape(-1, 2)
                hull = points[np.argmax(points @ _COMPASS.T, axis=0)] + 0.03 * own * _COMPASS
                yield hull, not conflict.material
    if effort or conflict.small:
        least = np.sqrt(rules.min_area if conflict.material else rules.min_hole_area) if conflict.small else 0
        side = max(least, LEVELS[effort].brush * rules.distance)
        yield rectangle(side, side), conflict.material
        yield rectangle(side, side), not conflict.material
