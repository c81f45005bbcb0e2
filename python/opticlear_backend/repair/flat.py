"""Legalize flat geometry: by local repair, or by the published flow."""

from dataclasses import replace

import klayout.db as db
import numpy as np

from .. import drc
from ..geometry.edges import Boxes, edges_of, region_of
from ..io.outline import clean_outline
from ..limits import Limits
from ..options import Options, Symmetry
from ..outcome import EngineFigures, Outcome
from ..progress import Progress, silent
from ..rules import GridRules
from .marks import area_marks, marks_on, rows_of

_NO_LIMITS = Limits()


def legalize_region(
    source: db.Region,
    rules: GridRules,
    options: Options,
    limits: Limits = _NO_LIMITS,
    progress: Progress = silent,
) -> Outcome:
    """The legal layout nearest to `source`, as far as the limits allow. Only a check can call it clean."""
    source = clean_outline(source)
    if source.is_empty():
        return Outcome(source)
    if options.paper:
        return _published(source, rules, options, limits, progress)
    width, space = drc.close_pairs(source, rules)
    small = area_marks(source, rules)
    forced = options.symmetry not in (Symmetry.AUTO, Symmetry.NONE)
    needs_work = forced or len(small) or not width.is_empty()
    if not needs_work and not _reported(source, space, rules):
        return Outcome(source)
    marks = np.vstack([marks_on((width, space), rules), small])
    return _local(source, marks, rules, options, limits, progress)


def marks_of(merged: db.Region, rules: GridRules) -> Boxes:
    """The boxes of the violations."""
    return rows_of(violation.box for violation in drc.check_merged(merged, rules))


def _reported(merged: db.Region, space: db.EdgePairs, rules: GridRules) -> bool:
    """The fast check can list space pairs that KLayout would not, so KLayout has the last word on those."""
    if space.is_empty():
        return False
    # The polygons at one pair usually settle it.
    nearby = merged.interacting(db.Region(next(space.each()).bbox().enlarged(rules.distance)))
    return any(drc.check(region, rules, rough=True) for region in (nearby, merged))


def _local(
    source: db.Region, marks: Boxes, rules: GridRules, options: Options, limits: Limits, progress: Progress
) -> Outcome:
    # Compiled code takes a while to load, and a legal layout needs none.
    from .holding import holding
    from .loop import repair
    from .symmetry import holds_for, names_of
    from .whole import symmetrize

    held = holding(source, marks, rules, options.symmetry, limits)
    known = marks if held.source is source else None
    outcome = repair(held.source, held.source, rules, options, held.limits, progress, known)
    if len(held.maps) == 1:
        return outcome
    edges = edges_of(outcome.region)
    if not holds_for(edges.astype(float), held.maps):
        progress("symmetry", 0, 0)
        keep = held.limits.keep
        if limits.within is not None:
            keep = (
                keep + (db.Region(source.bbox().enlarged(9 * rules.distance)) - db.Region(limits.within))
            ).merged()
        folded = symmetrize(edges_of(held.source), edges, rules, edges_of(keep), held.maps, options)
        region = None if folded is None else region_of(folded)
        # A layout that cannot be taped out is worse than a lopsided one. The summary names what was held.
        if region is None or (len(marks_of(region, rules)) and not len(marks_of(outcome.region, rules))):
            return outcome
        outcome = replace(outcome, region=region)
    return replace(outcome, symmetry=names_of(held.maps))


def _published(
    source: db.Region, rules: GridRules, options: Options, limits: Limits, progress: Progress
) -> Outcome:
    from ..paper import paper_outline

    drafted = paper_outline(source, rules, options, progress)
    outline = drafted.region
    if limits.within is not None or not limits.keep.is_empty():
        free = db.Region(limits.within or (source.bbox() + outline.bbox())) - limits.keep
        free = free.sized(-rules.distance)
        outline = clean_outline((outline & free) + (source - free))
    if not len(marks_of(outline, rules)):
        return replace(drafted, region=outline)
    from .loop import repair

    region = repair(outline, outline, rules, options, limits, progress).region
    figures = EngineFigures(drafted.engine.residual_nm2, rules.to_nm2((region ^ outline).area()))
    return Outcome(region, figures)
