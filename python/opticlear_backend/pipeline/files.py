"""A job from its input file to its verdict."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import klayout.db as db

from .. import chip
from ..geometry.layers import layer_label
from ..io.atomic import staged
from ..io.layouts import read_layout
from ..io.writing import format_of, save_layout
from ..limits import Limits
from ..progress import Progress, silent
from .decks import check_deck, deck_markers, fitted
from .job import Job
from .layer_choice import chosen
from .layers import judge, repair_layer
from .loading import Loaded, load
from .margins import Margins, Places, places_of, reported
from .periodic import notes_on_period
from .results import LayerRun, Repair, Run, sha256_of
from .rounds import notes_on, repaired_to_deck
from .selection import Target, amid, limits_of, output_layers, within_of

if TYPE_CHECKING:
    from ..drc.deck.reports import Category


def checked(job: Job, progress: Progress = silent) -> Run:
    """Judge the input as it is."""
    started = time.monotonic()
    job, loaded, digest = _open(job, progress)
    cell, targets = loaded.cell, loaded.targets
    limits = Limits(within=within_of(job, cell, targets))
    if any(target.grid_rules.min_radius for target in targets):  # a corner at a pin is a port
        limits = limits_of(replace(job, pin_layer=job.rule_set.pins), cell, targets)
    layers, deck = _judged(job, cell, targets, [None] * len(targets), limits, progress)
    run = Run(job, loaded.layout, cell, layers, deck, digest, None, time.monotonic() - started)
    return replace(run, notes=[*loaded.notes, *notes_on(run)])


@contextmanager
def legalized(job: Job, progress: Progress = silent) -> Iterator[Run]:
    """Legalize the input, and judge the file that this gives.

    The file takes the output's name when the block ends without an exception, and is gone otherwise.
    """
    output, started = job.output, time.monotonic()
    assert output is not None
    format_of(output)
    job, loaded, digest = _open(job, progress)
    attempt = partial(_attempt, job, digest, progress)
    with staged(output) as temporary:
        if job.rule_set.deck is None:
            run = attempt(loaded, {}, None, temporary)
        else:
            run = repaired_to_deck(job, loaded, attempt, temporary, progress)
        yield replace(run, seconds=time.monotonic() - started, notes=[*loaded.notes, *run.notes])


def _attempt(
    job: Job,
    digest: str,
    progress: Progress,
    loaded: Loaded,
    markers: Places,
    margins: Margins | None,
    path: Path,
) -> Run:
    """Repair the loaded source, on which the deck has `markers`, write it to `path` and judge that."""
    cell, targets = chip.static_cell(loaded.cell), loaded.targets
    limits = limits_of(job, cell, targets)
    outputs = output_layers(job, cell, targets)
    repairs: list[Repair | None] = []
    shown: dict[str, db.LayerInfo] = {}
    for target, output in zip(targets, outputs, strict=True):
        held = amid(reported(limits, target, job.rule_set.deck, markers), cell, target, shown)
        aim, held = margins.applied(target, held) if margins else (target, held)
        goal = None if repairs else job.goal
        repairs.append(repair_layer(job, cell, aim, output, amid(held, cell, aim, shown), goal, progress))
        shown[layer_label(target.layer)] = output
    progress("write", 0, 0)
    save_layout(loaded.layout, path)
    # Writing can move edges, so only the file itself can be judged.
    written = read_layout(path)
    result = written.cell(cell.name)
    layers, deck = _judged(job, result, targets, repairs, limits, progress)
    return Run(job, written, result, layers, deck, digest, sha256_of(path), 0.0)


def _judged(
    job: Job,
    cell: db.Cell,
    targets: list[Target],
    repairs: list[Repair | None],
    limits: Limits,
    progress: Progress,
) -> "tuple[list[LayerRun], list[Category] | None]":
    pairs = list(zip(targets, repairs, strict=True))
    shown = {layer_label(target.layer): each.output_layer if each else target.layer for target, each in pairs}
    deck = deck_markers(job, cell, targets, list(shown.values()), limits, progress)
    markers = places_of(deck, cell) if any(target.filtered for target in targets) else {}
    progress("verify" if any(repairs) else "check", 0, 0)
    layers = []
    for target, repair in pairs:
        context = amid(reported(limits, target, job.rule_set.deck, markers), cell, target, shown)
        layers.append(judge(job, cell, target, repair, context))
    return layers, deck


def _open(job: Job, progress: Progress) -> tuple[Job, Loaded, str]:
    """The job with its rules as they are on its input, that input with its targets, and its hash."""
    check_deck(job)
    progress("read", 0, 0)
    loaded = load(job)
    job = replace(job, options=replace(job.options, period=loaded.period))
    cell, targets = loaded.cell, loaded.targets
    job = fitted(job, cell)
    targets, notes = chosen(job, cell, targets)
    notes += [
        f"On layer {layer_label(target.layer)}, the deck has a filter of its own, so these rules count only "
        f"where it reports them: {', '.join(rule.describe() for rule in target.filtered)}."
        for target in targets
        if target.filtered
    ]
    notes += notes_on_period(job, cell, targets)
    return job, replace(loaded, targets=targets, notes=[*loaded.notes, *notes]), sha256_of(job.input)
