"""The unit of repair work: a window goes in and a patch comes out. Both are plain arrays."""

from dataclasses import dataclass, field

from ..geometry.edges import Box, Boxes, Edges, no_rows
from ..outcome import EngineFigures


@dataclass(frozen=True)
class Window:
    """One repair problem, in database units.

    Attributes:
        box: What the solver may read. It covers the markers and `margin` around them.
        edges: Every edge of the current outline that touches the box, uncut. An edge that leaves the box
            is never changed.
        source: Every edge of the outline to stay close to that touches the box, uncut.
        markers: The bounding boxes of the violations to repair.
        pending: Boxes that later windows will repair. Violations centred in them are ignored.
        keep: The closed outline of the area in which nothing may change.
        effort: The level, from 0 to `MAX_EFFORT`.
        polish: The markers are legal already. Bring them closer to the source, through legal states only.
    """

    box: Box
    edges: Edges
    source: Edges
    markers: Boxes
    pending: Boxes = field(default_factory=no_rows)
    keep: Edges = field(default_factory=no_rows)
    effort: int = 0
    polish: bool = False


@dataclass(frozen=True)
class Patch:
    """Rows to take out of the outline and rows to put in. The outline stays closed."""

    removed: Edges
    added: Edges
    engine: EngineFigures = EngineFigures()
