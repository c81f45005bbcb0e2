"""A flat layer's verdict and its difference from the source. With a period, they are its tiling's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import klayout.db as db
import numpy as np

from .. import drc
from ..chip import Placed, Verdict
from ..chip.check import check_region
from ..chip.difference import Difference
from ..drc import GridRules
from ..drc.periodic import check_tiling, period_of, require_one_period
from ..errors import InputError
from ..geometry.layers import layer_label
from ..geometry.period import Period
from ..geometry.seam import wrapped
from ..geometry.topology.tiled import surrounded, tiled_counts
from ..limits import Limits
from ..options import Options
from .job import Job
from .selection import Target

_DECK_REACH_NM = 1000  # how far around the period a deck sees copies, at least
_HERE = np.zeros((1, 2), np.int64)


def flat_verdict(drawn: db.Region, rules: GridRules, options: Options, limits: Limits) -> Verdict:
    if options.period is None:
        return check_region(drawn, rules, limits)
    period = period_of(options.period, rules)
    require_one_period(drawn.bbox(), period, rules)
    verdict = Verdict(Placed(), Placed())
    true, discarded = drc.revalidate(*check_tiling(drawn, period, rules, limits.context, limits.within))
    verdict.true.add(true, _HERE)
    verdict.discarded.add(discarded, _HERE)
    return verdict


def flat_difference(drawn: db.Region, result: db.Region, rules: GridRules, options: Options) -> Difference:
    """A change that crosses the seam is one change, and the cut there makes no island and opens no hole."""
    if options.period is None:
        return Difference.between(drawn, result, rules)
    period = period_of(options.period, rules)
    cells = before, after = wrapped(drawn, period), result.merged()
    around = Difference.between(
        surrounded(before, period, rules.distance), surrounded(after, period, rules.distance), rules
    )
    islands, holes = zip(*(tiled_counts(cell, period, rules.distance) for cell in cells), strict=True)
    found = Difference(
        rules.nm,
        source_area=before.area(),
        added_area=(after - before).area(),
        removed_area=(before - after).area(),
        islands=islands,
        holes=holes,
        largest_move=around.largest_move,
    )
    frame = db.Region(period.frame(before.bbox() + after.bbox()))
    for ours, changes in ((found.reshaped, around.reshaped), (found.restructured, around.restructured)):
        for change in changes:
            box = change.polygon.bbox()
            if not any(
                0 < step < side for step, side in zip(period, (box.width(), box.height()), strict=True)
            ):
                ours.add([change] * period.owns(box), _HERE)
                continue
            for piece in (db.Region(change.polygon) & frame).each():  # of a change without end
                ours.add(
                    [replace(change, polygon=piece.downcast(), area_nm2=rules.to_nm2(piece.area()))], _HERE
                )
    found.events.add([event for event in around.events if period.owns(event.box)], _HERE)
    found.off_grid.add(drc.off_grid(after, before, rules), _HERE)
    return found


def notes_on_period(job: Job, cell: db.Cell, targets: Sequence[Target]) -> Iterator[str]:
    """Refuse what cannot go with a period, and say what the verdict is about."""
    if job.options.period is None:
        return
    if job.skip_cells or job.choices:
        raise InputError(
            "A period is flattened, so no cell can be skipped and no choices can be repeated. "
            "Protect those places with --keep-layer, or leave out the period."
        )
    steps = (f"{step:g} nm along {axis}" for axis, step in zip("xy", job.options.period, strict=True) if step)
    yield f"The cell is one period, which repeats every {' and '.join(steps)}. Violations are the tiling's."
    for target in targets:
        extent, period = cell.bbox(target.index), period_of(job.options.period, target.grid_rules)
        require_one_period(extent, period, target.grid_rules)
        if extent.empty() or extent.inside(period.frame(extent)):
            continue
        label = layer_label(target.layer)
        if any(0 < step < side for step, side in zip(period, (extent.width(), extent.height()), strict=True)):
            yield f"Warning: layer {label} spans more than the period, so its copies may overlap."
        if job.output is not None:
            yield f"On layer {label}, what reaches beyond the period was brought in on its other side."


def tiled_cell(job: Job, cell: db.Cell) -> tuple[db.Layout, db.Cell, db.Box]:
    """For a deck: a copy of the layout, a cell with the period amid its neighbours, and the period's box."""
    assert job.options.period is not None
    layout = cell.layout().dup()
    nm = layout.dbu * 1000
    period, reach = Period(*(round(step / nm) for step in job.options.period)), round(_DECK_REACH_NM / nm)
    top, frame = layout.create_cell("TILING"), period.frame(cell.bbox().enlarged(reach))
    for shift in period.shifts(frame, frame.enlarged(*(max(reach, step - 1) for step in period))):
        top.insert(db.CellInstArray(cell.cell_index(), db.Trans(shift)))
    return layout, top, frame
