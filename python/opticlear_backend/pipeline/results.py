"""What a run on a file found. The reports are made from this alone."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import klayout.db as db

from ..chip.difference import Difference
from ..outcome import EngineFigures
from ..rules import Rules
from .job import Job
from .verdict import Counts, Findings

if TYPE_CHECKING:
    from ..drc.deck.reports import Category
    from ..optics import OpticsReport


@dataclass(frozen=True)
class Repair:
    """What legalizing did to one layer.

    Attributes:
        before: The source's violations.
        cells: The names of the cells that had to be added.
        changed_cells: The names of the source's cells whose shapes changed.
    """

    output_layer: db.LayerInfo
    before: Findings
    difference: Difference
    engine: EngineFigures
    symmetry: tuple[str, ...]
    cells: tuple[str, ...] = ()
    optics: "OpticsReport | None" = None
    changed_cells: tuple[str, ...] = ()


@dataclass(frozen=True)
class LayerRun:
    """One layer's verdict.

    Attributes:
        findings: The violations in the file: the output as read back, or the input of a check.
        repair: None for a check.
    """

    name: str
    layer: db.LayerInfo
    rules: Rules
    findings: Findings
    repair: Repair | None = None

    @property
    def judged_layer(self) -> db.LayerInfo:
        return self.repair.output_layer if self.repair else self.layer

    @property
    def before(self) -> Counts:
        return (self.repair.before if self.repair else self.findings).counts


@dataclass(frozen=True)
class Run:
    """A finished job.

    Attributes:
        layout: The layout that was judged. A cell is valid only while its layout is referenced.
        cell: The chosen cell in it.
        deck: What the foundry's deck reported, if one was run.
        notes: Sentences on what OptiClear chose or left. One that starts "Warning:" is a warning.
    """

    job: Job
    layout: db.Layout
    cell: db.Cell
    layers: list[LayerRun]
    deck: "list[Category] | None"
    input_sha256: str
    output_sha256: str | None
    seconds: float
    notes: Sequence[str] = ()

    @property
    def violations(self) -> int:
        return sum(len(layer.findings) for layer in self.layers)

    @property
    def deck_markers(self) -> int:
        return sum(category.raw for category in self.deck or ())

    @property
    def deck_decides(self) -> bool:
        """Whether the rules all came from the deck that was run. They only stand in for it, then."""
        return self.deck is not None and self.job.rule_set.deck is not None and not self.job.overrides

    @cached_property
    def deck_sha256(self) -> str | None:
        return self.job.deck and sha256_of(self.job.deck)

    @property
    def clean(self) -> bool:
        return not self.deck_markers and (self.deck_decides or not self.violations)


def sha256_of(path: str | Path) -> str:
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()
