"""A derived layer, and how a change to it is made on the drawn one.

Wherever the other layers allow it, a derived layer either follows the drawn layer, as silicon under a window
does, or opposes it, as a slab less its etch does. Elsewhere it is fixed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import klayout.db as db
import numpy as np

from ..drc import GridRules
from ..drc.derived import SELF, derive
from ..drc.layer import Layer
from ..geometry.edges import among, edges_of, region_of
from ..geometry.regions import clean_outline, snapped

_BACKWARDS = [2, 3, 0, 1]


@dataclass(frozen=True)
class View:
    """The part of a derived layer that can change.

    Attributes:
        free: Where it can, or None for the drawn layer itself.
        opposed: Whether drawing more there leaves less of it.
    """

    expression: str
    free: db.Region | None = None
    opposed: bool = False

    def of(self, layer: Layer) -> db.Region:
        return layer.merged if self.free is None else clean_outline(layer.derived(self.expression).merged)

    def confined(self, area: db.Region) -> db.Region:
        return area if self.free is None else area & self.free

    def fixed(self, frame: db.Box) -> db.Region:
        return db.Region() if self.free is None else db.Region(frame) - self.free

    def pads(
        self, derived: db.Region, places: db.Region, rules: GridRules, stubborn: bool
    ) -> Iterator[tuple[db.Region, bool]]:
        """What to add to the drawn layer, or take off it, for the derived one to end legally at some places.

        The edges where it meets the fixed ground are another layer's, which the solver cannot move. So each
        gets a pad of the rule's size or, if it borders on much less, loses that. Narrow gaps are opened.

        Args:
            stubborn: Only add to the derived layer, which must come to an end.
        """
        if self.free is None:
            return
        rim = self.free.edges().interacting(places).extended(0, 0, 1, 1, False)
        for material, size in ((True, rules.width), (False, rules.space)):
            part = derived if material else self.free - derived
            for edge in part.edges().inside(rim).interacting(places).each():
                if material or edge.length() < size:
                    spare = 2 if edge.bbox().area() else 0  # a slanted edge is rounded
                    longer = -(-(max(0, size - edge.length() + 1) // 2 + spare) // rules.grid) * rules.grid
                    pad = db.Edges(edge).extended(
                        longer, longer, spare, size + spare, False
                    ) & self.free.sized(spare)
                    adds = stubborn or material == ((part & pad).area() >= 0.4 * pad.area())
                    yield pad, adds != self.opposed

    def carried(self, drawn: db.Region, before: db.Region, after: db.Region, grid: int) -> db.Region:
        """The drawn layer with the derived layer's change. Edges are added up, which rounds no others."""
        if self.free is None:
            return after
        old, new = (
            edges_of(region)[:, _BACKWARDS if self.opposed else slice(4)] for region in (before, after)
        )
        removed, added, own = old[~among(old, new)], new[~among(new, old)], edges_of(drawn)
        if not len(removed) and not len(added):
            return drawn
        # Edges that cancel are left out first, since a merge would round every edge that crosses them.
        edges = np.vstack([own[~among(own, removed)], added, removed[~among(removed, own)][:, _BACKWARDS]])
        return snapped(clean_outline(region_of(edges)), grid, but=drawn)


def views(expression: str, layer: Layer, frame: db.Box) -> list[View]:
    """The views of a derived layer within a frame. Only an exclusive or has two."""
    if expression == SELF:
        return [View(SELF)]
    window = db.Region(frame)
    full, empty = (derive(expression, own, layer.others, layer.nm) for own in (window, db.Region()))
    found = View(expression, (full - empty) & window), View(expression, (empty - full) & window, True)
    return [view for view in found if view.free is not None and not view.free.is_empty()]
