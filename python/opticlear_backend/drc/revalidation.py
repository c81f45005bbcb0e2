"""Tell true reports from those that only rounding made.

KLayout checks merged polygons. Where drawn edges cross, the merge rounds the crossing to the grid, which
tilts and shifts the edges that end there, and the space check fuses nearly collinear edges. Following Zhou
et al., "OptiClear", each report is traced back to the drawn edges, and is discarded only if those meet at the
angle limit or more, or keep the distance.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import groupby

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ..geometry.edges import Edges, Floats, Indices, boxes_of, edges_of, numbers_in
from ..geometry.regions import as_drawn
from ..geometry.spatial import enlarged, pairs, runs
from ..geometry.topology.proximity import distances
from .edge_pairs import Segment, foot
from .kinds.pairs import EdgeRule
from .violation import Violation

_DRIFT = 1.5  # database units that two roundings, of a crossing and of a marker's end, can add up to
_BATCH = 100_000  # reports


def revalidate(violations: Iterable[Violation], drawn: db.Region) -> tuple[list[Violation], list[Violation]]:
    """Split reports on unmerged shapes into the true and the discarded. One that has no trace is true."""
    tracer = _Tracer(drawn)
    true: list[Violation] = []
    discarded: list[Violation] = []
    for rule, own in groupby(violations, lambda each: each.rule):
        if not isinstance(rule, EdgeRule) or rule.plain() != rule:
            true += own
            continue
        reports = list(own)
        markers = numbers_in(" ".join(db.EdgePair.to_s(each.pair or db.EdgePair()) for each in reports))
        holds = _beyond_doubt(markers.reshape(-1, 2, 2, 2), rule) | [each.pair is None for each in reports]
        doubtful = np.flatnonzero(~holds)
        for start in range(0, len(doubtful), _BATCH):
            batch = doubtful[start : start + _BATCH]
            holds[batch] = tracer.confirms(markers.reshape(-1, 8)[batch].reshape(-1, 4), rule)
        for each, plain in zip(reports, holds.tolist(), strict=True):
            (true if plain or tracer.twisted(each.box) else discarded).append(each)
    return true, discarded


def end_distances(pair: db.EdgePair) -> tuple[float, float, float, float]:
    """How far each of the pair's four ends is from the other edge."""
    a, b = _segment(pair.first), _segment(pair.second)
    return _reach(a, *b[:2]), _reach(a, *b[2:]), _reach(b, *a[:2]), _reach(b, *a[2:])


def _beyond_doubt(points: NDArray[np.int64], rule: EdgeRule) -> NDArray[np.bool_]:
    """Which pairs break the rule by more than rounding can explain."""
    steps = (points[:, :, 1] - points[:, :, 0]).astype(float)
    lengths = np.maximum(np.linalg.norm(steps, axis=2), 1e-9)
    # Rounding its ends may have turned each edge by so much.
    doubt = np.where(lengths > 2 * _DRIFT, np.arcsin((2 * _DRIFT / lengths).clip(0, 1)), np.pi).sum(axis=1)
    angles = np.arccos((-(steps[:, 0] * steps[:, 1]).sum(axis=1) / lengths.prod(axis=1)).clip(-1, 1))
    ends = points[:, ::-1] - points[:, :, :1]  # of each edge, from the start of the other
    shares = ((ends * steps[:, :, None]).sum(axis=3) / lengths[..., None] ** 2).clip(0, 1)
    gaps = np.linalg.norm(ends - shares[..., None] * steps[:, :, None], axis=3).min(axis=(1, 2))
    return (angles + doubt < math.radians(rule.angle) - 1e-9) & (gaps < rule.value - 2 * _DRIFT - 1e-9)


class _Tracer:
    def __init__(self, drawn: db.Region) -> None:
        self._drawn = drawn

    @cached_property
    def _edges(self) -> Edges:
        edges = edges_of(as_drawn(self._drawn))
        return edges[(edges[:, :2] != edges[:, 2:]).any(axis=1)]

    @cached_property
    def _twisted(self) -> db.Shapes:
        """The lobes of self-crossing polygons, whose edges do not tell on which side the material is."""
        parts = db.Shapes()
        parts.insert(as_drawn(self._drawn).strange_polygon_check())
        return parts

    def twisted(self, box: db.Box) -> bool:
        return any(True for _ in self._twisted.each_touching(box.enlarged(2)))

    def confirms(self, markers: Edges, rule: EdgeRule) -> NDArray[np.bool_]:
        """For each two rows, whether their drawn edges break the rule, or cannot be found."""
        marker, origins = self._origins(markers)
        counts = np.bincount(marker, minlength=len(markers)).reshape(-1, 2)
        starts = (np.cumsum(counts) - counts.ravel()).reshape(-1, 2)
        pair, rank = runs(counts.prod(axis=1))
        a, b = (origins[starts[pair, k] + step] for k, step in enumerate(np.divmod(rank, counts[pair, 1])))
        u, v = ((each[:, 2:] - each[:, :2]).astype(float) for each in (a, b))
        opposed = -(u * v).sum(axis=1) / np.sqrt((u * u).sum(axis=1) * (v * v).sum(axis=1))
        breaks = (opposed > math.cos(math.radians(rule.angle)) + 1e-12) & (_gaps(a, b) < rule.value - 1e-9)
        return np.asarray(~counts.all(axis=1) | (np.bincount(pair, breaks, len(counts)) > 0))

    def _origins(self, markers: Edges) -> tuple[Indices, Edges]:
        """Each marker with every drawn edge that it may be a part of. KLayout can join parts of several."""
        marker, edge = pairs(enlarged(boxes_of(markers), 2), boxes_of(self._edges))
        close = np.flatnonzero(_gaps(markers[marker], self._edges[edge]) <= _DRIFT)
        close = close[np.argsort(marker[close], kind="stable")]
        marker, origins = marker[close], self._edges[edge[close]]
        reached = [distances(markers[marker, k : k + 2], origins) <= _DRIFT for k in (0, 2)]
        traced = np.all([np.bincount(marker, end)[marker] > 0 for end in reached], axis=0)
        return marker[traced], origins[traced]


def _gaps(a: Edges, b: Edges) -> Floats:
    """Between the edges in the same rows."""
    gaps, crossed = np.full(len(a), np.inf), np.ones(len(a), np.bool_)
    for own, other in ((a, b), (b, a)):
        ends, (dx, dy) = (own[:, :2], own[:, 2:]), (other[:, 2:] - other[:, :2]).T.astype(float)
        gaps = np.minimum(gaps, np.minimum(*(distances(end, other) for end in ends)))
        first, second = (dx * (end[:, 1] - other[:, 1]) - dy * (end[:, 0] - other[:, 0]) for end in ends)
        crossed &= first * second < 0
    return np.where(crossed, 0.0, gaps)


def _segment(edge: db.Edge) -> Segment:
    return edge.x1, edge.y1, edge.x2, edge.y2


def _reach(a: Segment, x: float, y: float) -> float:
    return math.sqrt(foot(x, y, a)[0])
