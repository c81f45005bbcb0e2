"""Solve one window."""

from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ...drc.edge_pairs_compiled import EDGES, violating_pairs
from ...drc.rule import GridRules
from ...geometry.edges import Box, bounds, grown
from ...geometry.edges_compiled import near, ordered, touch_any, without
from ...geometry.outline import Outline, area_between
from ...geometry.spatial import enlarged
from ...geometry.symmetry import IDENTITY, group_of, held, mapped_box, on_grid
from ...options import Options, Symmetry
from ...outcome import EngineFigures
from ..effort import LEVELS, margin, reach
from ..window import Patch, Window
from .candidates import DRAFT_PIXELS, engine_outline
from .rounds import Rounds, suspect
from .sites import Setting

T = TypeVar("T")


class _Inline(Executor):
    """Runs each task at once: handing it to a lone thread would only cost time."""

    def submit(self, work: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        done: Future[T] = Future()
        done.set_result(work(*args, **kwargs))
        return done


def solve_window(window: Window, rules: GridRules, options: Options, threads: int = 1) -> Patch:
    """The patch that repairs the window's markers, as far as it can. `threads` never changes it."""
    shift = np.array([value - value % rules.grid for value in window.box[:2]] * 2, float)
    box = bounds((window.box - shift).reshape(2, 2))
    outline, target = (
        Outline.seen_through(ordered(e - shift, 0.0, 0.0), box) for e in (window.edges, window.source)
    )
    markers = window.markers - shift
    free = grown(box, reach(rules, window.effort) - margin(rules, window.effort))
    keep = Outline.of_closed(window.keep - shift, box)
    setting = Setting(rules, target, keep, free, window.pending - shift, IDENTITY)
    figures = EngineFigures()
    with ThreadPoolExecutor(threads) if threads > 1 else _Inline() as pool:
        rounds = Rounds(outline, setting, options, pool)
        found = np.array([conflict.box for conflict in rounds.conflicts()], float).reshape(-1, 4)
        # Our test is a little stricter than KLayout's: what it alone finds is not to be repaired.
        others = enlarged(found[~touch_any(enlarged(found, 2), markers)], 1)
        setting = replace(setting, ignored=np.vstack([setting.ignored, others]))
        if options.symmetry is not Symmetry.NONE and not options.paper:
            setting = _with_symmetry(outline, setting)
        rounds.setting = setting
        explained = np.vstack([window.pending - shift, enlarged(found, round(rules.distance / 2))])
        unexplained = markers[~touch_any(markers, explained)]
        suspects = [
            suspect(grown(bounds(marker.reshape(2, 2)), rules.distance / 2)) for marker in unexplained
        ]
        if window.polish:
            rounds.refine(markers)
        elif window.effort or options.paper:
            rounds.mend(max(0, window.effort - 1), suspects)
        else:
            pixels = DRAFT_PIXELS[options.engine]
            drafted, residual = engine_outline(
                outline, rules, LEVELS[0].disc, pixels, replace(options, jobs=threads)
            )
            rounds.settle(markers + np.array([-1, -1, 1, 1]) * 2.5 * rules.distance, drafted)
            rounds.mend(0, suspects)
            repaired = _area_between(drafted.cut(free), rounds.outline.cut(free), rules.distance / pixels)
            figures = EngineFigures(rules.to_nm2(residual), rules.to_nm2(repaired))
    before, after = outline.edges, rounds.outline.edges
    removed, added = without(before, after), without(after, before)
    return Patch((removed + shift).astype(np.int64), (added + shift).astype(np.int64), figures)


def _area_between(first: Outline, second: Outline, pitch: float) -> float:
    return area_between(first.rows(pitch)[0], second.rows(pitch)[0], float(first.box[2]), pitch)


def _with_symmetry(outline: Outline, setting: Setting) -> Setting:
    """Hold the symmetries that the window has by itself, so that a row of symmetric parts stays periodic."""
    rules, edges = setting.rules, outline.edges
    involved = edges[violating_pairs(edges, rules)[:, EDGES].astype(np.int64).ravel()]
    if not len(involved):
        return setting
    seen = grown(setting.free, rules.distance + 1)
    parts = [(near(every, seen), every) for every in (edges, setting.target.edges, setting.keep.edges)]
    maps = held(on_grid(group_of(Symmetry.AUTO, bounds(involved.reshape(-1, 2))), rules.grid), *parts)
    boxes = np.array([mapped_box(setting.free, row) for row in maps])
    free: Box = (*boxes[:, :2].max(axis=0).tolist(), *boxes[:, 2:].min(axis=0).tolist())
    ignored = [tuple(box) for box in setting.ignored.astype(np.int64).tolist()]
    lopsided = np.abs(boxes - setting.free).max() > rules.distance / 2
    if lopsided or any(mapped_box(box, row) not in ignored for box in ignored for row in maps[1:]):
        return setting
    return replace(setting, maps=maps, free=free)
