"""The further rules, as far as the steering can hold them move by move. The design's check does the rest."""

from dataclasses import replace

import klayout.db as db

from ...drc import GridRules
from ...drc.derived import SELF
from ...drc.layer import Layer
from ...limits import Limits
from ...repair.breaches import walls

_HELD = ("width", "space", "width_angle", "space_angle", "min_area", "min_hole_area")


def strictest(rules: GridRules) -> GridRules:
    """With the plain rule that implies each further one. Where it is broken already, no vertex moves."""
    for rule in rules.further:
        if rule.on == SELF and not rule.near and (plain := rule.plain()):
            held = plain.hold(rules)
            rules = replace(rules, **{name: max(getattr(rules, name), getattr(held, name)) for name in _HELD})
    return rules


def barred(legal: db.Region, rules: GridRules, limits: Limits, frame: db.Box) -> db.Region:
    """The walls between layers, the places that have a rule of their own, and the ground beyond ports."""
    layer = Layer(legal, True, limits.context, rules.nm)
    area = walls(layer, rules, db.Region(frame))
    for rule in rules.further:
        area = area + rule.settled(layer)[1]
        if rule.near and rule.plain():
            area += layer.other(rule.near).sized(int(rule.value) if rule.unit == "nm" else 0)
    return area
