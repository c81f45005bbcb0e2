"""One layer's figures, in the order in which an engineer asks for them."""

from collections.abc import Iterator, Sequence

from ..chip.difference import Difference
from ..geometry.topology import KINDS
from ..pipeline.results import LayerRun, Repair
from ..pipeline.verdict import Counts
from .wording import describe_area, describe_counts, describe_events, describe_rules

Row = tuple[str, str]  # a label and its text

MOVE_NOTE = "a feature or gap that went altogether counts with half its width"


def describe_figures(layer: LayerRun, verbose: bool = False) -> list[Row]:
    rows = [("rules", describe_rules(layer.rules))]
    if layer.repair is None:
        return [*rows, ("violations", describe_total(layer.before, verbose))]
    if verbose:
        rows += [("before", describe_counts(layer.before)), ("after", describe_counts(layer.findings.counts))]
    else:
        rows.append(
            ("violations", f"{layer.before.raw:,} before, {describe_total(layer.findings.counts)} now")
        )
    return [*rows, *_changes(layer.repair, verbose)]


def describe_total(counts: Counts, verbose: bool = False) -> str:
    """A count, divided only if that changes what to do: when nothing as drawn is at fault."""
    if verbose:
        return describe_counts(counts)
    if counts.discarded and not counts.true:
        return f"{counts.raw:,} (the drawn edges keep the rule, but a foundry's check flags them)"
    return f"{counts.raw:,}"


def _changes(repair: Repair, verbose: bool) -> Iterator[Row]:
    difference = repair.difference
    if not len(difference):
        yield "changed", "nothing"
    else:
        if repair.changed_cells:
            yield "cells", f"changed {_some(repair.changed_cells, verbose)}"
        note = f"; {MOVE_NOTE}" if len(difference.events) else ""
        yield "edges", f"moved by up to {difference.largest_move_nm:,.10g} nm{note}"
        yield "area", f"{describe_area(difference.changed_nm2)} changed, IoU {difference.iou:.4f}"
    if repair.cells:
        yield "new cells", _some(repair.cells, verbose)
    if repair.symmetry:
        yield "symmetry", ", ".join(repair.symmetry)
    if verbose and len(difference):
        residual, repaired = map(describe_area, (repair.engine.residual_nm2, repair.engine.repaired_nm2))
        yield "engine", f"residual {residual}, then repair changed {repaired}"
    if len(difference):
        yield "topology", _topology(difference)


def _topology(difference: Difference) -> str:
    (islands, new_islands), (holes, new_holes) = difference.islands, difference.holes
    if not len(difference.events):
        return f"kept: islands {islands:,}, holes {holes:,}"
    tally = difference.event_kinds
    events = ", ".join(describe_events(kind, tally[kind]) for kind in KINDS if tally[kind])
    return f"{events}; islands {islands:,} → {new_islands:,}, holes {holes:,} → {new_holes:,}"


def _some(names: Sequence[str], verbose: bool) -> str:
    most = 200 if verbose else 6
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
