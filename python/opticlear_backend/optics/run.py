"""Legalize, then steer the legal outline by the light."""

import importlib.util
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import klayout.db as db
import numpy as np

from .. import drc
from ..drc.markers import violation_boxes
from ..drc.periodic import check_all
from ..drc.rule import GridRules
from ..errors import InputError
from ..geometry.edges import Box, Edges, edges_of, region_of, touching
from ..geometry.regions import clean_outline
from ..geometry.symmetry import IDENTITY, holds_for, names_of
from ..limits import Limits
from ..options import Options, Symmetry
from ..outcome import Outcome
from ..progress import Progress, silent
from ..repair.constraints import constraints_of
from ..repair.legalize import legalize_region
from .goals import Goal, KeepOptics, Objective
from .report.record import OpticsReport, Stop
from .steering.guides import Guide, ObjectiveGuide, SensitivityGuide, SolverError
from .steering.keepout import barred, strictest
from .steering.normal_offsets import NormalOffsets
from .steering.periodic import Block

_FURTHEST_MOVE = 4  # rule distances
_MOST_VERTICES = 300_000
_SOLVER = ("scipy", "threadpoolctl")


class _Design(NamedTuple):
    merit: float
    edges: Edges
    moved: float


def legalize_with_light(
    source: db.Region,
    rules: GridRules,
    options: Options,
    limits: Limits,
    goal: Goal,
    progress: Progress = silent,
) -> tuple[Outcome, OpticsReport]:
    """The best legal design seen. Ctrl-C or a failing solver ends the steering early, but raises nothing."""
    started = time.perf_counter()
    source = clean_outline(source)
    reach = _reach(goal, rules)
    block = None if options.period is None else Block(source, rules, options, limits, goal, reach)
    guide = _guide(
        *((block.goal, block.source) if block else (goal, source)), rules, options, limits, progress
    )
    frame = _confined(guide.frame, limits)
    _require_few_vertices(block.source if block else source, frame)
    limits = replace(limits, pins=db.Region([*limits.pins.each(), *map(db.Polygon, guide.ports)]))
    outcome = legalize_region(source, rules, options, limits, progress)

    designs: list[_Design] = []
    error = None
    try:
        if block:
            offsets, symmetry = block.offsets(outcome.region)
        else:
            offsets, symmetry = _offsets(source, outcome.region, rules, options, limits, frame, reach)
        for merit in guide.merits(offsets):
            designs.append(_Design(merit, offsets.edges, rules.to_nm(offsets.furthest)))
        stopped = guide.ending()
    except SolverError as failure:
        stopped, error = Stop.FAILED, str(failure)
    except KeyboardInterrupt as interrupt:
        if type(interrupt) is not KeyboardInterrupt:  # a request to terminate, which wants no result
            raise
        stopped = Stop.INTERRUPTED

    legal = block.legal_period if block else partial(_legal, rules=rules, limits=limits)
    chosen, region = _best_legal(designs, outcome.region, legal)
    if chosen:
        outcome = replace(outcome, region=region, symmetry=symmetry)
    if error and isinstance(goal, Objective):
        warnings.warn(f"The objective failed, so the steering stopped early. {error}", RuntimeWarning, 3)
    return outcome, OpticsReport(
        goal=guide.name,
        stopped=stopped,
        solves=guide.meter.solves,
        first_merit=designs[0].merit if designs else None,
        merit=designs[chosen].merit if designs else None,
        moved_nm=designs[chosen].moved if designs else 0.0,
        solver_seconds=guide.meter.seconds,
        error=error,
        comparison=guide.comparison(chosen),
        seconds=time.perf_counter() - started,
    )


def _reach(goal: Goal, rules: GridRules) -> float:
    if goal.max_move is None:
        return min(rules.width, rules.space) / 2
    if rules.to_dbu(goal.max_move) > _FURTHEST_MOVE * rules.distance:
        raise InputError(
            f"The largest move of {goal.max_move:g} nm would be a new design, not a repair. "
            f"Give at most {rules.to_nm(_FURTHEST_MOVE * rules.distance):g} nm."
        )
    return rules.to_dbu(goal.max_move)


def _guide(
    goal: Goal, source: db.Region, rules: GridRules, options: Options, limits: Limits, progress: Progress
) -> Guide:
    if isinstance(goal, Objective):
        return ObjectiveGuide(goal, source, rules, progress)
    if not isinstance(goal, KeepOptics):
        return SensitivityGuide(goal, source, rules, progress)
    if missing := " ".join(name for name in _SOLVER if importlib.util.find_spec(name) is None):
        raise InputError(
            "The built-in optical model needs packages that are not installed. Install OptiClear with its "
            f'optics extra (pip install ".[optics]" in its folder), or run: pip install {missing}'
        )
    from .steering.matching import MatchingGuide

    return MatchingGuide(goal, source, limits.pins, rules, options.workers, progress)


def _confined(frame: Box, limits: Limits) -> Box:
    if (box := limits.within) is None:
        return frame
    left, bottom, right, top = frame
    return max(left, box.left), max(bottom, box.bottom), min(right, box.right), min(top, box.top)


def _require_few_vertices(source: db.Region, frame: Box) -> None:
    count = int(touching(edges_of(source), frame).sum())
    if count > _MOST_VERTICES:
        raise InputError(
            f"There are {count:,} vertices to steer, and the limit is {_MOST_VERTICES:,}. "
            "Steer a part at a time, with --region or a smaller grid."
        )


def _offsets(
    source: db.Region,
    legal: db.Region,
    rules: GridRules,
    options: Options,
    limits: Limits,
    frame: Box,
    reach: float,
) -> tuple[NormalOffsets, tuple[str, ...]]:
    """The legal outline, held by what held the repair, and the names of its symmetries."""
    held = constraints_of(
        source,
        violation_boxes(source, rules),
        rules,
        Symmetry.NONE if options.paper else options.symmetry,
        limits,
    )
    edges = edges_of(legal)
    maps = held.maps if holds_for(edges.astype(np.float64), held.maps) else IDENTITY
    keep = (held.limits.keep + barred(legal, rules, limits, db.Box(*frame))).merged()
    return NormalOffsets(edges, strictest(rules), frame, edges_of(keep), maps, reach), names_of(maps)


def _best_legal(
    designs: list[_Design], plain: db.Region, legal: Callable[[Edges, db.Region], db.Region | None]
) -> tuple[int, db.Region]:
    """The number and the region of the best design that is `legal`."""
    for number in sorted(range(len(designs)), key=lambda number: -designs[number].merit):
        if number == 0:
            break
        if (region := legal(designs[number].edges, plain)) is not None:
            return number, region
    return 0, plain


def _legal(edges: Edges, plain: db.Region, rules: GridRules, limits: Limits) -> db.Region | None:
    """The design's region, if KLayout finds nothing in it that `plain` does not have."""
    region = region_of(edges)
    found = _places(region, rules, limits)
    return region if not found or found <= _places(plain, rules, limits) else None


def _places(merged: db.Region, rules: GridRules, limits: Limits) -> set[tuple[drc.Rule, str]]:
    return {(each.rule, str(each.box)) for each in check_all(merged, rules, limits.context)}
