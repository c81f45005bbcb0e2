"""Work on a whole closed outline at once, where windows cannot see enough."""

from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np

from ..geometry.edges import Edges
from ..geometry.outline import Floats, Outline
from ..options import Options
from ..rules import GridRules
from .conflicts import bounds, grown
from .ground import Setting
from .rounds import Rounds
from .symmetry import folds, images

_WEDGES = 3  # to try


def mend(
    edges: Edges, target: Edges, rules: GridRules, keep: Edges, maps: Floats, options: Options
) -> tuple[Edges, bool]:
    """Repair a few leftover violations, holding the symmetries and the kept area. Also: are none left?"""
    if not len(edges):
        return edges, True
    free = grown(bounds(images(edges.astype(float), maps).reshape(-1, 2)), 3 * rules.distance)
    outline, aim, kept = (
        Outline.of_closed(e, grown(free, 2 * rules.distance)) for e in (edges, target, keep)
    )
    with ThreadPoolExecutor(options.workers) as pool:
        rounds = Rounds(outline, Setting(rules, aim, kept, free, np.empty((0, 4)), maps), options, pool)
        clean = rounds.mend()
    return rounds.outline.edges.astype(np.int64), clean


def symmetrize(
    source: Edges, result: Edges, rules: GridRules, keep: Edges, maps: Floats, options: Options
) -> Edges | None:
    """Copy one wedge of a repair into the others and mend the seams. None if no wedge's copies join up."""
    first = None
    for folded in islice(folds(source.astype(float), result.astype(float), maps, rules.grid), _WEDGES):
        mended, clean = mend(folded.astype(np.int64), source, rules, keep, maps, options)
        if clean:
            return mended
        first = mended if first is None else first
    return first
