"""Probe what the code assumes about KLayout. This runs in the application and with the module alike."""

import json
import os

import pya


def polygon(*points):
    return pya.Polygon([pya.Point(x, y) for x, y in points])


def boxes(*corners):
    return pya.Region([pya.Polygon(pya.Box(*each)) for each in corners])


def width(region, distance=70, angle=80):
    return region.width_check(distance, False, pya.Region.Euclidian, angle).count()


def space(region, shielded=True):
    return region.space_check(70, False, pya.Region.Euclidian, 80, None, None, shielded).count()


def flattened(layout, cell):
    region = pya.Region()
    region.insert(cell.begin_shapes_rec(layout.layer(1, 0)))
    return region


def rewritten(shape, **settings):
    """The shapes, and the date, that come back from a GDS file."""
    layout, options, again = pya.Layout(), pya.SaveLayoutOptions(), pya.Layout()
    layout.create_cell("TOP").shapes(layout.layer(1, 0)).insert(shape)
    for name, value in settings.items():
        setattr(options, name, value)
    layout.write("probe.gds", options)
    again.read("probe.gds")
    with open("probe.gds", "rb") as file:
        return flattened(again, again.top_cell()), file.read(34)[10:]


def fused(*points):
    edges = [pya.Edge(*a, *b) for a, b in zip(points, points[1:], strict=False)]
    return pya.Edges(edges).merged().count() == 1


def facts():
    def wedge(rise):  # its other corners are 90° or more
        return pya.Region(polygon((0, 0), (1000, rise), (9000, rise), (9000, 0)))

    row = boxes((0, 0, 100, 500), (120, -100, 130, 600), (150, 0, 250, 500))
    outline = row.edges()
    outline.merged_semantics = False
    bow_tie = pya.Region(polygon((0, 0), (0, 200), (200, 0), (200, 200)))
    touching = boxes((0, 0, 200, 200), (200, 200, 400, 400))
    holed = polygon((0, 0), (333, 1000), (2000, 1000), (2000, 0))
    holed.insert_hole(pya.Box(700, 400, 900, 700))
    disc = pya.Polygon.ellipse(pya.Box(0, 0, 10**8, 10**8), 8190)
    return {
        "79.99° is checked and 80.01° is not": [width(wedge(5666)), width(wedge(5677))],
        "a right angle is not checked at a limit of 90°": width(boxes((0, 0, 500, 500)), angle=90),
        "the distance itself is legal": [width(boxes((0, 0, size, 500))) for size in (69, 70)],
        "corners are measured in a straight line": [
            space(boxes((0, 0, 200, 200), (200 + step, 200 + step, 500, 500))) > 0 for step in (49, 50)
        ],
        "shielding hides the pair across a shape": [space(row), space(row, shielded=False)],
        "edges are checked without shielding": outline.space_check(
            70, False, pya.Region.Euclidian, 80
        ).count(),
        "checks merge first": width(boxes((0, 0, 40, 500), (40, 0, 80, 500))),
        "touching corners are one polygon, and are reported": [
            touching.merged().count(),
            width(touching) > 0,
        ],
        "both lobes of a bow tie are material": bow_tie.merged().area(),
        "edges fuse below a cross product of their length": [
            fused((0, 0), (100, 50), (200, 101)),
            fused((0, 0), (100, 50), (200, 102)),
            fused((0, 0), (100, 0), (200, 1)),
        ],
        "the writer's cut to a hole bends the outline": rewritten(holed)[0].merged().area() != holed.area(),
        "8190 vertices fit in a record": rewritten(disc, gds2_max_vertex_count=8190)[0].count(),
        "the writer cuts at fewer by default": rewritten(disc)[0].count() > 1,
        "dates can be left out": not any(rewritten(holed, gds2_write_timestamps=False)[1]),
    }


def counts(path):
    """For each top cell of a file, KLayout's count as drawn and merged."""
    layout = pya.Layout()
    layout.read(path)
    regions = {cell.name: flattened(layout, cell) for cell in layout.top_cells()}
    return {
        name: [width(form) + space(form) for form in (each, each.merged())] for name, each in regions.items()
    }


if __name__ == "__main__":
    files = {name: counts(name) for name in os.listdir() if name.startswith("cases")}
    with open("found.json", "w") as output:
        json.dump({"facts": facts(), **files}, output)
