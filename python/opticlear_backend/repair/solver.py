"""Solve one window: settle each conflict, reconsider it among its settled neighbours, and retry what is stuck."""

from dataclasses import replace

import numpy as np

from ..geometry.links import shared
from ..geometry.outline import Floats, Outline, touches
from ..options import Engine, Options
from ..outcome import EngineFigures
from ..rules import GridRules
from .choices import Settle
from .conflicts import Conflict, bounds, find_conflicts, grown
from .ground import Ground, Task, closed_outline, kept
from .subdivide import rejoin, subdivide
from .window import Patch, Window, margin, reach

ZONE = 1.1  # rule distances around a conflict in which vertices may move
PASSES = 1
_ROUNDS = 8


def solve_window(window: Window, rules: GridRules, options: Options, threads: int = 1) -> Patch:
    """The patch that repairs the window's marks, as far as it can. `threads` never changes it."""
    x, y = (value - value % rules.grid for value in window.box[:2])
    shift = np.array([x, y, x, y], float)
    edges = window.edges - shift
    edges = edges[np.lexsort(edges.T)]
    ground, families = _prepare(window, edges, shift, rules)
    options = replace(options, engine=Engine.RULE, jobs=1, paper=False)

    def task(conflict: Conflict, force: int = 0, afresh: bool = False, seed: int = 0) -> Task:
        zone = grown(conflict.box, (ZONE + 0.6 * force) * rules.distance)
        claim = None if afresh else grown(bounds(conflict.places), 0.2 * rules.distance)
        return Task(zone, Settle(conflict, options, afresh, force, seed), claim)

    def retry(seed: int) -> None:
        for attempt in range(_ROUNDS):
            left = find_conflicts(ground.outline.edges, rules, ground.ignored)
            if not left:
                break
            ground.run([task(c, window.force + attempt // 2, seed=seed + attempt) for c in left], threads)

    conflicts = find_conflicts(ground.outline.edges, rules, ground.ignored)
    ground.run([task(conflict) for conflict in conflicts], threads)
    retry(1)
    for k in range(PASSES):
        ground.run([task(conflict, afresh=True, seed=20 + k) for conflict in conflicts], threads)
    result = rejoin(ground.outline.edges, families, rules)
    removed, added = edges[~shared(edges, result)], result[~shared(result, edges)]
    return Patch((removed + shift).astype(np.int64), (added + shift).astype(np.int64), EngineFigures())


def _prepare(window: Window, edges: Floats, shift: Floats, rules: GridRules) -> tuple[Ground, list[Floats]]:
    """The window's ground, with its long edges cut, and the pieces of each."""
    left, bottom, right, top = (int(value) for value in np.array(window.box) - shift)
    box = (left, bottom, right, top)
    marks, keep = window.marks - shift, window.keep - shift
    free = grown(box, reach(rules, window.force) - margin(rules, window.force))
    inside = touches(edges[:, [0, 1, 0, 1]], *map(float, box)) & touches(edges[:, [2, 3, 2, 3]], *map(float, box))
    near = marks + np.array([-1, -1, 1, 1]) * (reach(rules, window.force) - rules.distance / 2)
    pieces, families = subdivide(edges[inside], near, kept(edges[inside], closed_outline(keep, box)), rules)
    outline = Outline.seen_through(np.concatenate([pieces, edges[~inside]]), box)
    # The target has the same cuts, so that an untouched piece counts as one of its own edges.
    source = window.source - shift
    source = source[np.lexsort(source.T)]
    wholes = np.array([(*family[0, :2], *family[-1, 2:]) for family in families]).reshape(-1, 4)
    cut = [family for family, found in zip(families, shared(wholes, source), strict=True) if found]
    target = Outline.seen_through(np.concatenate([source[~shared(source, wholes)], *cut]), box)
    ignored = [
        grown(bounds(conflict.places), 1)
        for conflict in find_conflicts(outline.edges, rules, window.pending - shift)
        if not touches(near, *map(float, conflict.box)).any()
    ]
    return Ground(rules, outline, target, keep, free, np.vstack([window.pending - shift, *ignored])), families
