"""Cut long edges near the work into short ones, and join the untouched pieces again afterwards."""

import numpy as np
from numpy.typing import NDArray

from ...drc.rule import GridRules
from ...geometry.cutting import even_cuts
from ...geometry.edges import Floats
from ...geometry.edges_compiled import shared, touches, without
from ...geometry.symmetry import mapped

_FINE = 0.2  # an edge that touches a kept area is cut this much finer, so that little of it is locked


def subdivide(
    edges: Floats, near: Floats, exact: NDArray[np.bool_], rules: GridRules, maps: Floats
) -> list[Floats]:
    """The pieces, about one rule long where they touch the `near` boxes, of each edge that needs cutting.

    Cuts fall on the grid points closest to the edge; an `exact` edge is cut only at points right on it.
    Edges that are images of each other are cut alike.
    """
    long = np.flatnonzero(
        np.hypot(*(edges[:, 2:] - edges[:, :2]).T) > 1.5 * np.where(exact, _FINE, 1) * rules.distance
    )
    families: dict[tuple[float, ...], Floats | None] = dict.fromkeys(map(tuple, edges[long].tolist()))
    for i in long.tolist():
        x1, y1, x2, y2 = key = tuple(edges[i].tolist())
        boxes = near[touches(near, min(x1, x2), min(y1, y2), max(x1, x2), max(y1, y2))]
        if families[key] is not None or not len(boxes):
            continue
        cuts = even_cuts(edges[i], boxes, rules.distance * (_FINE if exact[i] else 1), rules.grid, exact[i])
        images = [tuple(mapped(edges[i : i + 1], row)[0].tolist()) for row in maps]
        if images.count(key) > 1:  # the edge is its own mirror image
            cuts = cuts[np.hypot(*(cuts - edges[i, :2]).T) < np.hypot(*(cuts - edges[i, 2:]).T)]
            cuts = np.vstack([cuts, (edges[i, :2] + edges[i, 2:] - cuts)[::-1]])
        if len(cuts) and all(image in families for image in images):
            points = np.vstack([edges[i, :2], cuts, edges[i, 2:]])
            for image, row in zip(images, maps, strict=True):
                families[image] = mapped(np.hstack([points[:-1], points[1:]]), row)
    return [pieces for pieces in families.values() if pieces is not None]


def with_pieces(edges: Floats, families: list[Floats]) -> Floats:
    """The edges, with each that has a family replaced by its pieces."""
    wholes = np.reshape([(*pieces[0, :2], *pieces[-1, 2:]) for pieces in families], (-1, 4))
    present = [pieces for pieces, found in zip(families, shared(wholes, edges), strict=True) if found]
    return np.concatenate([without(edges, wholes), *present])


def rejoin(edges: Floats, families: list[Floats]) -> Floats:
    """Join each run of pieces that is still there."""
    if not families:
        return edges
    cut = np.concatenate(families)
    survivors = np.split(shared(cut, edges), np.cumsum([len(pieces) for pieces in families]))
    joined = [
        (*pieces[start, :2], *pieces[stop - 1, 2:])
        for pieces, alive in zip(families, survivors, strict=False)
        for start, stop in np.flatnonzero(np.diff(alive, prepend=False, append=False)).reshape(-1, 2).tolist()
    ]
    return np.concatenate([without(edges, cut), np.reshape(joined, (-1, 4))])
