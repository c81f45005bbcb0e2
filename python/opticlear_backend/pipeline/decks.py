"""A job's foundry deck."""

from typing import TYPE_CHECKING

import klayout.db as db

from ..limits import Limits
from ..progress import Progress
from .job import Job
from .selection import Target

if TYPE_CHECKING:
    from ..drc.deck.reports import Category


def deck_markers(
    job: Job,
    cell: db.Cell,
    targets: list[Target],
    shown: list[db.LayerInfo],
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
    return run_deck(job.deck, cell.layout(), cell, layers, limits.within)
