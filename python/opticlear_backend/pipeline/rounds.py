"""Repair a layout again and again, until its deck passes it or no more is gained."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import klayout.db as db

from ..geometry.layers import layer_label
from ..limits import Limits
from ..progress import Progress
from ..repair.execution.dispatch import dispatching
from .decks import deck_markers
from .job import Job
from .loading import Loaded, load
from .margins import Margins, Places, Remains, in_reach, missing, places_of, remains_of
from .results import Run
from .selection import targets_of, within_of

# Repairs a loaded source, with its own markers and with margins, writes it to a file and judges that.
Attempt = Callable[[Loaded, Places, Margins | None, Path], Run]

_log = logging.getLogger(__name__)

_ROUNDS = 12  # with more margin
_PATIENCE = 3  # of them in a row that gain nothing
_KEPT = (1, 2, 4, 8)  # rule distances around a new marker that stay as in the source, in turn


@dataclass(frozen=True)
class _Round:
    run: Run
    margins: Margins
    remains: Remains

    @property
    def score(self) -> tuple[int, int, float]:
        changed = sum(layer.repair.difference.changed_nm2 for layer in self.run.layers if layer.repair)
        return _count(self.remains.new), self.run.deck_markers, changed

    def markers(self, name: str) -> int:
        return sum(each.raw for each in self.run.deck or () if each.name == name)


def repaired_to_deck(job: Job, loaded: Loaded, attempt: Attempt, path: Path, progress: Progress) -> Run:
    """The best of some repairs of the source, whose file is then at `path`."""
    read, targets = job.rule_set.deck, loaded.targets
    assert read is not None

    best: _Round

    def reloaded() -> Loaded:
        progress("read", 0, 0)
        again = load(job)
        layers = tuple(target.layer for target in targets)
        return replace(again, targets=targets_of(replace(job, layers=layers), again.cell, layers))

    def markers_in(source: Loaded) -> Places:
        limits = Limits(within=within_of(job, source.cell, source.targets))
        return places_of(deck_markers(job, source.cell, [], [], limits, progress), source.cell)

    def tried(margins: Margins) -> _Round:
        nonlocal best
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=path.parent) as folder:
            other = Path(folder, path.name)
            run = attempt(reloaded(), source, margins, other)
            latest = _Round(run, margins, remains_of(run, targets, source))
            _log.info("After another repair, the deck has %d new markers and %d in all", *latest.score[:2])
            if latest.score < best.score:
                os.replace(other, path)
                best = latest
        return latest

    filtered = any(target.filtered for target in targets)
    source = markers_in(loaded) if filtered else {}
    with dispatching(job.options):
        run = attempt(loaded, source, None, path)
        if not in_reach(run, targets):
            return replace(run, notes=list(notes_on(run)))
        source = source if filtered else markers_in(reloaded())
        first = best = latest = _Round(run, Margins(read), remains_of(run, targets, source))
        fewest, idle = run.deck_markers, 0
        for turn in range(_ROUNDS):
            margins = latest.margins.copy()
            # Where cures keep making markers elsewhere, small margins are no use.
            if idle == _PATIENCE or not margins.widen(latest.remains.curable, turn // 3):
                break
            latest = tried(margins)
            idle = 0 if latest.run.deck_markers < fewest else idle + 1
            fewest = min(fewest, latest.run.deck_markers)
        # A margin that cured nothing has only changed the device.
        futile = [name for name in first.remains.curable if best.markers(name) >= first.markers(name)]
        if best is not first and futile:
            margins = best.margins.copy()
            for name in futile:
                margins.drop(name)
            tried(margins)
        latest, reach = best, max(target.grid_rules.distance for target in targets)
        for distances in _KEPT:
            if latest.remains.new:
                margins = latest.margins.copy()
                for places in latest.remains.new.values():
                    margins.keep += db.Region(places).sized(distances * reach)
                latest = tried(margins)
    # The margins are no rules of the layout's, so the source is judged without them.
    layers = [
        replace(layer, repair=replace(layer.repair, before=plain.repair.before))
        for layer, plain in zip(best.run.layers, first.run.layers, strict=True)
        if layer.repair and plain.repair
    ]
    return replace(best.run, layers=layers, notes=[*notes_on(best.run), *_notes_on_repair(best)])


def notes_on(run: Run) -> Iterator[str]:
    """Why the deck has markers that no repair of these layers could cure."""
    read, labels = run.job.rule_set.deck, [layer_label(layer.layer) for layer in run.layers]
    for category in run.deck or ():
        if read is None or not category.markers:
            continue
        if absent := missing(read, category.name, run.cell, labels):
            yield (
                f"The markers of '{category.name}' are there because nothing is on layer "
                f"{' or '.join(absent)}. The deck wants a floor plan or a cladding there, around the device."
            )
        elif run.job.output is not None and not read.reads(category.name, labels):
            yield f"The markers of '{category.name}' are on layers that this run did not change."


def _notes_on_repair(best: _Round) -> Iterator[str]:
    for name, places in best.remains.misplaced.items():
        these = "is a placement error" if len(places) == 1 else "are placement errors"
        yield (
            f"Of the markers of '{name}', {len(places):,} {these}, which moving an edge by less than the "
            "width rule does not cure. Move the shapes there."
        )
    if not best.margins.keep.is_empty():
        yield "Some places are left as in the source, since each repair that was tried there added a marker."
    for name, places in best.remains.new.items():
        yield f"Warning: of the markers of '{name}', {len(places):,} lie where the source had none."


def _count(places: Places) -> int:
    return sum(map(len, places.values()))
