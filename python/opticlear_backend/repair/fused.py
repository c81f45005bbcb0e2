"""The second outline that KLayout checks.

Its flat space check, since 0.29, passes a polygon that has neighbours through an edge boolean first. That
fuses each run of barely bent edges into one chord (`EdgeBooleanClusterCollector` in dbEdgeBoolean.h), and a
chord can break the rule where no true edge does. A result must be legal in both views.
"""

import numpy as np

from ..compiled import kernel, tiny
from ..geometry.links import successors
from ..geometry.outline import Floats
from .pairs import Segment, segment


@tiny
def _bend(a: Segment, b: Segment) -> float:
    """How far the longer edge's far end lies off the other's line, squared. Infinite if they turn back."""
    ux, uy, vx, vy = a[2] - a[0], a[3] - a[1], b[2] - b[0], b[3] - b[1]
    if ux * vx + uy * vy <= 0:
        return np.inf
    return (ux * vy - uy * vx) ** 2 / min(ux * ux + uy * uy, vx * vx + vy * vy)


@tiny
def barely_bent(a: Segment, b: Segment) -> bool:
    return 0 < _bend(a, b) < 1


@kernel
def fused(edges: Floats) -> tuple[Floats, int]:
    """The fused view, chords first, and the number of chords."""
    following = successors(edges)
    continues = np.zeros(len(edges), np.bool_)
    for i in range(len(edges)):
        if following[i] >= 0 and _bend(segment(edges, i), segment(edges, following[i])) < 1:
            continues[following[i]] = True
    view, count, chords = np.empty((len(edges), 4)), 0, 0
    for lone in (False, True):
        chords = count
        for first in range(len(edges)):
            last = first
            while not continues[first] and following[last] >= 0 and continues[following[last]]:
                last = following[last]
            start, end = (edges[first, 0], edges[first, 1]), (edges[last, 2], edges[last, 3])
            if not continues[first] and (last == first) == lone and start != end:
                view[count, 0], view[count, 1] = start
                view[count, 2], view[count, 3] = end
                count += 1
    return view[:count], chords
