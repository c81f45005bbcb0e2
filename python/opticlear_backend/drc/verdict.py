"""KLayout's verdict on a flat layer, at a cost that follows the violations.

KLayout's counts differ between versions, and between a layer as drawn and merged, because they shield, fuse
and cut edges differently. All of them start from close pairs of facing edges or chords, which one fast pass
finds. On a large layer the slow `Region.space_check` then runs only where that pass found something, and
where merging rounds an edge.
"""

from collections.abc import Iterable, Iterator

import klayout.db as db
import numpy as np

from ..geometry.edges import edges_of
from ..io.outline import as_drawn, clean_outline, plain_copy, same_polygons
from ..rules import GridRules
from .seams import seams
from .violation import Kind, Violation, of_pairs, of_polygons

_EUCLIDEAN = db.Metrics.Euclidian

# The space check's work is the number of vertices that it merges.
QUICK_WORK = 100_000  # up to this, it runs on the whole layer
_ENDLESS_WORK = 20_000_000  # past this, it is not run merely to count what is known to be there
_BRIEF_WORK = 2_000_000  # the same for a rough count: about two seconds
_MANY = 100  # close pairs, from which a rough count will do


def close_pairs(merged: db.Region, rules: GridRules) -> tuple[db.EdgePairs, db.EdgePairs]:
    """Every pair that some KLayout check could report: too close through material, and through void."""
    edges = _outline(merged)
    return _close_widths(merged, rules), _close_edges(edges, rules) + _close_chords(edges, rules)


def check_merged(merged: db.Region, rules: GridRules) -> list[Violation]:
    """All that could be wrong with a merged region, in one fast pass. It lists more than `check` counts."""
    width, space = close_pairs(merged, rules)
    return of_pairs(Kind.WIDTH, width) + of_pairs(Kind.SPACE, space) + _small_areas(merged, rules)


def check(
    region: db.Region, rules: GridRules, everywhere: bool = False, rough: bool = False
) -> list[Violation]:
    """KLayout's raw reports on the merged layer or, if there are none, those of any other way to check it.

    The other ways are those of older versions, and the check of the shapes as drawn. So the list is empty
    only if all of them pass.

    Args:
        region: The layer, merged or not.
        rules: The rules. For the grid, see `off_grid`.
        everywhere: Always add the places that only the other ways flag. A caller that goes on to ignore
            some of the reports needs this.
        rough: Where many space reports would be slow to count, list all close pairs, which are some more.
    """
    drawn = plain_copy(region)
    merged = drawn.merged()
    edges = _outline(merged)
    close = _close_edges(edges, rules)
    found = of_pairs(Kind.WIDTH, merged.width_check(rules.width, False, _EUCLIDEAN, rules.angle))
    found += of_pairs(Kind.SPACE, _counted_space(merged, close + _close_chords(edges, rules), rules, rough))
    found += _small_areas(merged, rules)
    if everywhere or not found:
        for kind, pairs in _other_ways(drawn, merged, edges, close, rules):
            known = _indexed(each.box.enlarged(rules.distance // 2) for each in found if each.kind is kind)
            further = [pair for pair in pairs.each() if not _touches(known, pair.bbox())]
            found += of_pairs(kind, db.EdgePairs(further))
    return found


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


def _outline(merged: db.Region) -> db.Edges:
    edges = merged.edges()
    edges.merged_semantics = False
    return edges


def _close_widths(merged: db.Region, rules: GridRules) -> db.EdgePairs:
    return merged.width_check(rules.width, False, _EUCLIDEAN, rules.angle, shielded=False)


def _close_edges(edges: db.Edges, rules: GridRules) -> db.EdgePairs:
    return edges.space_check(rules.space, False, _EUCLIDEAN, rules.angle)


def _close_chords(edges: db.Edges, rules: GridRules) -> db.EdgePairs:
    """The close pairs that appear when runs of nearly collinear edges are fused: see `io.fusing`."""
    fused = _fused(edges)
    chords = fused.not_members_of(edges)
    chords.merged_semantics = False
    return chords.separation_check(fused, rules.space, False, _EUCLIDEAN, rules.angle)


def _fused(edges: db.Edges) -> db.Edges:
    fused = edges.merged()
    fused.merged_semantics = False
    return fused


def _counted_space(merged: db.Region, suspects: db.EdgePairs, rules: GridRules, rough: bool) -> db.EdgePairs:
    """The space reports as KLayout counts them, or the suspects where counting would take too long."""
    if _work_within(QUICK_WORK, merged, rules):
        return _space(merged, rules)
    involved = _around(merged, [pair.bbox() for pair in suspects.each()], rules)
    limit = _BRIEF_WORK if rough and suspects.count() >= _MANY else _ENDLESS_WORK
    return _space(involved, rules) if _work_within(limit, involved, rules) else suspects


def _other_ways(
    drawn: db.Region, merged: db.Region, edges: db.Edges, close: db.EdgePairs, rules: GridRules
) -> Iterator[tuple[Kind, db.EdgePairs]]:
    yield Kind.WIDTH, _close_widths(merged, rules)
    yield Kind.SPACE, close
    if same_polygons(drawn, merged):
        return
    if not as_drawn(drawn).strange_polygon_check().is_empty():
        # The space check lets the reversed lobe of a self-crossing polygon erase the shapes under it, and
        # versions differ in which of the new edges they check.
        erased = db.Region(db.EdgeProcessor().simple_merge_p2p(list(drawn.each()), False, False, 1))
        yield Kind.SPACE, close_pairs(erased, rules)[1]
    # The second merge can round again, and the space check does merge a merged layer again.
    for shapes, outline in ((drawn, merged), (merged, plain_copy(merged).merged())):
        if shapes is drawn and _work_within(QUICK_WORK, drawn, rules):
            yield Kind.SPACE, _space(drawn, rules)
            continue
        # A piece has neighbours even if the whole has none, so chords count wherever they are close.
        places = seams(shapes, outline)
        if places:
            cut = _indexed(place.enlarged(1) for place in places)
            places += [chord.bbox() for chord in _fused(edges).each() if _touches(cut, chord.bbox())]
        if shapes is drawn:
            places += [pair.bbox() for pair in _close_chords(edges, rules).each()]
        # The outer neighbours lack neighbours of their own, so only the reports at the places hold.
        zones = _indexed(place.enlarged(2) for place in places)
        reports = _space(_around(shapes, places, rules), rules)
        yield Kind.SPACE, db.EdgePairs([pair for pair in reports.each() if _touches(zones, pair.bbox())])


def _space(region: db.Region, rules: GridRules) -> db.EdgePairs:
    return region.space_check(rules.space, False, _EUCLIDEAN, rules.angle)


def _around(region: db.Region, places: list[db.Box], rules: GridRules) -> db.Region:
    """The polygons that can have a report at one of `places`, and all that the check merges them with."""
    if not places:
        return db.Region()
    polygons = list(region.each())
    reach = rules.space + 2
    zones = _indexed(place.enlarged(reach) for place in places)
    subjects = _indexed(box.enlarged(reach) for each in polygons if _touches(zones, box := each.bbox()))
    return db.Region([polygon for polygon in polygons if _touches(subjects, polygon.bbox())])


def _work_within(limit: int, region: db.Region, rules: GridRules) -> bool:
    """Whether the space check, which merges each polygon once for each neighbour, stays within `limit`."""
    if region.count() * 4 > limit:
        return False
    sizes = [(polygon.num_points(), polygon.bbox()) for polygon in region.each()]
    index = _indexed(box for _, box in sizes)
    work = 0
    for vertices, box in sizes:
        work += vertices * sum(1 for _ in index.each_touching(box.enlarged(rules.space)))
        if work > limit:
            return False
    return True


def _indexed(boxes: Iterable[db.Box]) -> db.Shapes:
    index = db.Shapes()
    for box in boxes:
        index.insert(box)
    return index


def _touches(index: db.Shapes, box: db.Box) -> bool:
    return any(True for _ in index.each_touching(box))
