"""Read a job's input, and choose its cell and its layers."""

from dataclasses import dataclass

import klayout.db as db

from ..errors import InputError
from ..io.layouts import find_layer, read_layout, select_cell
from .job import Job
from .selection import Target, default_layers, rules_for, targets_of


@dataclass(frozen=True)
class Loaded:
    """A job's input.

    Attributes:
        notes: Sentences on what was chosen or changed in reading it. One that starts "Warning:" is a warning.
    """

    layout: db.Layout
    cell: db.Cell
    targets: list[Target]
    notes: list[str]


def load(job: Job) -> Loaded:
    known = default_layers(job)
    if job.reading.sampling is None:
        layout = read_layout(job.input)
    else:
        from ..io.density import layout_of_array

        if len(job.layers) > 1:
            raise InputError("A density array is one layer. Give --layer only once.")
        entry = rules_for(job, (job.layers or known)[0])
        layout = layout_of_array(
            job.input, job.reading.sampling, entry.rules, entry.layer, job.reading.array_key
        )
    cell = select_cell(layout, job.cell)
    # If the cell has none of them, selecting the first gives the message that lists what it has.
    layers = job.layers or [layer for layer in known if find_layer(cell, layer) is not None] or known[:1]
    return Loaded(layout, cell, targets_of(job, cell, layers), [])
