"""What became of a layer's islands and holes.

An island is a merged polygon, so corners that touch are connected. A hole is a bounded piece of void, and the
void on the two sides of touching corners is not connected. That is how KLayout counts both.

A feature before and a feature after are the same if they overlap. One that overlaps nothing went or
appeared, even if it only moved clear of its old place. One that overlaps n others stands for n - 1 joins or
splits. So the events always account for the change in both counts.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ..edges import Indices
from ..rings import OUTSIDE, Rings
from ..spatial import groups, numbered, touched

ISLAND_REMOVED, ISLAND_MADE = "island removed", "island made"
ISLANDS_JOINED, ISLAND_SPLIT = "islands joined", "island split"
HOLE_FILLED, HOLE_MADE, HOLE_OPENED = "hole filled", "hole made", "hole opened"
HOLES_JOINED, HOLE_SPLIT = "holes joined", "hole split"
KINDS = (
    *(ISLAND_REMOVED, ISLAND_MADE, ISLANDS_JOINED, ISLAND_SPLIT),
    *(HOLE_FILLED, HOLE_MADE, HOLE_OPENED, HOLES_JOINED, HOLE_SPLIT),
)

_MAGNIFICATION = 64  # of the overlay, so that rounding its crossings closes no gap
_ASIDE = np.array([0.0137, 0.0071])  # keeps a sample off the edges through grid points


@dataclass(frozen=True)
class Event:
    """One change of topology, in database units.

    Attributes:
        kind: One of `KINDS`.
        box: Around the feature that went or appeared, or around the bridge or the cut.
        area: Of the same.
        added: Whether material was added there, or else removed.
        at: A point that this material touches, to within rounding.
        whole: Whether a whole feature went or appeared.
    """

    kind: str
    box: db.Box
    area: float
    added: bool
    at: db.Point
    whole: bool = False

    def transformed(self, trans: db.ICplxTrans) -> "Event":
        return replace(
            self, box=self.box.transformed(trans), area=self.area * trans.mag**2, at=trans * self.at
        )


def counts(merged: db.Region) -> tuple[int, int]:
    """The numbers of islands and of holes."""
    return merged.count(), sum(polygon.holes() for polygon in merged.each())


def events(before: db.Region, after: db.Region) -> list[Event]:
    """Every change of topology between two merged regions, largest first."""
    return ring_events(Rings.of(before), Rings.of(after))


def ring_events(before: Rings, after: Rings) -> list[Event]:
    before, after = _in_question(before, after)
    if not len(before) and not len(after):
        return []
    return sorted(_Overlay(before, after).events(), key=lambda e: (-e.area, e.box.bottom, e.box.left, e.kind))


def _in_question(before: Rings, after: Rings) -> tuple[Rings, Rings]:
    """Leave out the rings that plainly stayed themselves, unless they may go round one that did not."""
    changed = ~before.among(after), ~after.among(before)
    old, new = before.only(changed[0]), after.only(changed[1])
    if not len(old) and not len(new):
        return old, new
    paired = _paired(old, new)
    corners = np.tile(np.vstack([old.corners, new.corners])[~paired], 2)
    kept = []
    for rings, differs, settled in zip((before, after), changed, np.split(paired, [len(old)]), strict=True):
        keep = touched(rings.boxes, corners)
        keep[differs] = ~settled
        kept.append(rings.only(keep))
    return kept[0], kept[1]


def _paired(old: Rings, new: Rings) -> NDArray[np.bool_]:
    """Which rings, old and then new, overlap one of their sort and come near no other."""
    group = groups(np.vstack([old.boxes, new.boxes]))
    sides = np.split(group, [len(old)])
    alone = np.all([np.bincount(side, minlength=group.max() + 1) == 1 for side in sides], axis=0)
    one, other = (np.argsort(side)[alone[np.sort(side)]] for side in sides)
    centres = (old.boxes[one, :2] + old.boxes[one, 2:]) / 2 + _ASIDE
    same = (old.is_hull[one] == new.is_hull[other]) & old.enclose(one, centres) & new.enclose(other, centres)
    return np.isin(group, sides[0][one[same]])


class _Overlay:
    """The two layers, one on the other. A core is a piece of material, or of void, that both have."""

    def __init__(self, before: Rings, after: Rings) -> None:
        self.sides = before, after
        regions = before.region(), after.region()
        frame = (regions[0].bbox() + regions[1].bbox()).enlarged(2)
        scale = max(1, min(_MAGNIFICATION, 2**29 // max(frame.width(), frame.height())))
        self.origin, self.scale = np.array([frame.center().x, frame.center().y]), scale
        trans = db.ICplxTrans(float(scale)) * db.ICplxTrans(db.Trans(-frame.center().to_v()))
        self.regions = regions[0].transformed(trans), regions[1].transformed(trans)
        self.frame = db.Region(frame.transformed(trans))
        self._pieces: dict[bool, Rings] = {}
        self._used: dict[bool, set[int]] = {True: set(), False: set()}

    def events(self) -> Iterator[Event]:
        for solid in (True, False):
            cores, faces, depths = self._cores(solid)
            for side in (0, 1):
                yield from self._unmatched(side, solid, faces[:, side])
                yield from self._linked(side, solid, cores, faces, depths[:, 1 - side])

    def _cores(self, solid: bool) -> tuple[Rings, Indices, Indices]:
        """The cores, and for each its face and its depth of nesting, before and after."""
        import shapely

        first, second = self.regions if solid else (self.frame, self.regions[0] + self.regions[1])
        operation = db.EdgeProcessor.ModeAnd if solid else db.EdgeProcessor.ModeANotB
        cores = Rings.of(db.EdgeProcessor().boolean_p2p([*first], [*second], operation, False, True))
        inner = shapely.get_coordinates(shapely.point_on_surface(cores.shapes()))
        points = (inner + _ASIDE) / self.scale + self.origin
        faces, depths = np.transpose([rings.faces(points) for rings in self.sides], (1, 2, 0))
        real = (depths % 2 == solid).all(axis=1)  # the others are slivers that rounding made
        return cores.only(real[cores.polygon]), faces[real], depths[real]

    def _unmatched(self, side: int, solid: bool, matched: Indices) -> Iterator[Event]:
        rings = self.sides[side]
        kind = ((HOLE_FILLED, HOLE_MADE), (ISLAND_REMOVED, ISLAND_MADE))[solid][side]
        areas = rings.areas
        if solid:
            areas = np.bincount(rings.polygon, np.where(rings.is_hull, areas, -areas)).astype(float)[
                rings.polygon
            ]
        for k in np.flatnonzero(
            (rings.is_hull == solid) & ~np.isin(np.arange(len(rings)), matched, kind="table")
        ).tolist():
            box, corner = db.Box(*rings.boxes[k].tolist()), db.Point(*rings.corners[k].tolist())
            yield Event(kind, box, float(areas[k]), bool(side) == solid, corner, whole=True)

    def _linked(
        self, side: int, solid: bool, cores: Rings, faces: Indices, depths: Indices
    ) -> Iterator[Event]:
        """The places where a face of this side connects several of the other."""
        _, first = np.unique(labels := numbered(faces), return_index=True)
        wholes = faces[first, side] - OUTSIDE
        involved = (np.bincount(wholes)[wholes] > 1)[labels]
        if not involved.any():
            return
        import shapely

        from .bridges import links

        added = bool(side) == solid
        if added not in self._pieces:
            self._pieces[added] = Rings.of((self.regions[added] - self.regions[not added]).merged())
        cores, used = cores.only(involved[cores.polygon]), self._used[added]
        outermost = np.full(wholes.max() + 1, depths.max())
        np.minimum.at(outermost, wholes, depths[first])
        enclosed = (depths[first] > outermost[wholes]).tolist()  # by material, within the rest of its whole
        found = list(links(self._pieces[added], cores, labels[involved], wholes, used))
        shapes = np.array([link.shape for link in found], object)
        points = np.hstack(
            [shapely.bounds(shapes), shapely.get_coordinates(shapely.point_on_surface(shapes))]
        )
        places = np.rint(points / self.scale + np.tile(self.origin, 3)).astype(int).tolist()
        areas = (shapely.area(shapes) / self.scale**2).tolist()
        for link, (*box, x, y), area in zip(found, places, areas, strict=True):
            used.add(link.piece)
            if solid:
                kind = (ISLAND_SPLIT, ISLANDS_JOINED)[side]
            elif not enclosed[link.first] and not enclosed[link.second]:
                kind = (HOLE_SPLIT, HOLES_JOINED)[side]
            else:
                kind = (HOLE_MADE, HOLE_OPENED)[side]
            yield Event(kind, db.Box(*box), area, added, db.Point(x, y))
