"""Give a repair the symmetries that its source has, where its windows could not hold them by themselves."""

from dataclasses import replace

import klayout.db as db
import numpy as np

from ..drc import GridRules
from ..drc.markers import violation_boxes
from ..geometry.edges import Floats, edges_of, region_of
from ..geometry.symmetry import group_within, holds_for, mapped, names_of
from ..options import Options, Symmetry
from ..outcome import Outcome
from ..progress import Progress
from .constraints import Constraints
from .solver.whole import symmetrize

_UNLIKE = 0.75  # times the changed area, by which a result differs from its image if its cures are others


def symmetric(
    outcome: Outcome, held: Constraints, rules: GridRules, options: Options, progress: Progress
) -> Outcome:
    """The outcome with the symmetries that it could be given, and their names."""
    maps, limits = held.maps, held.limits
    if len(maps) > 1 and outcome.repeated and options.symmetry is Symmetry.AUTO:
        maps = _alike(outcome.region, held.source, maps)
    if len(maps) == 1:
        return outcome
    edges = edges_of(outcome.region)
    if not holds_for(edges.astype(float), maps):
        progress("symmetry", 0, 0)
        keep = limits.keep
        if limits.within is not None:
            outside = db.Region(held.source.bbox().enlarged(9 * rules.distance)) - db.Region(limits.within)
            keep = (keep + outside).merged()
        folded = symmetrize(edges_of(held.source), edges, rules, edges_of(keep), maps, options)
        region = None if folded is None else region_of(folded)
        # A layout that cannot be taped out is worse than a lopsided one. The summary names what was held.
        if region is None or (
            len(violation_boxes(region, rules)) and not len(violation_boxes(outcome.region, rules))
        ):
            return outcome
        outcome = replace(outcome, region=region)
    return replace(outcome, symmetry=names_of(maps))


def _alike(result: db.Region, source: db.Region, maps: Floats) -> Floats:
    """The symmetries under which a periodic result has the same cures. Others would break its period."""
    edges, most = edges_of(result).astype(float), _UNLIKE * (result ^ source).area()
    images = (region_of(mapped(edges, row).astype(np.int64)) for row in maps)
    return group_within(maps[[(image ^ result).area() <= most for image in images]])
