"""Minimum space: the distance between facing edges, through void.

KLayout's counts differ between versions, and between a layer as drawn and merged, because they shield, fuse
and cut edges differently. All of them start from close pairs of facing edges or chords, which one fast pass
finds. On a large layer the slow `Region.space_check` then runs only where that pass found something, and
where merging rounds an edge.
"""

from collections.abc import Iterator
from dataclasses import replace

import klayout.db as db

from ...geometry.regions import Index, as_drawn, plain_copy, same_polygons
from ..layer import Layer, unmerged
from ..rule import GridRules, Rule
from ..seams import seams
from .pairs import EdgeRule

# The space check's work is the number of vertices that it merges.
QUICK_WORK = 100_000  # up to this, it runs on the whole layer
_ENDLESS_WORK = 20_000_000  # past this, it is not run merely to count what is known to be there
_BRIEF_WORK = 2_000_000  # the same for a rough count: about two seconds
_MANY = 100  # close pairs, from which a rough count will do


class Space(EdgeRule):
    name, certain = "space", False

    def suspects(self, layer: Layer) -> db.EdgePairs:
        return self.large(self._close_edges(layer) + self._close_chords(layer))

    def reports(self, layer: Layer, rough: bool) -> db.EdgePairs:
        """The reports as KLayout counts them, or the suspects where counting would take too long."""
        if self._work_within(QUICK_WORK, layer.merged):
            return self.large(layer.merged.space_check(*self.arguments))
        suspects = self.suspects(layer)
        involved = self._around(layer.merged, [pair.bbox() for pair in suspects.each()])
        limit = _BRIEF_WORK if rough and suspects.count() >= _MANY else _ENDLESS_WORK
        return (
            self.large(involved.space_check(*self.arguments))
            if self._work_within(limit, involved)
            else suspects
        )

    def other_reports(self, layer: Layer) -> Iterator[db.EdgePairs]:
        drawn, merged = layer.drawn, layer.merged
        yield self._close_edges(layer)
        if same_polygons(drawn, merged):
            return
        if not as_drawn(drawn).strange_polygon_check().is_empty():
            # The space check lets the reversed lobe of a self-crossing polygon erase the shapes under it, and
            # versions differ in which of the new edges they check.
            erased = db.Region(db.EdgeProcessor().simple_merge_p2p(list(drawn.each()), False, False, 1))
            yield self.suspects(Layer(erased, is_merged=True))
        # The second merge can round again, and the space check does merge a merged layer again.
        for shapes, outline in ((drawn, merged), (merged, plain_copy(merged).merged())):
            if shapes is drawn and self._work_within(QUICK_WORK, drawn):
                yield drawn.space_check(*self.arguments)
                continue
            # A piece has neighbours even if the whole has none, so chords count wherever they are close.
            places = seams(shapes, outline)
            if places:
                cut = Index(places, 1)
                places += [chord.bbox() for chord in layer.fused.each() if cut.touches(chord.bbox())]
            if shapes is drawn:
                places += [pair.bbox() for pair in self._close_chords(layer).each()]
            # The outer neighbours lack neighbours of their own, so only the reports at the places hold.
            zones, reports = Index(places, 2), self._around(shapes, places).space_check(*self.arguments)
            yield db.EdgePairs([pair for pair in reports.each() if zones.touches(pair.bbox())])

    def plain(self) -> Rule:
        return Space(self.value, angle=self.angle)

    def hold(self, rules: GridRules) -> GridRules:
        return replace(rules, space=int(self.value), space_angle=self.angle)

    def _close_edges(self, layer: Layer) -> db.EdgePairs:
        if self not in layer.memo:
            layer.memo[self] = layer.edges.space_check(*self.arguments)
        return layer.memo[self]

    def _close_chords(self, layer: Layer) -> db.EdgePairs:
        if (key := (self, "chords")) not in layer.memo:
            chords = unmerged(layer.fused.not_members_of(layer.edges))
            layer.memo[key] = chords.separation_check(layer.fused, *self.arguments)
        return layer.memo[key]

    def _around(self, region: db.Region, places: list[db.Box]) -> db.Region:
        """The polygons that can have a report at one of `places`, and all that the check merges them with."""
        polygons, reach = list(region.each()) if places else [], int(self.value) + 2
        zones = Index(places, reach)
        subjects = Index((box for each in polygons if zones.touches(box := each.bbox())), reach)
        return db.Region([polygon for polygon in polygons if subjects.touches(polygon.bbox())])

    def _work_within(self, limit: int, region: db.Region) -> bool:
        """Whether the check, which merges each polygon once for each neighbour, stays within `limit`."""
        if region.count() * 4 > limit:
            return False
        sizes = [(polygon.num_points(), polygon.bbox()) for polygon in region.each()]
        index, work = Index(box for _, box in sizes), 0
        for vertices, box in sizes:
            work += vertices * sum(1 for _ in index.each_touching(box.enlarged(int(self.value))))
            if work > limit:
                return False
        return True
