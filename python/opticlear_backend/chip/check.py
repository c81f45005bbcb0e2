"""The verdict of a flat check, from one check of each distinct cluster."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, starmap

import klayout.db as db
import numpy as np

from .. import drc
from ..drc import Violation
from ..drc.check import check_further
from ..drc.derived import Layers
from ..drc.fusing import on_chords
from ..drc.layer import Layer
from ..drc.rule import GridRules
from ..drc.seams import seams
from ..drc.violation import violations_of
from ..geometry.edges import among, edges_of, rings_of, rows_of, touching
from ..geometry.spatial import enlarged, hull, ring_successors, touched
from ..limits import Limits
from ..options import Options
from .drawing import Stamp
from .fields.surface import Surface
from .placed import Offsets, Placed
from .survey import Cluster, Spread, Survey, polygons_of
from .tree import Tree

Batch = tuple[list[db.Polygon], list[Violation], Offsets]  # polygons, their violations, and all their places

# Digests of the clusters that have passed every check. The check of shapes as drawn is by far the slowest
# step on a chip, and a file that is read back holds the polygons just checked, unless writing moved them.
_passed: set[bytes] = set()
_MAX_PASSED = 100_000
_ONE_JOB = Options(jobs=1)


@dataclass(frozen=True)
class Verdict:
    """KLayout's raw reports, divided into those that hold on the drawn edges and those that do not."""

    true: Placed[Violation]
    discarded: Placed[Violation]
    skipped: Sequence[tuple[str, Stamp]] = ()

    @property
    def raw(self) -> int:
        return len(self.true) + len(self.discarded)

    def skipped_cell(self, violation: Violation) -> str | None:
        """The name of a skipped cell whose shapes the violation touches."""
        if not self.skipped:
            return None
        box = violation.box.enlarged(1)
        row = rows_of([box])[0]
        for index in np.flatnonzero(touching(self._spread.boxes, row)).tolist():
            name, (drawing, x, y) = self.skipped[index]
            near = np.flatnonzero(touching(drawing.boxes, row - (x, y, x, y))).tolist()
            if any(drawing.polygons[k].touches(box.moved(-x, -y)) for k in near):
                return name
        return None

    @cached_property
    def _spread(self) -> Spread:
        return Spread([stamp for _, stamp in self.skipped])


def check_cell(
    cell: db.Cell,
    layer: int,
    rules: GridRules,
    *,
    within: db.Box | None = None,
    skip: Sequence[str] = (),
    layers: Layers | None = None,
    options: Options = _ONE_JOB,
) -> Verdict:
    """Check a layer of `cell` and all below it.

    Args:
        within: Only violations that touch this box count.
        skip: Patterns of cell names, for `Verdict.skipped_cell`. Their violations count like any other.
        layers: The other layers that the rules read.
        options: They say where the fields of a large surface are checked.
    """
    tree = Tree(cell, layer, skip)
    spread = Spread(tree.stamps(tree.contents()))
    if surface := Surface.of(tree, spread, rules):
        return Verdict(*surface.check(within, options))
    return Checker(rules, within, layers=layers).verdict(tree, spread)


def check_region(drawn: db.Region, rules: GridRules, limits: Limits) -> Verdict:
    """`check_cell` for flat shapes."""
    layout = db.Layout()
    cell = layout.create_cell("TOP")
    cell.shapes(layout.layer()).insert(drawn)
    return check_cell(cell, 0, rules, within=limits.within, layers=limits.context)


class Checker:
    """Checks the stamps of a chip, and on a second look only the clusters that have changed."""

    def __init__(
        self, rules: GridRules, within: db.Box | None, rough: bool = False, layers: Layers | None = None
    ) -> None:
        """For `rough`, see `drc.check`. It is for a layer that is about to be repaired, not for a verdict."""
        self.rules, self.within, self._rough = rules, within, rough
        self.layers = layers or {}
        self._distance = rules.distance + rules.distance // 4
        self.survey = Survey(self._distance)
        self._sags: dict[Cluster, int] = {}
        self._reports: dict[tuple[Cluster, bool], tuple[list[Violation], list[Violation]]] = {}

    def verdict(self, tree: Tree, spread: Spread) -> Verdict:
        true: Placed[Violation] = Placed()
        discarded: Placed[Violation] = Placed()
        for polygons, violations, offsets in self.violations(spread):
            holding, dismissed = drc.revalidate(violations, db.Region(polygons))
            true.add(holding, offsets)
            discarded.add(dismissed, offsets)
        true.add(self.further(spread), np.zeros((1, 2), np.int64))
        skipped = [
            (placement.skipped, stamp)
            for placement, stamp in zip(tree.placements, spread.stamps, strict=True)
            if placement.skipped and stamp.drawing.polygons
        ]
        return Verdict(true, discarded, skipped)

    def further(self, spread: Spread) -> list[Violation]:
        """The reports of the rules that depend on the place, which only the flat layer can show."""
        rules = self.rules.further
        if not rules:
            return []
        layer = Layer(spread.flattened(), others=self.layers, nm=self.rules.nm)
        found = (each for report in check_further(layer, rules).items() for each in violations_of(*report))
        return [each for each in found if self.within is None or each.box.touches(self.within)]

    def violations(self, spread: Spread) -> list[Batch]:
        """The reports on the merged layer or, if there are none, those on the shapes as drawn."""
        clusters: dict[Cluster, Offsets] = {}
        for cluster, offsets in chain.from_iterable(starmap(_in_place, self._clusters(spread).items())):
            clusters[cluster] = np.vstack([clusters.get(cluster, offsets[:0]), offsets])
        # One cluster is a flat layer. And reports that the region leaves out must not hide others.
        staged = sum(map(len, clusters.values())) > 1 and self.within is None
        found = list(self._batches(clusters, spread, merge=True)) if staged else []
        return found or list(self._batches(clusters, spread, merge=False))

    def _clusters(self, spread: Spread) -> dict[Cluster, Offsets]:
        """The clusters, at a distance that also covers the chords that only merged polygons have."""
        while True:
            clusters = self.survey.clusters(spread)
            if sum(map(len, clusters.values())) <= 1:
                return clusters
            self._sags |= {
                cluster: _sag(polygons_of(cluster)) for cluster in clusters.keys() - self._sags.keys()
            }
            needed = self.rules.distance + 2 * max(self._sags[cluster] for cluster in clusters)
            if needed <= self._distance:
                return clusters
            self._distance = max(needed, 2 * self._distance - self.rules.distance)
            self.survey = Survey(self._distance)

    def _batches(self, clusters: dict[Cluster, Offsets], spread: Spread, merge: bool) -> Iterator[Batch]:
        alone = sum(map(len, clusters.values())) == 1
        for cluster, offsets in clusters.items():
            if self.within is not None:
                frame = enlarged(_box_of(cluster), self.rules.distance)
                offsets = offsets[touching(frame + np.tile(offsets, 2), rows_of([self.within])[0])]
                if not len(offsets):
                    continue
            if (cluster, merge) not in self._reports:
                self._reports[cluster, merge] = self._check(cluster, merge, alone)
            reports, doubts = self._reports[cluster, merge]
            if reports:
                polygons = polygons_of(cluster)
                yield from ((polygons, *batch) for batch in self._confined(reports, offsets))
            for offset in offsets if doubts else ():
                polygons, reports = self._among_neighbours(cluster, doubts, offset, spread)
                if reports:
                    yield from ((polygons, *batch) for batch in self._confined(reports, offset[None]))

    def _check(self, cluster: Cluster, merge: bool, alone: bool) -> tuple[list[Violation], list[Violation]]:
        """The cluster's reports or, if it has none, the pairs that KLayout may report amid other shapes."""
        drawn, everywhere = db.Region(polygons_of(cluster)), self.within is not None
        if alone:
            return drc.check(drawn, self.rules, everywhere, self._rough), []
        digest = _digest(drawn, self.rules)
        if digest in _passed:
            return [], []
        layer = Layer(drawn, nm=self.rules.nm)
        rules = () if (cluster, True) in self._reports else self.rules.checks  # or it had no suspects
        suspects = {rule: found for rule in rules if not (found := rule.suspects(layer)).is_empty()}
        # What is about to be repaired will need every check in the end, and they share much of their work.
        if merge and not suspects and not self._rough:
            return [], []
        reports = drc.check(layer, self.rules, everywhere, self._rough)
        if not reports and not suspects and len(_passed) < _MAX_PASSED:
            _passed.add(digest)
        doubts = [] if reports else [each for found in suspects.items() for each in violations_of(*found)]
        self._reports[cluster, False] = reports, doubts
        return (reports, doubts) if suspects or not merge else ([], [])

    def _among_neighbours(
        self, cluster: Cluster, doubts: list[Violation], offset: Offsets, spread: Spread
    ) -> tuple[list[db.Polygon], list[Violation]]:
        """Check one copy with every polygon whose box comes near: that alone makes KLayout fuse edges."""
        frame = enlarged(_box_of(cluster), self.survey.distance)
        polygons = []
        for index in spread.drawn[
            touched(spread.boxes[spread.drawn], frame + np.tile(offset, (1, 2)))
        ].tolist():
            drawing = spread.stamps[index].drawing
            x, y = (spread.offsets[index] - offset).tolist()
            near = np.flatnonzero(touching(drawing.boxes, frame - (x, y, x, y))).tolist()
            polygons += [drawing.polygons[k].moved(x, y) for k in near]
        reports = drc.check(db.Region(polygons), self.rules, everywhere=True)
        ours = touched(rows_of(each.box for each in reports), rows_of(each.box for each in doubts))
        return polygons, [each for each, own in zip(reports, ours, strict=True) if own]

    def _confined(
        self, reports: list[Violation], offsets: Offsets
    ) -> Iterator[tuple[list[Violation], Offsets]]:
        if self.within is None:
            yield reports, offsets
            return
        boxes, within = rows_of(each.box for each in reports), rows_of([self.within])[0]
        frames = hull(boxes) + np.tile(offsets, 2)
        inside = (frames[:, :2] >= within[:2]).all(axis=1) & (frames[:, 2:] <= within[2:]).all(axis=1)
        if inside.any():
            yield reports, offsets[inside]
        for offset in offsets[~inside & touching(frames, within)]:
            if len(counted := np.flatnonzero(touching(boxes, within - np.tile(offset, 2)))):
                yield [reports[k] for k in counted], offset[None]


def _sag(polygons: list[db.Polygon]) -> int:
    """How far from the outline the space check's chords can lie, on polygons that a merge makes."""
    if len(polygons) == 1:
        return 0
    made = {polygon.downcast() for polygon in db.Region(polygons).merged().each()} - set(polygons)
    rings = rings_of(db.Region([polygon for polygon in made if not polygon.is_rectilinear()]))
    if not rings:
        return 0
    points = np.vstack(rings)
    chords = on_chords(points, ring_successors(np.array([len(ring) for ring in rings])))
    return int(np.hypot(*(chords - points).T).max()) + 1


def _in_place(cluster: Cluster, offsets: Offsets) -> Iterator[tuple[Cluster, Offsets]]:
    """The cluster at the place of one copy, for each way in which its copies merge.

    How KLayout rounds a crossing of slanted edges can depend on where it lies.
    """
    offsets = offsets[np.lexsort(offsets.T)]  # so that the file read back has the same copy checked
    ways: dict[frozenset[db.Polygon], list[int]] = {frozenset(): list(range(len(offsets)))}
    if len(offsets) > 1:
        drawn = db.Region(polygons_of(cluster))
        if _rounds_crossings(drawn):
            ways = {}
            for index, (x, y) in enumerate(offsets.tolist()):
                merged = drawn.moved(x, y).merged().moved(-x, -y)
                ways.setdefault(frozenset(each.downcast() for each in merged.each()), []).append(index)
    for copies in ways.values():
        x, y = offsets[copies[0]].tolist()
        moved = tuple((drawing, indices, dx + x, dy + y) for drawing, indices, dx, dy in cluster)
        yield moved, offsets[copies] - (x, y)


def _rounds_crossings(drawn: db.Region) -> bool:
    """Whether merging makes a new vertex, and changes a slanted edge."""
    merged = drawn.merged()
    before, after = (edges_of(region)[:, [0, 1, 0, 1]] for region in (drawn, merged))
    return not among(after, before).all() and bool(seams(drawn, merged))


def _digest(drawn: db.Region, rules: GridRules) -> bytes:
    polygons = sorted(db.Polygon.to_s(polygon) for polygon in drawn.each())
    return hashlib.sha256(" ".join([repr(rules), *polygons]).encode()).digest()


def _box_of(cluster: Cluster) -> np.ndarray:
    boxes = [drawing.boxes[list(indices)] + (x, y, x, y) for drawing, indices, x, y in cluster]
    return np.array(hull(np.vstack(boxes)))
