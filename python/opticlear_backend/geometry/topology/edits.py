"""The edges by which two outlines differ."""

import numpy as np
from numpy.typing import NDArray

from ..edges import Box, Boxes, Edges, Indices, boxes_of, touching
from ..spatial import components, enlarged, groups, hulls, numbered


def differing(old: Edges, new: Edges) -> tuple[Edges, NDArray[np.bool_]]:
    """The edges that only one of two outlines has, and which of them are the new one's."""
    both = np.vstack([old, new])
    label = numbered(both)
    single = np.bincount(label)[label] == 1
    return both[single], np.flatnonzero(single) >= len(old)


class Edits:
    """An edit is a connected set of edges that only one outline has. Those that miss `sight` are left out."""

    def __init__(self, old: Edges, new: Edges, sight: Box | None = None) -> None:
        self.edges, self._new = differing(old, new)
        self._label()
        if sight is not None and len(self.edges):
            seen = touching(hulls(boxes_of(self.edges), self._edit), sight)[self._edit]
            self.edges, self._new = self.edges[seen], self._new[seen]
            self._label()

    def _label(self) -> None:
        self._ends = numbered(self.edges.reshape(-1, 2)).reshape(-1, 2)
        self._edit = _chains(self._ends)

    def restructuring(self, room: int) -> Boxes:
        """Boxes, with `room` to spare, that hold every change of topology and cut through no edit."""
        if not len(self.edges):
            return self.edges
        boxes = enlarged(hulls(boxes_of(self.edges), self._edit), room)
        group = groups(boxes)
        return boxes[np.isin(group, group[~(self._one_chain(True) & self._one_chain(False))])]

    def _one_chain(self, new: bool) -> NDArray[np.bool_]:
        """For each edit, whether its edges on one side are a single open chain that never touches itself."""
        ends, edit, count = self._ends[self._new == new], self._edit[self._new == new], self._edit.max() + 1
        chains, vertices = (
            np.bincount(
                np.repeat(edit, labels.shape[1])[np.unique(labels, return_index=True)[1]], minlength=count
            )
            for labels in (_chains(ends)[:, None], ends)
        )
        return np.asarray((chains == 1) & (vertices == np.bincount(edit, minlength=count) + 1))


def _chains(ends: Indices) -> Indices:
    """Label edges, given by their vertices' numbers, so that connected ones share a label."""
    return components(ends.max(initial=-1) + 1, [(ends[:, 0], ends[:, 1])])[ends[:, 0]]
