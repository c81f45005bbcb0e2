"""A layer in the forms that the checks read. Each is made once, when a rule first asks for it."""

from functools import cached_property

import klayout.db as db

from ..geometry.regions import plain_copy


class Layer:
    def __init__(self, region: db.Region, is_merged: bool = False) -> None:
        self.drawn = region if is_merged else plain_copy(region)
        self.merged = region if is_merged else self.drawn.merged()
        self.memo: dict[object, db.EdgePairs] = {}  # what a rule needs twice

    @cached_property
    def edges(self) -> db.Edges:
        return unmerged(self.merged.edges())

    @cached_property
    def fused(self) -> db.Edges:
        """The edges, with each run of nearly collinear ones replaced by its chord: see `fusing`."""
        return unmerged(self.edges.merged())


def unmerged(edges: db.Edges) -> db.Edges:
    edges.merged_semantics = False
    return edges
