"""What a run on a file is asked to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import klayout.db as db

from ..io.reading import Reading
from ..options import Options
from ..rule_files import RuleSet

if TYPE_CHECKING:
    from ..optics import Goal


@dataclass(frozen=True)
class Job:
    """A check uses the fields up to `options`. The others are for legalizing.

    Attributes:
        overrides: Fields of `Rules` that replace the rule set's values on every layer.
        layers: The layers to work on. Without any, those of the rule set that the cell has.
        region: Only violations that touch this box, in µm, count.
        reading: How to read the input.
        deck_timeout: Seconds, or None for the default.
        output_layers: One for each layer, or none for the source's number with datatype 100.
        replace: Write each result onto its source layer.
        overwrite_layer: Discard what an output layer already holds.
        pin_layer: Where the pins are that must keep their place.
        goal: What the light should do on the first layer.
        choices: A file of areas and cures that were chosen in KLayout, to repeat.
    """

    input: str
    rule_set: RuleSet
    overrides: Mapping[str, Any] = field(default_factory=dict)
    cell: str | None = None
    layers: tuple[db.LayerInfo, ...] = ()
    region: db.DBox | None = None
    skip_cells: tuple[str, ...] = ()
    reading: Reading = Reading()
    deck: str | None = None
    deck_variables: Mapping[str, str] = field(default_factory=dict)
    deck_timeout: float | None = None
    options: Options = Options()

    output: str | None = None
    output_layers: tuple[db.LayerInfo, ...] = ()
    replace: bool = False
    overwrite_layer: bool = False
    keep_layers: tuple[db.LayerInfo, ...] = ()
    pin_layer: db.LayerInfo | None = None
    goal: "Goal | None" = None
    choices: str | None = None
