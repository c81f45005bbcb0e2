"""`fusing` for compiled code: the same test of a joint, and the outline that it gives."""

import numpy as np

from ..compiled import kernel, tiny, twin
from ..geometry.edges import Floats
from ..geometry.edges_compiled import successors
from . import fusing
from .edge_pairs_compiled import Segment, segment

bend = twin(fusing.bend, globals())
slack = twin(fusing.slack, globals())
fuses = twin(fusing.fuses, globals())


@tiny
def barely_bent(a: Segment, b: Segment) -> bool:
    """Whether b goes on the run of a, though not in a straight line."""
    ux, uy, vx, vy = a[2] - a[0], a[3] - a[1], b[2] - b[0], b[3] - b[1]
    return fuses(ux, uy, vx, vy) and bend(ux, uy, vx, vy) > 0


@kernel
def fused(edges: Floats) -> tuple[Floats, int]:
    """The fused view, chords first, and the number of chords."""
    following = successors(edges)
    continues = np.zeros(len(edges), np.bool_)
    for i in range(len(edges)):
        a, b = segment(edges, i), segment(edges, following[i])
        if following[i] >= 0 and fuses(a[2] - a[0], a[3] - a[1], b[2] - b[0], b[3] - b[1]):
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
