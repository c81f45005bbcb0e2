"""Each piece of material that was added or removed, in plain words, and how far an edge moved."""

from dataclasses import dataclass, replace

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ..edges import Indices
from ..rings import Rings
from ..spatial import enlarged, pairs
from .overlay import Event
from .proximity import farthest, lengths, midpoints, within

_BLUNT = 1.5  # a piece ends a tip or a notch if it had this many times more outline than it leaves


@dataclass(frozen=True)
class Change:
    """One connected piece of material.

    Attributes:
        kind: "added" or "removed".
        what: What that did, such as "widened" or "gap bridged".
        topology: Whether an island, a hole or a connection appeared or went with it.
    """

    kind: str
    polygon: db.Polygon
    area_nm2: float
    what: str
    topology: bool

    def transformed(self, shift: db.ICplxTrans) -> "Change":
        return replace(self, polygon=self.polygon.transformed(shift))


class Pieces:
    """All that was added, or all that was removed, between two outlines."""

    def __init__(
        self, part: db.Region, added: bool, before: Rings, after: Rings, events: list[Event]
    ) -> None:
        self._added, self._before, self._after = added, before, after
        self._polygons = [polygon.downcast() for polygon in part.each_merged()]
        self._rings = rings = Rings.of(self._polygons)
        self._owner: Indices = rings.polygon[rings.ring]
        self._events = self._caused([event for event in events if event.added == added])
        self._old = np.zeros(len(rings.edges), np.bool_)  # which edges lie on the source's outline
        if self._polygons:
            middle = midpoints(rings.edges)
            self._old = _gaps(middle, before) <= np.minimum(_gaps(middle, after), 1)

    def changes(self, nm: float) -> list[Change]:
        length = lengths(self._rings.edges)
        old, new = (np.bincount(self._owner, length * side) for side in (self._old, ~self._old))
        kind = "added" if self._added else "removed"
        return [
            Change(kind, polygon, polygon.area2() / 2 * nm**2, self._what(k, blunt), k in self._events)
            for k, (polygon, blunt) in enumerate(
                zip(self._polygons, (old > _BLUNT * new).tolist(), strict=True)
            )
        ]

    def largest_move(self, known: float) -> float:
        """The farthest that an edge lies from the other outline, or `known` if that is more.

        An edge that went with a feature or into a bridge has no new place. It counts as having moved to the
        middle of that feature or bridge. So does the edge of a feature that is new.
        """
        topology = np.isin(np.arange(len(self._polygons)), list(self._events))
        whole = np.isin(self._owner, [k for k, event in self._events.items() if event.whole])
        known = farthest(self._rings.edges[~self._old & ~whole], self._before.edges, known)
        known = farthest(self._rings.edges[self._old & ~topology[self._owner]], self._after.edges, known)
        return _largest_inradius(self._rings.only(topology[self._rings.polygon]), known)

    def _what(self, piece: int, blunt: bool) -> str:
        if event := self._events.get(piece):
            return event.kind if event.whole else "gap bridged" if self._added else "neck cut"
        if self._added:
            return "notch filled" if blunt else "widened"
        return "tip trimmed" if blunt else "gap opened"

    def _caused(self, events: list[Event]) -> dict[int, Event]:
        """The pieces that changed the topology, each with an event of its own: a whole feature's, if any."""
        spots = np.array([(event.at.x, event.at.y) for event in events], np.int64).reshape(-1, 2)
        event, piece = pairs(enlarged(np.tile(spots, 2), 1), self._rings.boxes[self._rings.is_hull])
        sole = np.bincount(event, minlength=1)[event] == 1
        hosts = dict(zip(event[sole].tolist(), piece[sole].tolist(), strict=True))
        event, piece = event[~sole], piece[~sole]
        if len(event):
            import shapely

            shapely.prepare(shapes := self._rings.shapes())
            for reach in (0, 1.5):  # a piece that holds the point comes before one that is near it
                near = shapely.dwithin(shapes[piece], shapely.points(spots[event]), reach)
                hosts = dict(zip(event[near].tolist(), piece[near].tolist(), strict=True)) | hosts
        return {
            hosts[number]: events[number] for number in sorted(hosts, key=lambda n: (events[n].whole, -n))
        }


def _gaps(points: NDArray, outline: Rings) -> NDArray:
    """Each point's distance from the outline, if that is no more than rounding explains."""
    gaps = np.full(len(points), np.inf)
    for point, _, distance in within(points, outline.edges, 1):
        np.minimum.at(gaps, point, distance)
    return gaps


def _largest_inradius(rings: Rings, known: float) -> float:
    boxes = rings.boxes[rings.is_hull]
    bounds = np.minimum(
        (boxes[:, 2:] - boxes[:, :2]).min(axis=1) / 2, np.sqrt(rings.areas[rings.is_hull] / np.pi)
    )
    if not (bounds > known).any():
        return known
    import shapely

    shapes = rings.shapes()
    for k in np.argsort(-bounds).tolist():
        if bounds[k] <= known + 0.25:
            break
        known = max(known, shapely.maximum_inscribed_circle(shapes[k], max(0.05, bounds[k] / 500)).length)
    return known
