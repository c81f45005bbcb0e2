"""Minimum radius: a disc can roll along the inside and the outside of the outline.

The check is of the outline, not of its vertices, so many short edges cannot pass for a curve. It reports
what the disc misses by more than a polygon on the grid must. A waveguide that ends square on the layer's
bounding box is a port, and so is what lies at a pin. Their corners do not count.
"""

from dataclasses import dataclass, field, replace

import klayout.db as db
import numpy as np

from ...geometry.edges import Box, area_of, rings_of, rows_of
from ...geometry.regions import as_drawn, square_ends
from ...limits import PINS
from ..layer import Layer
from ..rule import GridRules, Rule

_PORTS = "ports"  # among the other layers: those of a chip, for the repair of one of its parts
_SMALLER, _FURTHER = 1.0, 2.0  # nm by which the disc may be smaller, and by which it may miss the outline


class Radius(Rule):
    name = "radius"

    def suspects(self, layer: Layer) -> db.Region:
        return self._spots(layer).not_inside(self._ports(layer))

    def plain(self) -> Rule | None:
        """Only the whole layer shows where its ports are."""
        return None

    def context(self, layer: Layer) -> dict[str, db.Region]:
        return {_PORTS: self._ports(layer.derived(self.on))}

    def settled(self, layer: Layer) -> tuple[Rule, db.Region]:
        """Nothing may grow past a port, which would then no longer lie on the bounding box."""
        own, beyond, far = layer.derived(self.on), db.Region(), 20 * int(self.value)
        for end in square_ends(own.merged, int(self.value)) if _PORTS not in layer.others else ():
            outwards = db.Vector(*(int(np.sign(step)) for step in (-end.dy(), end.dx())))
            room = own.merged.bbox().enlarged(abs(outwards.y) * far, abs(outwards.x) * far)
            beyond += db.Region(room.moved(outwards * 3)) - db.Region(room.enlarged(1))
        ports = tuple(map(tuple, rows_of(polygon.bbox() for polygon in self._ports(own).each()).tolist()))
        return _Settled(**self.settings(), ports=ports), beyond

    def hold(self, rules: GridRules) -> GridRules:
        return replace(rules, min_radius=max(rules.min_radius, int(self.value)))

    def _ports(self, layer: Layer) -> db.Region:
        if _PORTS in layer.others:
            return layer.others[_PORTS]
        reach = int(self.value)
        corners = (db.Box(p, p) for end in square_ends(layer.merged, reach) for p in (end.p1, end.p2))
        pins = (pin.bbox() for pin in layer.others.get(PINS, db.Region()).each())
        return db.Region([db.Polygon(box.enlarged(reach)) for box in (*corners, *pins)])

    def _spots(self, layer: Layer) -> db.Region:
        """A box around each piece that the disc misses."""
        import shapely

        step = max(1.0, 1 / layer.nm)
        disc, back = max(self.value - _SMALLER * step, 0.5), self.value + _FURTHER * step
        segments = int(np.clip(2 * np.sqrt(self.value / step), 8, 64))  # each within 0.1 steps of its arc
        polygons = [shapely.Polygon(hull, holes) for hull, *holes in (rings_of([p]) for p in layer.merged)]
        shape = shapely.union_all(shapely.make_valid(np.array(polygons, object), method="structure"))
        opened = shape.buffer(-disc, quad_segs=segments).buffer(back, quad_segs=segments)
        closed = shape.buffer(disc, quad_segs=segments).buffer(-back, quad_segs=segments)
        missed = shapely.get_parts([shape - opened, closed - shape])
        boxes = shapely.bounds(missed[shapely.area(missed) > 0])
        return as_drawn(area_of(np.hstack([np.floor(boxes[:, :2]), np.ceil(boxes[:, 2:])]).astype(np.int64)))


@dataclass(frozen=True)
class _Settled(Radius):
    """The rule once the ports are known, so that any part of the layer can be checked by itself."""

    ports: tuple[Box, ...] = field(default=(), kw_only=True, compare=False, repr=False, metadata={"unit": ""})

    def plain(self) -> Rule | None:
        return Rule.plain(self)

    def settled(self, layer: Layer) -> tuple[Rule, db.Region]:
        return self, db.Region()

    def _ports(self, layer: Layer) -> db.Region:
        return area_of(np.array(self.ports, np.int64).reshape(-1, 4))
