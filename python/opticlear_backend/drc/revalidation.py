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

from ..geometry.edges import numbers_in
from ..geometry.regions import as_drawn
from .edge_pairs import Segment, foot, gap, meet, opposition
from .kinds.pairs import EdgeRule
from .violation import Violation

_DRIFT = 1.5  # database units that two roundings, of a crossing and of a marker's end, can add up to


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
        for each, plain in zip(reports, _beyond_doubt(reports, rule).tolist(), strict=True):
            holds = plain or each.pair is None or tracer.confirms(each.pair, rule.value, rule.angle)
            (true if holds else discarded).append(each)
    return true, discarded


def end_distances(pair: db.EdgePair) -> tuple[float, float, float, float]:
    """How far each of the pair's four ends is from the other edge."""
    a, b = _segment(pair.first), _segment(pair.second)
    return _reach(a, *b[:2]), _reach(a, *b[2:]), _reach(b, *a[:2]), _reach(b, *a[2:])


def _beyond_doubt(reports: list[Violation], rule: EdgeRule) -> NDArray[np.bool_]:
    """Which pairs break the rule by more than rounding can explain."""
    points = numbers_in(" ".join(db.EdgePair.to_s(each.pair or db.EdgePair()) for each in reports)).reshape(
        -1, 2, 2, 2
    )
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
    def _edges(self) -> db.Shapes:
        edges = db.Shapes()
        edges.insert(as_drawn(self._drawn).edges())
        return edges

    @cached_property
    def _twisted(self) -> db.Shapes:
        """The lobes of self-crossing polygons, whose edges do not tell on which side the material is."""
        parts = db.Shapes()
        parts.insert(as_drawn(self._drawn).strange_polygon_check())
        return parts

    def confirms(self, pair: db.EdgePair, distance: float, angle: float) -> bool:
        firsts, seconds = self._origins(pair.first), self._origins(pair.second)
        return (
            not (firsts and seconds)
            or any(_breaks(a, b, distance, angle) for a in firsts for b in seconds)
            or any(True for _ in self._twisted.each_touching(pair.bbox().enlarged(2)))
        )

    def _origins(self, edge: db.Edge) -> list[Segment]:
        """Every drawn edge that `edge` may be a part of. KLayout can join parts of several in one marker."""
        marker = _segment(edge)
        nearby = (_segment(shape.edge) for shape in self._edges.each_touching(edge.bbox().enlarged(2)))
        origins = [segment for segment in nearby if _length(segment) and _gap(marker, segment) <= _DRIFT]
        ends = marker[:2], marker[2:]
        traced = all(any(_reach(origin, *end) <= _DRIFT for origin in origins) for end in ends)
        return origins if traced else []


def _breaks(a: Segment, b: Segment, distance: float, angle: float) -> bool:
    return opposition(a, b) > math.cos(math.radians(angle)) + 1e-12 and _gap(a, b) < distance - 1e-9


def _segment(edge: db.Edge) -> Segment:
    return edge.x1, edge.y1, edge.x2, edge.y2


def _length(a: Segment) -> float:
    return math.hypot(a[2] - a[0], a[3] - a[1])


def _gap(a: Segment, b: Segment) -> float:
    return 0.0 if meet(a, b) else gap(a, b)[0]


def _reach(a: Segment, x: float, y: float) -> float:
    return math.sqrt(foot(x, y, a)[0])
