"""Where a layer reaches into the ground that a rule between layers bars, and the walls that keep it out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import klayout.db as db

from ..drc import GridRules
from ..drc.barrier import Barrier
from ..drc.check import check_further
from ..drc.layer import Layer
from ..geometry.edges import area_of
from ..limits import Limits
from .view import View, views


@dataclass(frozen=True)
class Breach:
    """Where a view reaches into a barrier: by so little that it can be cut off, and deeper."""

    view: View
    barrier: Barrier
    shallow: db.Region
    deep: db.Region

    def keep_out(self, rules: GridRules, shelter: bool, spare: int = 0) -> db.Region:
        """A wall along the barrier, one unit inside it, so that an edge right on its border can move off."""
        distance = self.barrier.distance
        wall = self.barrier.within(distance + spare - 1, 1) - self.barrier.within(
            min(0, distance - rules.width)
        )
        return self.view.confined(wall if shelter else wall - self.deep.sized(rules.distance))


def breaches(
    layer: Layer, rules: GridRules, around: db.Region, limits: Limits, spare: int = 0
) -> Iterator[Breach]:
    for rule in rules.further:
        barrier = rule.barrier(layer, around)
        for view in views(rule.on, layer, around.bbox()) if barrier else ():
            assert barrier is not None
            shallow = deep = db.Region()
            if found := check_further(layer, [rule]).get(rule):
                barred = barrier.within(barrier.distance + spare + (rules.grid > 1) * rules.grid, 2)
                own = layer.derived(rule.on).merged
                reported = found.polygons(1) if isinstance(found, db.EdgePairs) else found
                pieces = (barred & own if barrier.material else barred - own).interacting(reported)
                deep = pieces.overlapping(barrier.within(barrier.distance - rules.width + 1))
                # A piece is rounded, or too thin to have an area, so the cut takes some ground around it.
                near = pieces.not_interacting(deep) + reported.not_interacting(deep)
                shallow = view.confined(barred & near.sized(2)) - deep.sized(2)
                shallow = shallow.not_interacting(limits.keep + limits.pins)
                shallow = shallow if limits.within is None else shallow.inside(db.Region(limits.within))
                shallow = shallow if limits.focus is None else shallow.interacting(area_of(limits.focus))
            yield Breach(view, barrier, shallow, deep)


def walls(layer: Layer, rules: GridRules, around: db.Region) -> db.Region:
    """The keep-out that stops a repair within `around` from breaking a rule between layers."""
    reached = breaches(layer, rules, around, Limits())
    return sum((breach.keep_out(rules, True) for breach in reached), db.Region())


def curable(layer: Layer, rules: GridRules, limits: Limits) -> list[db.Box]:
    """The places that break a further rule, less the placement errors."""
    places = []
    for rule, found in check_further(layer, rules.further).items():
        if rule.plain() is None and rule.layers:
            around = found.extents(int(rule.value) + 2 * rules.distance).merged()
            reached = breaches(layer, replace(rules, further=(rule,)), around, limits)
            places += [piece.bbox() for breach in reached for piece in breach.shallow.each()]
        else:
            places += [each.bbox() for each in found.each()]
    return places
