"""The markers of a foundry's deck: read them, and revalidate those for width and space."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice
from pathlib import Path

import klayout.db as db
import klayout.rdb as rdb

from ...geometry.regions import plain_copy
from ..kinds import Space, Width
from ..layer import Layer
from ..revalidation import end_distances, revalidate
from ..rule import GridRules
from ..violation import Violation

Shape = db.DEdgePair | db.DPolygon | db.DEdge | db.DBox

_MOST_PLACES = 500_000


@dataclass(frozen=True)
class Marker:
    """One report, in µm in the top cell.

    Attributes:
        box: Empty if the report has no shape.
        repeats: The deck put it in a cell below the top. It stands for all placements, and is shown at one.
        origin: For one that repeats, that cell's name and the placement at which it is shown.
    """

    box: db.DBox
    shape: Shape | None
    discarded: bool = False
    repeats: bool = False
    origin: tuple[str, db.DCplxTrans] | None = None


@dataclass(frozen=True)
class Category:
    name: str
    description: str
    markers: list[Marker]

    @property
    def raw(self) -> int:
        return len(self.markers)

    @property
    def discarded(self) -> int:
        return sum(marker.discarded for marker in self.markers)

    @property
    def true(self) -> int:
        return self.raw - self.discarded

    def within(self, box: db.DBox) -> "Category":
        """Without the markers that are known to lie outside `box`."""
        kept = [each for each in self.markers if each.repeats or each.box.empty() or each.box.touches(box)]
        return replace(self, markers=kept)

    def places(self, cell: db.Cell) -> list[db.Polygon]:
        """The markers as polygons in the deck's top cell, in database units and at every placement."""
        places: list[db.Polygon] = []
        to_dbu = db.VCplxTrans(1 / cell.layout().dbu)
        placements = cache(partial(_placements, cell))
        for marker in self.markers:
            if marker.shape is None:
                continue
            name, shown = marker.origin or ("", db.DCplxTrans())
            for placement in (placements(name) if name else []) or [shown]:
                if len(places) < _MOST_PLACES:
                    places.append(_polygon(marker.shape.transformed(to_dbu * placement * shown.inverted())))
        return places


def _placements(top: db.Cell, name: str) -> list[db.DCplxTrans]:
    # For a cell that differs between its placements, the deck makes variants with a suffix.
    layout = top.layout()
    cell = layout.cell(name) or layout.cell(re.sub(r"(\$VAR\d+|\$\d+|:.*)$", "", name))
    if cell is None:
        return []
    instances = top.begin_instances_rec()
    instances.targets = [cell.cell_index()]
    return [each.dtrans() * each.inst_dtrans() for each in islice(instances.each(), _MOST_PLACES)]


def _polygon(shape: object) -> db.Polygon:
    if isinstance(shape, db.Edge):
        shape = db.EdgePair(shape, shape.swapped_points())
    if isinstance(shape, db.EdgePair):
        return shape.normalized().polygon(1)
    assert isinstance(shape, db.Polygon | db.Box)
    return shape if isinstance(shape, db.Polygon) and shape.area() else db.Polygon(shape.bbox().enlarged(1))


def read_reports(paths: Iterable[Path]) -> list[Category]:
    """The categories in .lyrdb files, empty ones too. Those of the same name are joined."""
    categories: dict[str, Category] = {}
    for path in paths:
        report = rdb.ReportDatabase("")
        report.load(str(path))
        places = {cell.rdb_id(): (cell.name(), _placement(report, cell)) for cell in report.each_cell()}
        for name, category in _named(report.each_category(), ""):
            markers = categories.setdefault(name, Category(name, category.description, [])).markers
            for item in report.each_item_per_category(category.rdb_id()):
                markers.append(_marker(item, *places.get(item.cell_id(), ("", None))))
    for each in categories.values():
        each.markers.sort(key=lambda marker: (marker.box.bottom, marker.box.left, str(marker.shape)))
    return list(categories.values())


def _named(categories: Iterable[rdb.RdbCategory], prefix: str) -> Iterator[tuple[str, rdb.RdbCategory]]:
    for category in categories:
        yield prefix + category.name(), category
        yield from _named(category.each_sub_category(), f"{prefix}{category.name()}.")


def _placement(report: rdb.ReportDatabase, cell: rdb.RdbCell) -> db.DCplxTrans | None:
    """From a cell to the top, or None for the top itself."""
    for reference in cell.each_reference():
        above = _placement(report, report.cell_by_id(reference.parent_cell_id))
        return (above or db.DCplxTrans()) * reference.trans
    return None


def _marker(item: rdb.RdbItem, cell: str, placement: db.DCplxTrans | None) -> Marker:
    shape = next(filter(None, map(_shape, item.each_value())), None)
    if shape is None:
        return Marker(db.DBox(), None)
    if placement is None:
        return Marker(shape.bbox(), shape)
    shape = shape.transformed(placement)
    return Marker(shape.bbox(), shape, repeats=True, origin=(cell, placement.dup()))


def _shape(value: rdb.RdbItemValue) -> Shape | None:
    if value.is_edge_pair():
        return value.edge_pair()
    if value.is_edge():
        return value.edge()
    if value.is_polygon():
        return value.polygon()
    if value.is_path():
        return value.path().polygon()
    if value.is_text():
        return value.text().bbox()
    return value.box() if value.is_box() else None


def revalidated(category: Category, cell: db.Cell, layer: int, rules: GridRules) -> Category:
    """The category with its false reports marked, if it is a width or space check of `layer`.

    A report does not say which rule made it, and the deck's numbers may not be ours. So a category is
    revalidated only with a rule that gives most of the same edge pairs here. Otherwise all of it stands.
    """
    shapes = [marker.shape for marker in category.markers]
    pairs = [shape.to_itype(cell.layout().dbu) for shape in shapes if isinstance(shape, db.DEdgePair)]
    if not pairs or len(pairs) < len(shapes) or category.discarded:
        return category
    distances = _distances(pairs, rules)
    if not distances:
        return category
    around = db.EdgePairs(pairs).bbox().enlarged(2 * max(distances))
    drawn = plain_copy(db.Region(cell.begin_shapes_rec_touching(layer, around)))
    merged = Layer(drawn)
    for distance in distances:
        for rule in (
            Width(distance, angle=rules.width_angle or 90),
            Space(distance, angle=rules.space_angle or 90),
        ):
            known = {_ends(pair) for pair in rule.suspects(merged).each()}
            if 2 * sum(_ends(pair) in known for pair in pairs) > len(pairs):
                reports = [Violation(rule, pair.bbox(), pair) for pair in pairs]
                false = set(map(id, revalidate(reports, drawn)[1]))
                marked = zip(category.markers, reports, strict=True)
                return replace(category, markers=[replace(m, discarded=id(r) in false) for m, r in marked])
    return category


def _distances(pairs: list[db.EdgePair], rules: GridRules) -> list[int]:
    """The distances that the deck may have checked, the strictest first."""
    spans = [end_distances(pair) for pair in pairs]
    least = round(max(min(span) for span in spans))  # the deck reported edges this far apart
    # Where a marker stops short of its edge's end, it is the rule's distance from the other edge.
    ends = Counter(round(distance) for span in spans for distance in span if round(distance) >= least)
    candidates = {rules.width, rules.space, *(distance for distance, _ in ends.most_common(1))}
    return sorted((each for each in candidates if max(least, 1) <= each <= 2 * rules.distance), reverse=True)


def _ends(pair: db.EdgePair) -> frozenset[tuple[int, int]]:
    return frozenset((point.x, point.y) for edge in (pair.first, pair.second) for point in (edge.p1, edge.p2))
