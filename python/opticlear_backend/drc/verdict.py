"""KLayout's verdict on a flat layer, at a cost that follows the violations.

KLayout's counts differ between versions, and between a layer as drawn and merged, because they shield, join
and cut edge pairs differently. All of them start from the same close pairs of facing edges, which one fast
pass finds. The slow `Region.space_check` then runs only where that pass found something, to give the count
that a user would see, and where merging rounds an edge.
"""

from collections.abc import Iterable

import klayout.db as db
import numpy as np

from ..geometry.edges import edges_of
from ..io.outline import clean_outline, plain_copy
from ..rules import GridRules
from .seams import seams
from .violation import Kind, Violation, of_pairs, of_polygons

_EUCLIDEAN = db.Metrics.Euclidian
_MAX_REMERGED_VERTICES = 20_000_000
_LARGE_POLYGON = 500  # vertices


def close_pairs(merged: db.Region, rules: GridRules) -> tuple[db.EdgePairs, db.EdgePairs]:
    """Every pair of facing edges that is too close through material, and through void, shielded or not."""
    width = merged.width_check(rules.width, False, _EUCLIDEAN, rules.angle, None, None, False)
    edges = merged.edges()
    edges.merged_semantics = False
    return width, edges.space_check(rules.space, False, _EUCLIDEAN, rules.angle)


def check_merged(merged: db.Region, rules: GridRules) -> list[Violation]:
    """All that is wrong with a merged region, in one fast pass. It lists more pairs than `check` counts."""
    width, space = close_pairs(merged, rules)
    return of_pairs(Kind.WIDTH, width) + of_pairs(Kind.SPACE, space) + _small_areas(merged, rules)


def check(region: db.Region, rules: GridRules, as_drawn: bool = True) -> list[Violation]:
    """KLayout's raw reports on the merged layer, and on each further place that it would flag in some way.

    Args:
        region: The layer, merged or not.
        rules: The rules. For the grid, see `off_grid`.
        as_drawn: Also look for what KLayout reports only on unmerged shapes. Calling a layer clean needs this.
    """
    drawn = plain_copy(region)
    merged = drawn.merged()
    close_width, close_space = close_pairs(merged, rules)
    width: list[Violation] = []
    space: list[Violation] = []
    if not close_width.is_empty():
        width = of_pairs(Kind.WIDTH, merged.width_check(rules.width, False, _EUCLIDEAN, rules.angle))
        width += _further(width, close_width, Kind.WIDTH, rules)
    if not close_space.is_empty():
        space = of_pairs(Kind.SPACE, _counted_space(merged, close_space, rules))
        space += _further(space, close_space, Kind.SPACE, rules)
    if as_drawn and (rounded := seams(drawn, merged)):
        space += _further(space, _space_near(drawn, rounded, rules), Kind.SPACE, rules)
        if unsettled := seams(merged, plain_copy(merged).merged()):
            space += _further(space, _space_near(merged, unsettled, rules), Kind.SPACE, rules)
    return width + space + _small_areas(merged, rules)


def off_grid(result: db.Region, source: db.Region, rules: GridRules) -> list[Violation]:
    """The vertices of `result` that are off the manufacturing grid and are not the source's own."""
    if rules.grid == 1:
        return []
    stray = _off_grid_vertices(plain_copy(result).merged(), rules.grid)
    if stray:
        stray -= _off_grid_vertices(source, rules.grid) | _off_grid_vertices(
            clean_outline(source), rules.grid
        )
    return [Violation(Kind.GRID, db.Box(x, y, x, y)) for x, y in sorted(stray)]


def _off_grid_vertices(region: db.Region, grid: int) -> set[tuple[int, int]]:
    points = edges_of(region)[:, :2]
    return {(x, y) for x, y in points[np.any(points % grid, axis=1)].tolist()}


def _small_areas(merged: db.Region, rules: GridRules) -> list[Violation]:
    found = []
    if rules.min_area:
        found += of_polygons(Kind.AREA, merged.with_area(0, rules.min_area, False))
    if rules.min_hole_area:
        holes = merged.holes()
        holes.merged_semantics = False  # or a hole in an island would vanish in the hole around that island
        found += of_polygons(Kind.HOLE_AREA, holes.with_area(0, rules.min_hole_area, False))
    return found


def _further(known: list[Violation], pairs: db.EdgePairs, kind: Kind, rules: GridRules) -> list[Violation]:
    """Those of `pairs` that show a place which `known` does not."""
    index = _indexed(violation.box.enlarged(rules.distance // 2) for violation in known)
    return of_pairs(kind, db.EdgePairs([pair for pair in pairs.each() if not _touches(index, pair.bbox())]))


def _counted_space(merged: db.Region, close: db.EdgePairs, rules: GridRules) -> db.EdgePairs:
    """The space reports as KLayout counts them, or the close pairs where counting would take minutes."""
    involved = _touching(merged, (pair.bbox() for pair in close.each()))
    if _remerged_vertices(involved, rules.space) > _MAX_REMERGED_VERTICES:
        return close
    return db.Region(involved).space_check(rules.space, False, _EUCLIDEAN, rules.angle)


def _space_near(region: db.Region, places: list[db.Box], rules: GridRules) -> db.EdgePairs:
    """The reports that `region.space_check` gives around `places`."""
    reach = rules.space + 2
    subjects = _touching(region, (place.enlarged(2 * reach) for place in places))
    neighbourhood = _touching(region, (subject.bbox().enlarged(reach) for subject in subjects))
    reports = db.Region(neighbourhood).space_check(rules.space, False, _EUCLIDEAN, rules.angle)
    # The outer neighbours lack neighbours of their own, so only the reports near the places hold.
    zones = _indexed(place.enlarged(2) for place in places)
    return db.EdgePairs([pair for pair in reports.each() if _touches(zones, pair.bbox())])


def _touching(region: db.Region, boxes: Iterable[db.Box]) -> list[db.Polygon]:
    """The polygons whose bounding box touches one of `boxes`."""
    index = _indexed(boxes)
    return [polygon for polygon in region.each() if _touches(index, polygon.bbox())]


def _touches(index: db.Shapes, box: db.Box) -> bool:
    return any(True for _ in index.each_touching(box))


def _remerged_vertices(polygons: list[db.Polygon], distance: int) -> int:
    """The space check's work: it merges each polygon once for each neighbour. Stops counting at the limit."""
    index = _indexed(polygon.bbox() for polygon in polygons)
    total = 0
    for polygon in polygons:
        if polygon.num_points() > _LARGE_POLYGON and total <= _MAX_REMERGED_VERTICES:
            total += polygon.num_points() * sum(
                1 for _ in index.each_touching(polygon.bbox().enlarged(distance))
            )
    return total


def _indexed(boxes: Iterable[db.Box]) -> db.Shapes:
    index = db.Shapes()
    for box in boxes:
        index.insert(box)
    return index
