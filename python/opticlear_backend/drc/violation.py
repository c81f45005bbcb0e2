"""One broken rule, and where."""

from dataclasses import dataclass

import klayout.db as db

from .rule import Found, Rule


@dataclass(frozen=True)
class Violation:
    """A report in database units.

    Attributes:
        box: Around the edge pair, the island, the hole or the vertex.
        pair: For a rule between edges, the parts of the two that are too close.
    """

    rule: Rule
    box: db.Box
    pair: db.EdgePair | None = None

    @property
    def kind(self) -> str:
        return self.rule.name

    def transformed(self, trans: db.ICplxTrans) -> "Violation":
        pair = self.pair and self.pair.transformed(trans)
        return Violation(self.rule, pair.bbox() if pair else self.box.transformed(trans), pair)


def violations_of(rule: Rule, found: Found) -> list[Violation]:
    """Violations in a fixed order, which KLayout's own is not."""
    if isinstance(found, db.Region):
        return [Violation(rule, box) for box in sorted(polygon.bbox() for polygon in found.each())]
    violations = [Violation(rule, pair.bbox(), db.EdgePair.dup(pair)) for pair in found.each()]
    return sorted(violations, key=lambda each: (each.box.bottom, each.box.left, str(each.pair)))
