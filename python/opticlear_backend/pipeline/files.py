"""A job from its input file to its verdict."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import klayout.db as db

from .. import chip
from ..geometry.layers import layer_label
from ..io.atomic import staged
from ..io.layouts import read_layout
from ..io.writing import format_of, save_layout
from ..limits import Limits
from ..progress import Progress, silent
from .decks import deck_markers
from .job import Job
from .layers import judge, repair_layer
from .loading import Loaded, load
from .results import Repair, Run
from .selection import amid, limits_of, output_layers, within_of


def checked(job: Job, progress: Progress = silent) -> Run:
    """Judge the input as it is."""
    started = time.monotonic()
    loaded, digest = _open(job, progress)
    layout, cell, targets = loaded.layout, loaded.cell, loaded.targets
    limits = Limits(within=within_of(job, cell, targets))
    progress("check", 0, 0)
    layers = [judge(job, cell, target, None, amid(limits, cell, target, {})) for target in targets]
    deck = deck_markers(job, cell, targets, [target.layer for target in targets], limits, progress)
    return Run(job, layout, cell, layers, deck, digest, None, time.monotonic() - started, loaded.notes)


@contextmanager
def legalized(job: Job, progress: Progress = silent) -> Iterator[Run]:
    """Legalize the input, and judge the file that this gives.

    The file takes the output's name when the block ends without an exception, and is gone otherwise.
    """
    assert job.output is not None
    started = time.monotonic()
    format_of(job.output)
    loaded, digest = _open(job, progress)
    layout, cell, targets = loaded.layout, loaded.cell, loaded.targets
    cell = chip.static_cell(cell)
    limits = limits_of(job, cell, targets)
    outputs = output_layers(job, cell, targets)
    repairs: list[Repair] = []
    shown: dict[str, db.LayerInfo] = {}
    for target, output in zip(targets, outputs, strict=True):
        held, goal = amid(limits, cell, target, shown), None if repairs else job.goal
        repairs.append(repair_layer(job, cell, target, output, held, goal, progress))
        shown[layer_label(target.layer)] = output
    with staged(job.output) as temporary:
        progress("write", 0, 0)
        save_layout(layout, temporary)
        # Writing can move edges, so only the file itself can be judged.
        written = read_layout(temporary)
        result = written.cell(cell.name)
        progress("verify", 0, 0)
        layers = [
            judge(job, result, target, repair, amid(limits, result, target, shown))
            for target, repair in zip(targets, repairs, strict=True)
        ]
        deck = deck_markers(job, result, targets, outputs, limits, progress)
        yield Run(
            job,
            written,
            result,
            layers,
            deck,
            digest,
            _sha256(temporary),
            time.monotonic() - started,
            loaded.notes,
        )


def _open(job: Job, progress: Progress) -> tuple[Loaded, str]:
    if job.deck is not None:
        from ..drc.deck.run import check_deck

        check_deck(job.deck)
    progress("read", 0, 0)
    return load(job), _sha256(Path(job.input))


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()
