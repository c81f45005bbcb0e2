"""One layer of a layout in memory: legalize it, by geometry alone or steered by the light, and judge it."""

from dataclasses import replace
from typing import TYPE_CHECKING

import klayout.db as db

from .. import chip
from ..drc import GridRules
from ..geometry.regions import clean_outline
from ..io.layouts import drawn_region, pin_labels
from ..limits import Limits
from ..progress import Progress
from ..repair.legalize import legalize_region
from .choices import legalize_as_chosen, with_kept_spots
from .job import Job
from .periodic import flat_difference, flat_verdict
from .results import LayerRun, Repair
from .selection import Target
from .verdict import Findings

if TYPE_CHECKING:
    from ..optics import Goal


def repair_layer(
    job: Job,
    cell: db.Cell,
    target: Target,
    output: db.LayerInfo,
    limits: Limits,
    goal: "Goal | None",
    progress: Progress,
) -> Repair:
    rules, index = target.grid_rules, cell.layout().layer(output)
    progress("check", 0, 0)
    if goal is None and job.options.period is None:
        outcome = legalize_as_chosen(job, cell, target, index, limits, progress)
        before = Findings(outcome.before, rules)
        return Repair(
            output,
            before,
            outcome.difference,
            outcome.engine,
            outcome.symmetry,
            outcome.cells,
            changed_cells=outcome.changed_cells,
        )

    drawn = drawn_region(cell, target.index)
    before, source, report = (
        Findings(_verdict(job, cell, target.index, rules, limits), rules),
        clean_outline(drawn),
        None,
    )
    if goal is None:
        flat = legalize_region(source, rules, job.options, limits, progress)
    else:
        from ..optics.run import legalize_with_light

        flat, report = legalize_with_light(
            source, rules, job.options, limits, _labelled(goal, job, cell), progress
        )
    chip.write_flat(cell, index, flat.region)
    difference = flat_difference(drawn, flat.region, rules, job.options)
    changed = (cell.name,) if len(difference) else ()
    return Repair(
        output, before, difference, flat.engine, flat.symmetry, optics=report, changed_cells=changed
    )


def _verdict(job: Job, cell: db.Cell, index: int, rules: GridRules, limits: Limits) -> chip.Verdict:
    if job.options.period is not None:
        return flat_verdict(drawn_region(cell, index), rules, job.options, limits)
    return chip.check_cell(
        cell,
        index,
        rules,
        within=limits.within,
        skip=job.skip_cells,
        layers=limits.context,
        options=job.options,
    )


def _labelled(goal: "Goal", job: Job, cell: db.Cell) -> "Goal":
    """The goal, with the texts on the pin layer as names for the ports that it finds."""
    from ..optics import KeepOptics, PortSpot

    index = None if job.pin_layer is None else cell.layout().find_layer(job.pin_layer)
    if index is None or not isinstance(goal, KeepOptics):
        return goal
    nm = cell.layout().dbu * 1000
    return replace(
        goal, labels=[PortSpot(at.x * nm, at.y * nm, name) for name, at in pin_labels(cell, index)]
    )


def judge(job: Job, cell: db.Cell, target: Target, repair: Repair | None, limits: Limits) -> LayerRun:
    """The verdict on a repair's output layer or, without a repair, on the source."""
    index = cell.layout().layer(repair.output_layer if repair else target.layer)
    verdict = _verdict(job, cell, index, target.grid_rules, limits)
    held = with_kept_spots(job, cell, target, limits) if repair else None
    findings = Findings(
        verdict, target.grid_rules, held, repair.difference if repair else None, job.options.keep_topology
    )
    return LayerRun(target.name, target.layer, target.rules, findings, repair)
