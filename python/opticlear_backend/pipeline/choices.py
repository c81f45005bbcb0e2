"""Legalize a layer as its job asks."""

import klayout.db as db

from .. import chip
from ..limits import Limits
from ..progress import Progress
from .job import Job
from .selection import Target


def legalize_as_chosen(
    job: Job, cell: db.Cell, target: Target, output: int, limits: Limits, progress: Progress
) -> chip.ChipOutcome:
    rules, skip = target.grid_rules, job.skip_cells
    return chip.legalize_cell(
        cell, target.index, output, rules, job.options, limits, skip=skip, progress=progress
    )


def with_kept_spots(job: Job, cell: db.Cell, target: Target, limits: Limits) -> Limits:
    """The limits, with the spots where the user chose the original among the kept areas."""
    return limits
