"""The parts of a layout that a run must not move."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

PINS = "pins"  # their name among the other layers


@dataclass(frozen=True)
class Limits:
    """Areas in the source's database units.

    Attributes:
        keep: Nothing changes inside this area.
        pins: Pin shapes. The waveguide keeps its position and width at each.
        within: Nothing changes outside this box, and only violations that touch it count.
        layers: The other layers that the rules read, by their labels.
        focus: If given, only violations that touch one of these boxes are repaired. Each is a row
            of left, bottom, right and top.
    """

    keep: db.Region = field(default_factory=db.Region)
    pins: db.Region = field(default_factory=db.Region)
    within: db.Box | None = None
    layers: Mapping[str, db.Region] = field(default_factory=dict)
    focus: NDArray[np.int64] | None = None

    @property
    def context(self) -> dict[str, db.Region]:
        """All that a check reads besides the layer."""
        return {PINS: self.pins, **self.layers}
