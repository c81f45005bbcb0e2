"""Settle one conflict: try each topology that could cure it, polish them, and keep the cheapest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..engines.draft import draft
from ..geometry.edges import Box
from ..geometry.graft import closed, uniform, zone_of_box, zone_of_ring
from ..geometry.outline import Floats, Outline
from ..options import Device, Engine, Options
from ..rules import GridRules
from .anneal import Schedule
from .conflicts import Conflict, grown
from .site import Bench, Site, Trial

SKETCH = Schedule(100, 15, 4, 2, 30)
FINISH = Schedule(300, 8, 0.7, 10, 200)
FIRM = Schedule(100, 5, 1, 200, 5000)
SPECK = 0.4  # of the least legal area: a smaller island or hole is always cheaper to drop than to grow
KERNEL = 1.08  # times the rule
GRAFT = 0.6
KEEP = 0.15
_COMPASS = np.array([(np.cos(a), -np.sin(a)) for a in np.arange(16) * np.pi / 8])
STATS = {}


@dataclass(frozen=True)
class Settle:
    """The work on one conflict's site.

    Attributes:
        afresh: Start from the target, not from the outline as it stands.
        force: How often this place has been stuck. More force tries larger kernels and blunter brushes.
    """

    conflict: Conflict
    options: Options
    drafted: Outline | None = None
    afresh: bool = False
    force: int = 0
    seed: int = 0

    def __call__(self, site: Site) -> Floats | None:
        bench = Bench(site, 1000 * self.seed)
        standing = bench.standing()
        trials = []
        for name, start in self._starts(bench):
            if start is None:
                continue
            trial = bench.polish(bench.without_rings(start, SPECK), SKETCH)
            if trial:
                trials.append((trial, name))
        trials.sort(key=lambda t: t[0].score)
        best, won = standing, "standing"
        for k, (trial, name) in enumerate(trials):
            if k and best.penalty == 0 and (k > 1 or trial.score > trials[0][0].score + KEEP * bench.changed_area(trials[0][0].edges)):
                break
            if k > 2:
                break
            trial = finish(bench, trial.edges)
            if trial and trial.rank < best.rank:
                best, won = trial, name
        key = (self.afresh, self.force, won, best.penalty > 0)
        STATS[key] = STATS.get(key, 0) + 1
        return None if best is standing else best.edges

    def _starts(self, bench: Bench) -> Iterator[tuple[str, Floats | None]]:
        site, conflict, rules = bench.site, self.conflict, bench.site.rules
        origin = site.origin
        left, bottom, right, top = conflict.box
        box = (left - origin[0], bottom - origin[1], right - origin[0], top - origin[1])
        around = zone_of_box(_within(grown(box, (GRAFT + 0.5 * self.force) * rules.distance), site.zone))
        base = site.loose
        if self.drafted is not None:
            drafted = bench.grafted(base, around, self.drafted.cut((*origin, origin[0] + site.outline.box[2], origin[1] + site.outline.box[3])))
            yield "draft", drafted
            if self.options.engine is Engine.DIFF and drafted is not None and not self.afresh:
                return
        yield "as", base
        if len(conflict.chords) and not self.force:
            return
        if self.afresh:
            restored = bench.grafted(base, around, site.target)
            yield "restore", restored
            base = base if restored is None else restored
        if conflict.small:
            yield "drop", bench.without_rings(base, 1.0)
        for name, brush, material in _brushes(conflict, rules, self.force):
            points = np.clip(brush - origin, site.zone[:2], site.zone[2:])
            yield name, bench.grafted(base, zone_of_ring(points), uniform(site.outline.box, material))
        if self.drafted is None:
            options = replace(self.options, engine=Engine.RULE, device=Device.CPU, jobs=1)
            redrawn = engine_outline(bench.whole(base), rules, KERNEL + 0.25 * self.force, options)[0]
            yield "redraw", bench.grafted(base, around, redrawn)


def finish(bench: Bench, edges: Floats, schedule: Schedule | None = None) -> Trial | None:
    trial = bench.polish(edges, schedule or FINISH)
    return bench.polish(trial.edges, FIRM) if trial and trial.penalty else trial


def engine_outline(outline: Outline, rules: GridRules, scale: float, options: Options) -> tuple[Outline, float]:
    """What the engine makes of an outline with kernels of `scale` times the rules, and its residual area."""
    pixel = rules.to_dbu(options.pixel) if options.pixel else min(rules.width, rules.space) / 35
    made = draft(closed(outline).astype(np.int64), outline.box, scale * rules.width, scale * rules.space, pixel, options)
    edges = np.floor(made.edges / rules.grid + 0.5) * rules.grid
    return Outline.of_closed(edges[(edges[:, :2] != edges[:, 2:]).any(axis=1)], outline.box), made.residual


def _within(box: Box, limit: Box) -> Box:
    return max(box[0], limit[0]), max(box[1], limit[1]), min(box[2], limit[2]), min(box[3], limit[3])


def _brushes(conflict: Conflict, rules: GridRules, force: int) -> Iterator[tuple[str, Floats, bool]]:
    """Clockwise outlines to paint over the conflict, each with whether the paint is material."""
    own, other = (rules.width, rules.space) if conflict.material else (rules.space, rules.width)
    x, y, dx, dy, width = conflict.throat

    def rectangle(along: float, across: float) -> Floats:
        corners = np.array([(-along, -across), (-along, across), (along, across), (along, -across)]) / 2
        return corners @ ((dx, dy), (-dy, dx)) + (x, y)

    if width < (own if force else 0.85 * own):
        yield "cut", rectangle(other, width + 0.6 * own), not conflict.material  # cut the neck, or bridge the gap
        lengths = np.hypot(*(conflict.spans[:, 2:] - conflict.spans[:, :2]).T)
        thin = conflict.spans[lengths < 0.55 * own]
        for name, spans in (("thin", thin), ("all", conflict.spans)):
            if len(spans):
                points = spans.reshape(-1, 2)
                hull = points[np.argmax(points @ _COMPASS.T, axis=0)] + 0.03 * own * _COMPASS
                yield name, hull, not conflict.material
    if force or conflict.small:
        least = np.sqrt(rules.min_area if conflict.material else rules.min_hole_area) if conflict.small else 0
        side = max(least, (0.75 + 0.4 * force) * rules.distance)
        yield "grow", rectangle(side, side), conflict.material
        yield "blot", rectangle(side, side), not conflict.material
