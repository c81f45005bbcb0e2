"""Repair a surface in turns. The fields of one turn share no polygon, so their order does not matter.

A field rewrites whole polygons, so those that sprawl are first cut into small pieces, from vertex to vertex,
which moves no edge. It repairs a little beyond its core, and its neighbours later see the result.
"""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from typing import Any

import klayout.db as db
import numpy as np

from ...drc.rule import GridRules
from ...geometry.edges import Box, Boxes, Indices, boxes_of, edges_of, rows_of, touching
from ...geometry.regions import same_polygons
from ...geometry.spatial import enlarged, touched
from ...geometry.topology.edits import differing
from ...io.fracture import MAX_VERTICES, writable
from ...limits import Limits
from ...options import Options, Symmetry
from ...outcome import EngineFigures
from ...progress import Progress
from ...repair.effort import MAX_EFFORT, margin
from ...repair.execution.dispatch import Call, Dispatch
from ...repair.legalize import legalize_region
from ..nearby import Nearby
from .plan import Field, Texts, Tiling, polygons_in, texts_of

PIECE = 200  # vertices
_BATCH = 30_000  # vertices that one call cuts up


def in_pieces(
    polygons: Sequence[db.Polygon], dispatch: Dispatch, progress: Progress
) -> list[list[db.Polygon]]:
    """For each polygon, small ones that cover the same area."""
    sizes = np.array([polygon.num_points() for polygon in polygons])
    large = np.flatnonzero(sizes > PIECE)
    batches = np.split(large, np.flatnonzero(np.diff(np.cumsum(sizes[large]) // _BATCH)) + 1)
    calls = (
        (number, Call(_cut, (tuple(polygons[k].to_s() for k in batch.tolist()),)))
        for number, batch in enumerate(batches)
    )
    pieces = [[polygon] for polygon in polygons]
    for number, lots in dispatch.results(calls):
        progress("cut fields", number, len(batches))
        for k, lot in zip(batches[number].tolist(), lots, strict=True):
            pieces[k] = polygons_in(lot) or pieces[k]
    return pieces


def _cut(texts: Texts) -> list[Texts]:
    return [texts_of(writable(db.Region(polygon), PIECE, many=True)) for polygon in polygons_in(texts)]


class FieldRepair:
    """Repairs the fields of one surface.

    Attributes:
        figures: Those of all fields so far.
    """

    def __init__(
        self, tiling: Tiling, rules: GridRules, options: Options, limits: Limits, dispatch: Dispatch
    ) -> None:
        self._tiling, self._rules, self._dispatch, self._within = tiling, rules, dispatch, limits.within
        self._options = replace(options, jobs=1, scheduler=None, checkpoint=None, symmetry=Symmetry.NONE)
        self._nearby = Nearby(replace(limits, within=None), tiling.frames)
        self.figures = EngineFigures()

    def run(
        self, polygons: list[db.Polygon], progress: Progress, stuck: Boxes | None = None
    ) -> list[db.Polygon]:
        """The polygons after a repair of all fields, or of those that have `stuck` places."""
        tiling, boxes = self._tiling, rows_of(polygon.bbox() for polygon in polygons)
        wanted = touched(tiling.cores, boxes if stuck is None else stuck)
        if self._within is not None:
            wanted &= touching(tiling.cores, rows_of([self._within])[0])
        colours = tiling.places % 2 @ (1, 2)
        waiting = sorted(np.flatnonzero(wanted).tolist(), key=colours.tolist().__getitem__)
        done, total = 0, len(waiting)
        while waiting:
            seen = tiling.seen(boxes)
            turn = self._turn(waiting, seen, len(polygons))
            stays, fresh = np.ones(len(polygons), np.bool_), []
            orders: dict[int, list[int]] = {}
            for k, found in self._dispatch.results(self._calls(turn, polygons, seen, stuck, orders)):
                stays[np.array(orders.pop(k), np.int64)[found["dropped"]]] = False
                fresh += polygons_in(found["fresh"])
                self.figures += EngineFigures(*found["figures"])
                progress("repair fields", done := done + 1, total)
            polygons = [polygons[k] for k in np.flatnonzero(stays).tolist()] + fresh
            boxes = np.vstack([boxes[stays], rows_of(polygon.bbox() for polygon in fresh)])
            waiting = [k for k in waiting if k not in turn]
        return polygons

    def _turn(self, waiting: list[int], seen: list[Indices], count: int) -> dict[int, None]:
        """As many fields as come, in order, that are no neighbours and see no polygon in common."""
        taken, near = np.zeros(count, np.bool_), set[tuple[int, int]]()
        turn: dict[int, None] = {}
        for k in waiting:
            i, j = self._tiling.places[k].tolist()
            if (i, j) not in near and not taken[seen[k]].any():
                taken[seen[k]], turn[k] = True, None
                near.update((i + a - 1, j + b - 1) for a, b in np.ndindex(3, 3))
        return turn

    def _calls(
        self,
        turn: dict[int, None],
        polygons: list[db.Polygon],
        seen: list[Indices],
        stuck: Boxes | None,
        orders: dict[int, list[int]],
    ) -> Iterator[tuple[int, Call]]:
        for k in turn:
            orders[k] = sorted(seen[k].tolist(), key=lambda index: polygons[index])
            texts, field = tuple(polygons[index].to_s() for index in orders[k]), self._tiling.field(k)
            keep, pins = map(texts_of, self._nearby.seen_from(k, db.ICplxTrans()))
            free = field.box(margin(self._rules, 0) + margin(self._rules, MAX_EFFORT))
            free &= self._within or free
            weld = () if stuck is None else tuple(map(tuple, stuck[field.meets(stuck)].tolist()))
            yield k, Call(_repair, (texts, field, str(free), keep, pins, weld, self._rules, self._options))


def _repair(
    texts: Texts,
    field: Field,
    free: str,
    keep: Texts,
    pins: Texts,
    weld: Sequence[Box],
    rules: GridRules,
    options: Options,
) -> dict[str, Any]:
    """The indices of the polygons that go, and those that come. Those at `weld` are cut anew in any case."""
    polygons = polygons_in(texts)
    source, focus = db.Region(polygons).merged(), rows_of([field.box(margin(rules, 0))])
    areas = db.Region(polygons_in(keep)), db.Region(polygons_in(pins))
    outcome = legalize_region(source, rules, options, Limits(*areas, db.Box.from_s(free), focus=focus))
    places = np.vstack([_changed(source, outcome.region), np.array(weld, np.int64).reshape(-1, 4)])
    dropped = touched(rows_of(polygon.bbox() for polygon in polygons), places)
    fresh = db.Region()
    if dropped.any():
        stays = db.Region([polygons[k] for k in np.flatnonzero(~dropped).tolist()])
        fresh = outcome.region - stays
        if not same_polygons((fresh + stays).merged(), outcome.region):  # shapes overlap, and crossings round
            dropped[:], fresh = True, outcome.region
    return {
        "dropped": np.flatnonzero(dropped).tolist(),
        "fresh": texts_of(writable(fresh, MAX_VERTICES if weld else PIECE, many=True)),
        "figures": astuple(outcome.engine),
    }


def _changed(before: db.Region, after: db.Region) -> Boxes:
    """Boxes around the edges that only one of two outlines has."""
    return enlarged(boxes_of(differing(edges_of(before), edges_of(after))[0]), 1)
