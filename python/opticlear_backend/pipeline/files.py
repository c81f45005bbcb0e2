"""A job from its input file to its verdict."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import klayout.db as db

from .. import chip
from ..io.atomic import staged
from ..io.layouts import read_layout
from ..io.writing import format_of, save_layout
from ..limits import Limits
from ..progress import Progress, silent
from .job import Job
from .layers import repair_layer
from .results import LayerRun, Repair, Run
from .selection import Target, limits_of, load, output_layers, targets_of, within_of
from .verdict import Findings

if TYPE_CHECKING:
    from ..drc.deck.reports import Category


def checked(job: Job, progress: Progress = silent) -> Run:
    """Judge the input as it is."""
    started = time.monotonic()
    layout, cell, targets, digest = _open(job, progress)
    limits = Limits(within=within_of(job, cell, targets))
    progress("check", 0, 0)
    layers = [_judge(job, cell, target, None, limits) for target in targets]
    deck = _deck(job, cell, targets, [target.layer for target in targets], limits, progress)
    return Run(job, layout, cell, layers, deck, digest, None, time.monotonic() - started)


@contextmanager
def legalized(job: Job, progress: Progress = silent) -> Iterator[Run]:
    """Legalize the input, and judge the file that this gives.

    The file takes the output's name when the block ends without an exception, and is gone otherwise.
    """
    assert job.output is not None
    started = time.monotonic()
    format_of(job.output)
    layout, cell, targets, digest = _open(job, progress)
    cell = chip.static_cell(cell)
    limits = limits_of(job, cell, targets)
    outputs = output_layers(job, cell, targets)
    repairs = [
        repair_layer(job, cell, target, output, limits, None if number else job.goal, progress)
        for number, (target, output) in enumerate(zip(targets, outputs, strict=True))
    ]
    with staged(job.output) as temporary:
        progress("write", 0, 0)
        save_layout(layout, temporary)
        # Writing can move edges, so only the file itself can be judged.
        written = read_layout(temporary)
        result = written.cell(cell.name)
        progress("verify", 0, 0)
        layers = [_judge(job, result, *pair, limits=limits) for pair in zip(targets, repairs, strict=True)]
        deck = _deck(job, result, targets, outputs, limits, progress)
        yield Run(job, written, result, layers, deck, digest, _sha256(temporary), time.monotonic() - started)


def _open(job: Job, progress: Progress) -> tuple[db.Layout, db.Cell, list[Target], str]:
    if job.deck is not None:
        from ..drc.deck.run import check_deck

        check_deck(job.deck)
    progress("read", 0, 0)
    layout, cell = load(job)
    return layout, cell, targets_of(job, cell), _sha256(Path(job.input))


def _judge(job: Job, cell: db.Cell, target: Target, repair: Repair | None, limits: Limits) -> LayerRun:
    index = cell.layout().layer(repair.output_layer if repair else target.layer)
    verdict = chip.check_cell(cell, index, target.grid_rules, within=limits.within, skip=job.skip_cells)
    findings = Findings(
        verdict, target.grid_rules, limits if repair else None, repair.difference if repair else None
    )
    return LayerRun(target.name, target.layer, target.rules, findings, repair)


def _deck(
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


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()
