"""The areas that hold ports in place."""

import klayout.db as db

from ..drc.rule import GridRules
from ..geometry.edges import Boxes, area_of, rows_of
from ..geometry.regions import as_drawn, square_ends
from ..geometry.spatial import enlarged, touched


def trouble_at(area: db.Region, markers: Boxes, distance: int = 0) -> db.Region:
    """The ground within `distance` of those markers that come so near the area's polygons' boxes."""
    boxes = enlarged(markers, distance + 1)
    return as_drawn(area_of(boxes[touched(boxes, rows_of(polygon.bbox() for polygon in area.each()))]))


def port_areas(
    source: db.Region, pins: db.Region, markers: Boxes, rules: GridRules
) -> tuple[db.Region, db.Region]:
    """What must not change, so that every port keeps its position and width: at pins, and at bare ends.

    A pin is kept whole. If it touches one of the `markers`, only the middles of its sides are:
    two of them lie on the waveguide's flanks, which fixes the port and leaves room to repair what is between
    them. A waveguide that ends square on the layer's bounding box is a port too, unless it is near one.
    """
    pins = as_drawn(pins)
    trouble = trouble_at(pins, markers)
    areas = pins.not_interacting(trouble)
    for pin in pins.interacting(trouble).each():
        for side in pin.each_edge():
            middle = side.bbox().center()
            areas.insert(db.Box(middle, middle).enlarged(1))
    ends = db.Region([db.Polygon(end.bbox().enlarged(1)) for end in square_ends(source, rules.distance)])
    return areas, ends.not_interacting(trouble_at(ends, markers, rules.distance))
