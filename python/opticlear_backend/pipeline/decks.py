"""A job's foundry deck. What runs it is imported only for a job that has one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import klayout.db as db

from ..geometry.layers import layer_label
from ..limits import Limits
from ..progress import Progress
from .job import Job
from .periodic import tiled_cell
from .selection import Target

if TYPE_CHECKING:
    from ..drc.deck.application import Deck
    from ..drc.deck.reports import Category


def deck_of(job: Job) -> "Deck":
    from ..drc.deck.application import Deck

    assert job.deck is not None
    return Deck(job.deck, job.deck_variables, job.deck_timeout)


def check_deck(job: Job) -> None:
    """Refuse a deck that cannot be run, before the work and not after it."""
    if job.deck is None or job.rule_set.deck is not None:
        return
    from ..drc.deck.application import DeckFailed, application_for
    from ..drc.deck.trace import Sample, trace

    application_for(deck_of(job))
    if job.deck_timeout is None:
        # A chip may take hours, so a hang shows only on a small layout. A failure there proves nothing.
        with suppress(DeckFailed):
            trace(deck_of(job), Sample())


def fitted(job: Job, cell: db.Cell) -> Job:
    """The job with the checks that its deck makes on this cell, where those depend on the layout."""
    read, layout = job.rule_set.deck, cell.layout()
    if read is None:
        return job
    from ..drc.deck.checks import read_checks
    from ..rule_files.decks import gathered

    infos = [layout.get_info(index) for index in layout.layer_indexes() if not cell.bbox(index).empty()]
    present = tuple(sorted(layer_label(info) for info in infos if info.layer >= 0))
    sample = replace(read.sample, dbu=float(f"{layout.dbu:.9g}"), layers=present if read.asks else None)
    if sample != read.sample:
        read = read_checks(read.deck, sample)
    return replace(job, rule_set=gathered(read.among(present)))


def deck_markers(
    job: Job,
    cell: db.Cell,
    targets: Sequence[Target],
    shown: Sequence[db.LayerInfo],
    limits: Limits,
    progress: Progress,
) -> "list[Category] | None":
    """Run the foundry's deck, which sees each of the layers in `shown` in place of its target."""
    if job.deck is None:
        return None
    from ..drc.deck.run import DeckLayer, run_deck

    progress("deck", 0, 0)
    layers = [
        DeckLayer(target.layer, layer, target.grid_rules)
        for target, layer in zip(targets, shown, strict=True)
    ]
    layout, within = cell.layout(), limits.within
    if job.options.period is not None:  # the deck judges the tiling, and not the cut
        layout, cell, frame = tiled_cell(job, cell)
        within = frame if within is None else within & frame
    return run_deck(deck_of(job), layout, cell, layers, within, job.rule_set.deck is not None)
