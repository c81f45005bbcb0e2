"""Small hierarchical layouts, and ways to judge them that share no code with the product."""

import klayout.db as db
from layouts import raw_violations
from opticlear_backend import chip
from opticlear_backend.limits import Limits
from opticlear_backend.options import Options
from opticlear_backend.rules import Rules

RULES = Rules(70, 70).on_grid(0.001)


class Chip:
    """A layout with a source layer and an output layer."""

    def __init__(self):
        self.layout = db.Layout()
        self.source, self.output = self.layout.layer(1, 0), self.layout.layer(1, 100)
        self.top = self.cell("TOP")

    def cell(self, name, *shapes):
        """A new cell. A shape is a polygon, a region, or the four sides of a box."""
        cell = self.layout.create_cell(name)
        self.draw(cell, *shapes)
        return cell

    def draw(self, cell, *shapes):
        for shape in shapes:
            cell.shapes(self.source).insert(db.Box(*shape) if isinstance(shape, tuple) else shape)

    def place(self, cell, x=0, y=0, angle=0, mirror=False, mag=1, grid=None, into=None):
        """`grid` is the pitch and the count along x, then along y."""
        steps = (db.Vector(grid[0], 0), db.Vector(0, grid[2]), grid[1], grid[3]) if grid else ()
        trans = db.ICplxTrans(mag, angle, mirror, x, y)
        return (into or self.top).insert(db.CellInstArray(cell.cell_index(), trans, *steps))

    def flat(self, layer):
        region = db.Region()
        region.insert(self.top.begin_shapes_rec(layer))
        return region

    def legalize(self, rules=RULES, options=None, limits=None, replace=False, **more):
        """Legalize, and hold the reported figures to those of the flattened layers."""
        before = self.flat(self.source)
        if replace:
            self.output = self.source
        options, limits = options or Options(jobs=1), limits or Limits()
        outcome = chip.legalize_cell(self.top, self.source, self.output, rules, options, limits, **more)
        self.result = self.flat(self.output)
        self.changed = before.merged() ^ self.result.merged()
        assert not self.result.is_empty()
        assert (self.flat(self.source) ^ (self.result if replace else before)).is_empty()
        assert abs(outcome.difference.changed_area - self.changed.area()) <= 0.02 * self.changed.area() + 2
        return outcome

    @property
    def violations(self):
        return raw_violations(self.result)

    def names(self):
        return sorted(cell.name for cell in self.layout.each_cell())

    def stored(self):
        """How many shapes the output layer holds in each cell that has any."""
        counts = {cell.name: cell.shapes(self.output).size() for cell in self.layout.each_cell()}
        return {name: count for name, count in counts.items() if count}


def shapes_of(region):
    """The distinct polygons, wherever they lie."""
    return {str(p.moved(-p.bbox().left, -p.bbox().bottom)) for p in region.merged().each()}


def boxes(*sides):
    return db.Region([db.Polygon(db.Box(*each)) for each in sides]).merged()
