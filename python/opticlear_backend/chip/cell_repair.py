"""The first step: repair each cell's own shapes once, for all placements that agree on what is wrong.

A violation that other shapes touch may not be one on the chip, like a stub that its neighbour completes. It
is held, and left to the second step, which sees the whole. Placements that hold the same violations share a
repair, and that stays clear of whatever any of them has around it. A cell that has other shapes close to many
of its violations, like one fin of a cladding, is left to the second step altogether.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ..drc.rule import GridRules
from ..geometry.edges import Indices, area_of, rings_of
from ..geometry.spatial import enlarged, touched
from ..limits import Limits
from ..options import Options
from ..outcome import Outcome
from ..progress import Progress
from ..repair.effort import MAX_EFFORT, reach
from .drawing import Drawing, Stamp
from .nearby import Nearby
from .survey import Spread, Survey
from .suspects import boxes_around, suspect_corners
from .tasks import Task, run_tasks
from .tree import Placement, Tree

_ROUNDING = 2  # database units by which turning or scaling a cell can bring two of its edges closer
_SAMPLE = 200  # places, evenly along its violations, that tell whether a cell is crowded
_LONG = 200  # rule distances

Neighbour = tuple[Drawing, tuple[int, ...], int, int]  # polygons of another stamp, and its offset from ours


@dataclass
class _Share:
    """Placements of one cell that get the same repair. All shapes are in the cell's coordinates."""

    numbers: list[int] = field(default_factory=list)
    rounded: bool = False
    keep: set[db.Polygon] = field(default_factory=set)
    pins: set[db.Polygon] = field(default_factory=set)


def repair_cells(
    tree: Tree,
    spread: Spread,
    survey: Survey,
    rules: GridRules,
    options: Options,
    limits: Limits,
    progress: Progress,
) -> tuple[list[Drawing], list[tuple[Outcome, int]]]:
    """What each placement draws afterwards, and each repair's outcome with the number of its copies."""
    contents = tree.contents()
    markers: dict[tuple[Drawing, float], Indices] = {}
    faulty = []
    for number, (placement, drawing) in enumerate(zip(tree.placements, contents, strict=True)):
        # No grid in a turned cell's coordinates is the chip's grid.
        if drawing.polygons and not placement.skipped and (placement.exact or rules.grid == 1):
            key = drawing, _scale(placement)
            if key not in markers:
                markers[key] = suspect_corners(drawing, rules.scaled(key[1]))
            if len(markers[key]):
                faulty.append(number)
    if not faulty:
        return contents, []

    neighbours = _neighbours(spread, survey, faulty)
    nearby = Nearby(limits, enlarged(spread.boxes[faulty], reach(rules, MAX_EFFORT)))
    shares: dict[tuple[Drawing, float, int, int, bytes, bytes], _Share] = defaultdict(_Share)
    seen: dict[object, tuple[bytes, bytes, list[db.Polygon], list[db.Polygon]]] = {}
    for rank, number in enumerate(faulty):
        placement, stamp = tree.placements[number], spread.stamps[number]
        key = contents[number], _scale(placement)
        keep, pins = nearby.seen_from(rank, db.ICplxTrans(1.0, 0.0, False, -stamp.x, -stamp.y))
        turn = placement.trans.angle, placement.trans.is_mirror()
        view = key, stamp.drawing, turn, neighbours[number], keep, pins
        if view not in seen:
            seen[view] = _situation(placement, stamp, markers[key], neighbours[number], keep, pins, rules)
        held, barred, obstacles, local_pins = seen[view]
        # The offset that puts the cell's grid on the chip's.
        phase = placement.trans.inverted().disp if rules.grid > 1 else db.Vector()
        share = shares[(*key, -phase.x % rules.grid, -phase.y % rules.grid, held, barred)]
        share.numbers.append(number)
        share.rounded |= not placement.exact
        share.keep.update(obstacles)
        share.pins.update(local_pins)

    tasks, users = [], []
    for (drawing, scale, x, y, held, _), share in shares.items():
        if task := _task(
            drawing, markers[drawing, scale], np.frombuffer(held, np.bool_), share, rules, scale
        ):
            tasks.append(_moved(task, x, y))
            users.append((drawing, x, y, share.numbers))
    outcomes = []
    for (drawing, x, y, numbers), rewrite in zip(users, run_tasks(tasks, options, progress), strict=True):
        staying = [polygon for k, polygon in enumerate(drawing.polygons) if k not in rewrite.dropped]
        repaired = tree.drawings.of(
            staying + [each.moved(-x, -y) for lot, _ in rewrite.fresh for each in lot]
        )
        for number in numbers:
            contents[number] = repaired
        outcomes.append((rewrite.outcome, len(numbers)))
    return contents, outcomes


def _scale(placement: Placement) -> float:
    return 1.0 if placement.exact else float(f"{placement.trans.mag:.9g}")


def _neighbours(spread: Spread, survey: Survey, numbers: list[int]) -> dict[int, frozenset[Neighbour]]:
    found: dict[int, list[Neighbour]] = {number: [] for number in numbers}
    for contact in survey.contacts(spread):
        sides = (
            (contact.first, contact.second, contact.polygons[1]),
            (contact.second, contact.first, contact.polygons[0]),
        )
        for ours, theirs, polygons in sides:
            x, y = (spread.offsets[theirs[0]] - spread.offsets[ours[0]]).tolist()
            neighbour = spread.stamps[theirs[0]].drawing, tuple(np.unique(polygons).tolist()), x, y
            for number in found.keys() & ours.tolist():
                found[number].append(neighbour)
    return {number: frozenset(around) for number, around in found.items()}


def _situation(
    placement: Placement,
    stamp: Stamp,
    markers: Indices,
    neighbours: frozenset[Neighbour],
    keep: tuple[db.Polygon, ...],
    pins: tuple[db.Polygon, ...],
    rules: GridRules,
) -> tuple[bytes, bytes, list[db.Polygon], list[db.Polygon]]:
    """Which markers other shapes touch, and which the limits; then what to stay clear of, and the pins."""
    back = placement.trans.inverted() * db.ICplxTrans(1.0, 0.0, False, stamp.x, stamp.y)
    slack = 0 if placement.exact else math.ceil(_ROUNDING * max(1.0, back.mag))
    frame = db.Region(db.Box(*stamp.drawing.box).enlarged(4))
    others = db.Region([each.polygons[k].moved(x, y) for each, indices, x, y in neighbours for k in indices])
    if placement.exact and _crowded(markers, others.transformed(back), rules):
        return np.ones(len(markers), np.bool_).tobytes(), b"", [], []
    others = (others & frame).transformed(back).sized(1 + slack)
    keepout = db.Region(list(keep)).transformed(back)
    keepout = keepout.sized(slack) if slack else keepout
    obstacles = [polygon.downcast() for polygon in (others + keepout).each()]
    local_pins = [pin.transformed(back) for pin in pins]
    held, barred = (_touched_by(markers, area, 1.5).tobytes() for area in (others, keepout))
    return held, barred, obstacles, local_pins


def _crowded(markers: Indices, others: db.Region, rules: GridRules) -> bool:
    """Whether other shapes are close to most of the violations, or to a good part over a long way."""
    lengths = np.cumsum(1 + np.ptp(markers, axis=1).max(axis=1))
    sample = markers[np.searchsorted(lengths, (np.arange(_SAMPLE) + 0.5) / _SAMPLE * lengths[-1])]
    share = _touched_by(sample, others, rules.distance - 1).mean()
    return bool(share > 0.5 or (share > 0.05 and share * lengths[-1] > _LONG * rules.distance))


def _touched_by(markers: Indices, area: db.Region, distance: float) -> NDArray[np.bool_]:
    """Markers along a curve overlap each other, on which KLayout's `interacting` takes quadratic time."""
    found = np.zeros(len(markers), np.bool_)
    if not area.is_empty():
        import shapely

        index = shapely.STRtree(shapely.convex_hull(shapely.linestrings(markers)))
        polygons = [shapely.Polygon(hull, holes) for hull, *holes in (rings_of([p]) for p in area.merged())]
        found[index.query(np.array(polygons, object), "dwithin", distance)[1]] = True
    return found


def _task(
    drawing: Drawing, corners: Indices, held: np.ndarray, share: _Share, rules: GridRules, scale: float
) -> Task | None:
    if held.all():
        return None
    markers = boxes_around(corners)
    spared = markers[held]
    rules = rules.scaled(scale, _ROUNDING if share.rounded else 0)
    if share.rounded:
        # What falls short of the allowance alone is legal, and stays.
        strict = boxes_around(suspect_corners(drawing, rules))
        spared = np.vstack([spared, strict[~touched(strict, enlarged(markers[~held], 2 * rules.distance))]])
    keep = db.Region(list(share.keep)) + area_of(enlarged(spared, 1))
    return Task(
        drawing, rules, Limits(keep.merged(), db.Region(sorted(share.pins))), [0] * len(drawing.polygons)
    )


def _moved(task: Task, x: int, y: int) -> Task:
    if not x and not y:
        return task
    limits = Limits(task.limits.keep.moved(x, y), task.limits.pins.moved(x, y))
    return replace(task, drawing=Drawing([each.moved(x, y) for each in task.drawing.polygons]), limits=limits)
