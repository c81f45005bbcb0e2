"""Cut long edges near the work into short ones, and join the untouched pieces again afterwards."""

import math

import numpy as np
from numpy.typing import NDArray

from ..geometry.links import shared
from ..geometry.outline import Floats, touches
from ..rules import GridRules
from .pairs import violating_pairs


def subdivide(
    edges: Floats, near: Floats, exact: NDArray[np.bool_], rules: GridRules
) -> tuple[Floats, list[Floats]]:
    """Cut edges into pieces about one rule long where they touch the `near` boxes.

    Cuts fall on the grid points closest to the edge; an `exact` edge is cut only at points right on it.
    Returns the new edges, and the pieces of each edge that was cut.
    """
    long = np.flatnonzero(np.hypot(*(edges[:, 2:] - edges[:, :2]).T) > 1.5 * rules.distance)
    whole = np.ones(len(edges), np.bool_)
    families = []
    for i in long.tolist():
        x1, y1, x2, y2 = edges[i].tolist()
        boxes = near[touches(near, min(x1, x2), min(y1, y2), max(x1, x2), max(y1, y2))]
        cuts = _cuts(edges[i], boxes, bool(exact[i]), rules) if len(boxes) else []
        if len(cuts):
            points = np.vstack([edges[i, :2], cuts, edges[i, 2:]])
            families.append(np.hstack([points[:-1], points[1:]]))
            whole[i] = False
    return np.concatenate([edges[whole], *families]), families


def _cuts(edge: Floats, boxes: Floats, exact: bool, rules: GridRules) -> Floats:
    start, step = edge[:2], edge[2:] - edge[:2]
    length = math.hypot(*step)
    count = round(length / rules.distance)
    shares = np.arange(1, count) / count
    x, y = (start + shares[:, None] * step).T[:, :, None]
    shares = shares[((boxes[:, 0] <= x) & (x <= boxes[:, 2]) & (boxes[:, 1] <= y) & (y <= boxes[:, 3])).any(axis=1)]
    slides = np.arange(-16, 17)
    slides = slides[np.argsort(np.abs(slides), kind="stable")] / (64 * count)
    points = np.floor((start + (shares[:, None] + slides)[..., None] * step) / rules.grid + 0.5) * rules.grid
    offsets = np.abs((points - start) @ (step[1], -step[0]))
    cuts = points[np.arange(len(shares)), offsets.argmin(axis=1)]
    if exact:
        cuts = cuts[offsets.min(axis=1) == 0]
    along = (cuts - start) @ step
    return cuts[(np.diff(along, prepend=0) > 0) & (along < step @ step)]


def rejoin(edges: Floats, families: list[Floats], rules: GridRules) -> Floats:
    """Join each run of pieces that is still there, unless the joined edge would break a rule."""
    if not families:
        return edges
    survivors = np.split(shared(np.concatenate(families), edges), np.cumsum([len(f) for f in families]))
    runs = []
    for pieces, alive in zip(families, survivors, strict=False):
        ends = np.flatnonzero(np.diff(alive, prepend=False, append=False)).reshape(-1, 2).tolist()
        runs += [pieces[start:stop] for start, stop in ends if stop - start > 1]
    troubled = edges[violating_pairs(edges, rules)[:, :2].astype(np.int64).ravel()]
    while runs:
        joined = np.array([(*run[0, :2], *run[-1, 2:]) for run in runs])
        result = np.concatenate([joined, edges[~shared(edges, np.concatenate(runs))]])
        involved = violating_pairs(result, rules)[:, :2].astype(np.int64).ravel()
        harmful = {i for i in involved[involved < len(runs)].tolist() if not shared(runs[i], troubled).any()}
        if not harmful:
            return result
        runs = [run for i, run in enumerate(runs) if i not in harmful]
    return edges
