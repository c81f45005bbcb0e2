"""Shapes that lie wholly inside others. Solvers and CAD programs export holes that way."""

from collections import defaultdict
from collections.abc import Callable, Iterable

import klayout.db as db
import numpy as np

from .edges import rings_of, rows_of
from .regions import has_area
from .spatial import pair_chunks

Enclosers = dict[db.Polygon, set[db.Polygon]]


def enclosers(shapes: Callable[[], Iterable[db.Shape]]) -> Enclosers:
    """For each polygon that lies inside others without touching their outlines, which those are.

    `shapes` is gone through twice, so that only polygons whose boxes are nested need to be copied.
    """
    boxes = rows_of(shape.bbox() for shape in shapes())
    within = defaultdict(list)
    for first, second in pair_chunks(boxes):
        for inner, outer in ((first, second), (second, first)):
            fits = (boxes[inner, :2] > boxes[outer, :2]) & (boxes[inner, 2:] < boxes[outer, 2:])
            for one, other in np.column_stack([inner, outer])[fits.all(axis=1)].tolist():
                within[other].append(one)
    if not within:
        return {}
    wanted = set(within).union(*within.values())
    polygons = {index: shape.polygon for index, shape in enumerate(shapes()) if index in wanted}
    found = defaultdict(set)
    for index, indices in within.items():
        for polygon in _inside(polygons[index], list(filter(has_area, map(polygons.__getitem__, indices)))):
            found[polygon].add(polygons[index])
    return dict(found)


def _inside(outer: db.Polygon, others: list[db.Polygon]) -> list[db.Polygon]:
    if not has_area(outer) or not any(outer.inside(each.point_hull(0)) for each in others):
        return []
    import shapely

    area, *parts = (
        shapely.Polygon(hull, holes) for hull, *holes in (rings_of([p]) for p in (outer, *others))
    )
    shapely.prepare(area)
    return [each for each, fits in zip(others, shapely.contains_properly(area, parts), strict=True) if fits]


def holes_among(around: Enclosers) -> set[db.Polygon]:
    """The polygons inside an odd number of others. The rest are islands in those holes."""
    return {polygon for polygon, outers in around.items() if len(outers) % 2}


def with_holes(around: Enclosers) -> dict[db.Polygon, db.Region]:
    """What to draw in place of some polygons, so that the holes are open."""
    holes = holes_among(around)
    cut: dict[db.Polygon, db.Region] = defaultdict(db.Region)
    for hole in holes:
        for outer in around[hole] - holes:
            cut[outer].insert(hole)
    pierced = {outer: db.Region(outer) - area for outer, area in cut.items()}
    return pierced | {hole: db.Region() for hole in holes}
