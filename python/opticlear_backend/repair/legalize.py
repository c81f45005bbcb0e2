"""Legalize flat geometry: by local repair, or by the published flow."""

from dataclasses import replace
from functools import partial
from typing import Any

import klayout.db as db

from .. import drc
from ..drc.markers import markers_of, markers_on, violation_boxes
from ..drc.rule import Found, GridRules
from ..geometry.edges import Boxes, area_of, no_rows
from ..geometry.regions import clean_outline
from ..geometry.spatial import enlarged
from ..limits import Limits
from ..options import Options, Symmetry
from ..outcome import EngineFigures, Outcome
from ..progress import Progress, silent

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
    if options.period and not source.is_empty():
        from .periodic.legalize import legalize_period

        return legalize_period(source, rules, options, limits, progress, legalize_region)
    legalize = partial(_by_plain_rules, progress=progress)
    if rules.further:
        from .further import repair_further

        legalize = partial(repair_further, legalize=legalize)  # type: ignore[assignment]
    if options.keep_topology:
        from .topology import keeping_topology

        return keeping_topology(source, rules, options, limits, legalize)
    return legalize(source, rules, options, limits)


def _by_plain_rules(
    source: db.Region, rules: GridRules, options: Options, limits: Limits, progress: Progress
) -> Outcome:
    if source.is_empty():
        return Outcome(source)
    if options.paper:
        return _published(source, rules, options, limits, progress)
    suspects = drc.suspects(source, rules)
    if options.symmetry in (Symmetry.AUTO, Symmetry.NONE) and not _reported(source, suspects, rules):
        return Outcome(source)
    markers = markers_on(suspects.values(), rules)
    return _local(source, markers, rules, options, limits, progress)


def _reported(merged: db.Region, suspects: dict[drc.Rule, Found], rules: GridRules) -> bool:
    """Some rules suspect what KLayout would not report, so KLayout has the last word on those."""
    if not suspects or any(rule.certain for rule in suspects):
        return bool(suspects)
    first: Any = next(next(iter(suspects.values())).each())  # the polygons at one place usually settle it
    nearby = merged.interacting(db.Region(first.bbox().enlarged(rules.distance)))
    return any(drc.check(region, rules, rough=True) for region in (nearby, merged))


def _local(
    source: db.Region, markers: Boxes, rules: GridRules, options: Options, limits: Limits, progress: Progress
) -> Outcome:
    # Compiled code takes a while to load, and a legal layout needs none.
    from .constraints import constraints_of
    from .loop import repair
    from .symmetric import symmetric

    held = constraints_of(source, markers, rules, options.symmetry, limits)
    known = markers if held.source is source else None
    outcome = repair(held.source, held.source, rules, options, held.limits, progress, known)
    if not held.ends.is_empty() and not options.keep_topology:
        # A waveguide's end that only looks like a port is no reason to leave a violation.
        left = markers_of(outcome.region, rules) if outcome.stuck else no_rows()
        if not (freed := held.ends.interacting(area_of(enlarged(left, 2 * rules.distance)))).is_empty():
            loosened = replace(held.limits, keep=held.limits.keep - freed + limits.keep)
            outcome = repair(outcome.region, held.source, rules, options, loosened, progress, left)
    return symmetric(outcome, held, rules, options, progress)


def _published(
    source: db.Region, rules: GridRules, options: Options, limits: Limits, progress: Progress
) -> Outcome:
    from ..engines.paper import paper_outline

    drafted = paper_outline(source, rules, options, progress)
    outline = drafted.region
    if limits.within is not None or not limits.keep.is_empty():
        free = db.Region(limits.within or (source.bbox() + outline.bbox())) - limits.keep
        free = free.sized(-rules.distance)
        outline = clean_outline((outline & free) + (source - free))
    if not len(violation_boxes(outline, rules)):
        return replace(drafted, region=outline)
    from .loop import repair

    region = repair(outline, outline, rules, options, limits, progress).region
    figures = EngineFigures(drafted.engine.residual_nm2, rules.to_nm2((region ^ outline).area()))
    return Outcome(region, figures)
