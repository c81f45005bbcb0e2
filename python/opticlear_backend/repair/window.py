"""The unit of repair work: a window goes in and a patch comes out. Both are plain arrays."""

from dataclasses import dataclass, field

from ..geometry.edges import Box, Boxes, Edges, no_rows
from ..outcome import EngineFigures
from ..rules import GridRules

MAX_FORCE = 3


def reach(rules: GridRules, force: int) -> int:
    """How far from its marks a window's patch can change the outline."""
    return (3 + 2 * force) * rules.distance


def margin(rules: GridRules, force: int) -> int:
    """How far beyond its marks a window's box must extend: the reach, and the context around that."""
    return reach(rules, force) + 2 * rules.distance


@dataclass(frozen=True)
class Window:
    """One repair problem, in database units.

    Attributes:
        box: What the solver may read. It covers the marks and `margin` around them.
        edges: Every edge of the current outline that touches the box, uncut. An edge that leaves the box
            is never changed.
        source: Every edge of the outline to stay close to that touches the box, uncut.
        marks: The bounding boxes of the violations to repair.
        pending: Boxes that later windows will repair. Violations centred in them are ignored.
        keep: The closed outline of the area in which nothing may change.
        force: From 0 to `MAX_FORCE`. More force reaches further and tries larger kernels.
    """

    box: Box
    edges: Edges
    source: Edges
    marks: Boxes
    pending: Boxes = field(default_factory=no_rows)
    keep: Edges = field(default_factory=no_rows)
    force: int = 0


@dataclass(frozen=True)
class Patch:
    """Rows to take out of the outline and rows to put in. The outline stays closed."""

    removed: Edges
    added: Edges
    engine: EngineFigures = EngineFigures()
