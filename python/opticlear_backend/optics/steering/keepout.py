"""What the rules that the steering's own test does not know ask it to keep clear of."""

import klayout.db as db

from ...drc import GridRules
from ...drc.layer import Layer
from ...limits import Limits
from ...repair.further import walls


def barred(legal: db.Region, rules: GridRules, limits: Limits, frame: db.Box) -> db.Region:
    """The walls of the rules between layers, and the ground beyond the ports of a minimum radius."""
    layer = Layer(legal, True, limits.context, rules.nm)
    return sum((rule.settled(layer)[1] for rule in rules.further), walls(layer, rules, db.Region(frame)))
