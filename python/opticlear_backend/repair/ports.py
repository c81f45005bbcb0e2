"""The areas that hold ports in place."""

import klayout.db as db
import numpy as np

from ..drc.rule import GridRules
from ..geometry.edges import rings_of
from ..geometry.regions import as_drawn


def port_areas(source: db.Region, pins: db.Region, trouble: db.Region, rules: GridRules) -> db.Region:
    """What must not change, so that every port keeps its position and width.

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
    ends = db.Region([db.Polygon(end.enlarged(1)) for end in _square_ends(source, rules)])
    return (areas + ends.not_interacting(trouble.sized(rules.distance))).merged()


def _square_ends(source: db.Region, rules: GridRules) -> list[db.Box]:
    """Edges on the bounding box that join two flanks at right angles, each at least a rule long."""
    frame, ends = source.bbox(), []
    rim = db.Region(frame) - db.Region(frame.enlarged(-1))
    for ring in rings_of(source.interacting(rim)):
        steps = np.roll(ring, -1, axis=0) - ring
        straight = (steps == 0).any(axis=1) & (np.abs(steps).sum(axis=1) >= rules.distance)
        upright = (steps[:, 0] == 0) & np.isin(ring[:, 0], (frame.left, frame.right))
        level = (steps[:, 1] == 0) & np.isin(ring[:, 1], (frame.bottom, frame.top))
        for k in np.flatnonzero((upright | level) & straight & np.roll(straight, 1) & np.roll(straight, -1)):
            ends.append(db.Box(*ring[k].tolist(), *(ring[k] + steps[k]).tolist()))
    return ends
