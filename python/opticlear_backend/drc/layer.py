"""A layer in the forms that the checks read. Each is made once, when a rule first asks for it."""

from functools import cached_property

import klayout.db as db

from ..geometry.regions import plain_copy
from .derived import SELF, Layers, derive


class Layer:
    """Shapes in database units of `nm` nanometres, amid `others` that stay as they are."""

    def __init__(
        self, region: db.Region, is_merged: bool = False, others: Layers | None = None, nm: float = 1.0
    ) -> None:
        self.drawn = region if is_merged else plain_copy(region)
        self.others, self.nm = others or {}, nm
        self.memo: dict[object, db.EdgePairs] = {}  # what a rule needs twice
        self._derived: dict[str, Layer] = {}
        if is_merged:
            self.merged = region

    @cached_property
    def merged(self) -> db.Region:
        return self.drawn.merged()

    @cached_property
    def edges(self) -> db.Edges:
        return unmerged(self.merged.edges())

    @cached_property
    def fused(self) -> db.Edges:
        """The edges, with each run of nearly collinear ones replaced by its chord: see `fusing`."""
        return unmerged(self.edges.merged())

    def derived(self, expression: str) -> "Layer":
        if expression == SELF:
            return self
        if expression not in self._derived:
            region = derive(expression, self.drawn, self.others, self.nm)
            self._derived[expression] = Layer(region, others=self.others, nm=self.nm)
        return self._derived[expression]

    def other(self, expression: str) -> db.Region:
        return self.derived(expression).merged


def unmerged(edges: db.Edges) -> db.Edges:
    edges.merged_semantics = False
    return edges
