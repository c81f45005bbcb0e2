"""Minimum radius: a disc can roll along the inside and the outside of the outline.

The check is of the outline, not of its vertices, so many short edges cannot pass for a curve. It reports
what the disc misses by more than a polygon on the grid must. A waveguide that ends square on the layer's
bounding box is a port, and its corners do not count.
"""

from dataclasses import replace

import klayout.db as db
import numpy as np

from ...geometry.edges import area_of, rings_of
from ...geometry.ports import square_ends
from ..layer import Layer
from ..rule import GridRules, Rule

_SMALLER, _FURTHER = 1.0, 2.0  # nm by which the disc may be smaller, and by which it may miss the outline


class Radius(Rule):
    name = "radius"

    def suspects(self, layer: Layer) -> db.Region:
        import shapely

        if layer.merged.is_empty():
            return db.Region()
        step = max(1.0, 1 / layer.nm)
        disc = max(self.value - _SMALLER * step, 0.5)
        polygons = [shapely.Polygon(hull, holes) for hull, *holes in (rings_of([p]) for p in layer.merged)]
        shape = shapely.union_all(shapely.make_valid(polygons, method="structure"))
        segments = int(np.clip(2.5 * np.sqrt(self.value / step), 8, 64))  # each within 0.05 steps of its arc
        back = self.value + _FURTHER * step
        opened = shape.buffer(-disc, segments).buffer(back, segments)
        closed = shape.buffer(disc, segments).buffer(-back, segments)
        missed = shapely.get_parts([shape - opened, closed - shape])
        boxes = shapely.bounds(missed[~shapely.is_empty(missed)])
        spots = area_of(np.hstack([np.floor(boxes[:, :2]), np.ceil(boxes[:, 2:])]).astype(np.int64))
        spots.merged_semantics = False
        corners = [
            db.Box(p, p) for end in square_ends(layer.merged, int(self.value)) for p in (end.p1, end.p2)
        ]
        return spots.not_inside(db.Region([db.Polygon(box.enlarged(int(self.value))) for box in corners]))

    def hold(self, rules: GridRules) -> GridRules:
        return replace(rules, min_radius=int(self.value))
