"""The areas that hold ports in place."""

import klayout.db as db

from ..drc.rule import GridRules
from ..geometry.regions import as_drawn, square_ends


def port_areas(
    source: db.Region, pins: db.Region, trouble: db.Region, rules: GridRules
) -> tuple[db.Region, db.Region]:
    """What must not change, so that every port keeps its position and width: at pins, and at bare ends.

    A pin is kept whole. If it touches the `trouble` around a violation, only the middles of its sides are:
    two of them lie on the waveguide's flanks, which fixes the port and leaves room to repair what is between
    them. A waveguide that ends square on the layer's bounding box is a port too, unless it is near trouble.
    """
    pins = as_drawn(pins)
    areas = pins.not_interacting(trouble)
    for pin in pins.interacting(trouble).each():
        for side in pin.each_edge():
            middle = side.bbox().center()
            areas.insert(db.Box(middle, middle).enlarged(1))
    ends = db.Region([db.Polygon(end.bbox().enlarged(1)) for end in square_ends(source, rules.distance)])
    return areas, ends.not_interacting(trouble.sized(rules.distance))
