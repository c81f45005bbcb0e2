"""Work on a whole closed outline at once, where windows cannot see enough."""

from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np

from ...drc.rule import GridRules
from ...geometry.edges import Edges, Floats, bounds, grown
from ...geometry.outline import Outline
from ...geometry.symmetry import folds, images
from ...options import Options
from .rounds import Rounds
from .sites import Setting

_WEDGES = 3  # to try


def symmetrize(
    source: Edges, result: Edges, rules: GridRules, keep: Edges, maps: Floats, options: Options
) -> Edges | None:
    """Copy one wedge of a repair into the others and mend the seams. None if no wedge's copies join up."""
    first = None
    for folded in islice(folds(source.astype(float), result.astype(float), maps, rules.grid), _WEDGES):
        if not len(folded):
            return folded.astype(np.int64)
        free = grown(bounds(images(folded, maps).reshape(-1, 2)), 3 * rules.distance)
        box = grown(free, 2 * rules.distance)
        outline, aim, kept = (Outline.of_closed(edges, box) for edges in (folded, source, keep))
        with ThreadPoolExecutor(options.workers) as pool:
            rounds = Rounds(outline, Setting(rules, aim, kept, free, np.empty((0, 4)), maps), options, pool)
            if rounds.mend():
                return rounds.outline.edges.astype(np.int64)
        first = rounds.outline.edges.astype(np.int64) if first is None else first
    return first
