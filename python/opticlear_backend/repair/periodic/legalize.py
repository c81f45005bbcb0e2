"""Legalize one period: by boxes, by a block, and failing both by plainer shapes."""

import math
from collections.abc import Iterator
from itertools import product

import klayout.db as db
import numpy as np

from ...drc import GridRules
from ...drc.periodic import period_of
from ...geometry.edges import edges_of
from ...geometry.seam import stitched, wrapped
from ...geometry.symmetry import IDENTITY, held, names_of
from ...geometry.topology.tiled import tiled_events
from ...limits import Limits
from ...options import Options, Symmetry
from ...outcome import Outcome
from ...progress import Progress
from ..execution.dispatch import dispatching
from .steps import Flat, Steps
from .tiling import Cell, Tiling

_CELLS = 16  # along the shorter axis, to find the middle of a period's material


def legalize_period(
    source: db.Region, rules: GridRules, options: Options, limits: Limits, progress: Progress, flat: Flat
) -> Outcome:
    """The period nearest to `source` whose tiling is legal. `flat` legalizes what does not repeat."""
    assert options.period is not None
    period = period_of(options.period, rules)
    tiling = Tiling(source, period, rules, Symmetry.NONE if options.paper else options.symmetry, limits)
    start = tiling.source if options.symmetry is not Symmetry.AUTO else wrapped(source, period)
    if not options.paper and not len(tiling.verdict(start)):
        return Outcome(start, symmetry=names_of(tiling.maps) if start is tiling.source else ())
    steps = Steps(tiling, flat, options, progress)
    with dispatching(options):
        cell = _repaired(steps, options)
    edges = edges_of(cell.region).astype(float)
    return Outcome(cell.region, steps.figures, names_of(held(tiling.maps, (edges, edges))))


def _repaired(steps: Steps, options: Options) -> Cell:
    tiling = steps.tiling
    source = tiling.judged(tiling.source)

    def allowed(cell: Cell) -> Cell:
        """The flat repair keeps the topology by itself, but the seam and the symmetry may not have."""
        period, distance = tiling.period, tiling.rules.distance
        changed = options.keep_topology and tiled_events(source.region, cell.region, period, distance)
        return source if changed else cell

    tried = []
    if options.paper or steps.runs_through(source):
        tried.append(allowed(steps.by_boxes(steps.by_block(source.region, options.paper))))
    if not tried or len(tried[0].faults) or (not options.paper and _has_jogs(tried[0], tiling)):
        tried.insert(0, allowed(steps.by_boxes(source)))
    best = min(tried, key=lambda cell: len(cell.faults))
    if len(best.faults) and options.symmetry is Symmetry.AUTO and len(tiling.maps) > 1:
        # A layout that cannot be taped out is worse than a lopsided one.
        maps, tiling.maps = tiling.maps, IDENTITY
        best = min(best, allowed(steps.by_boxes(best)), key=lambda cell: len(cell.faults))
        tiling.maps = maps
    # What a pin or another layer holds up is no reason to give up the shape.
    free = not (options.keep_topology or tiling.rules.layers) and tiling.limits.pins.is_empty()
    if len(best.faults) and free:
        plainer = map(tiling.judged, filter(tiling.allows, sorted(_rectangles(tiling), key=tiling.change)))
        return next((cell for cell in plainer if not len(cell.faults)), best)
    return best


def _has_jogs(cell: Cell, tiling: Tiling) -> bool:
    return stitched(cell.region, tiling.seam, 0)[1] > 0


def _rectangles(tiling: Tiling) -> Iterator[db.Region]:
    """A period too small for two features holds little but a pillar, a hole, a stripe or nothing."""
    period, rules, whole = tiling.period, tiling.rules, db.Region(tiling.frame)
    if not all(0 < step < 2 * (rules.width + rules.space) for step in period):
        return
    pixel = max(1, min(period) // _CELLS)
    for filled, least, gap in ((True, rules.width, rules.space), (False, rules.space, rules.width)):
        shape = tiling.source if filled else whole - tiling.source
        cover = np.array(
            shape.rasterize(db.Point(), db.Vector(pixel, pixel), *(step // pixel for step in period))
        )
        spans = []
        for axis, step in enumerate(period):
            turns = np.exp(2j * np.pi * (np.arange(step // pixel) + 0.5) * pixel / step)
            middle = np.angle(cover.sum(axis=axis) @ turns) / (2 * np.pi) * step
            sides = np.linspace(least, step - gap, 5 * (least + gap <= step))
            lengths = {math.ceil(side / rules.grid) * rules.grid for side in sides}
            starts = (round((middle - length / 2) / rules.grid) * rules.grid for length in sorted(lengths))
            spans.append(
                [(0, step), *((at, at + each) for at, each in zip(starts, sorted(lengths), strict=True))]
            )
        for (left, right), (bottom, top) in product(*spans):
            rectangle = wrapped(db.Region(db.Box(left, bottom, right, top)), period)
            yield rectangle if filled else (whole - rectangle).merged()
