"""Phrases that the summary, the markers and the page share."""

from pathlib import Path

import klayout.db as db

from ..chip.difference import Difference
from ..geometry.layers import layer_label
from ..geometry.topology import Event, overlay
from ..geometry.topology.changes import Change
from ..pipeline.results import LayerRun, Run
from ..pipeline.verdict import (
    KEPT_AREA,
    OTHER_LAYER,
    PIN,
    PLACEMENT,
    REGION,
    SKIPPED_CELL,
    TOPOLOGY,
    Counts,
    Finding,
)
from ..rules import Rules, each_rule

WARNING = "Warning:"

_DRASTIC_IOU = 0.8
_MUCH = 0.1  # of a layer's material, islands or holes
_FEW, _MANY = 3, 100  # lost features: fewer are never much, and this many always are
_LOSSES = {
    overlay.ISLAND_REMOVED: ("islands", "removed"),
    overlay.ISLANDS_JOINED: ("islands", "joined to others"),
    overlay.HOLE_FILLED: ("holes", "filled"),
    overlay.HOLE_OPENED: ("holes", "opened"),
    overlay.HOLES_JOINED: ("holes", "joined to others"),
}
_REASONS = {
    PIN: "held by a pin",
    KEPT_AREA: "held by a kept area",
    REGION: "at the edge of the region",
    PLACEMENT: "a placement error",
    OTHER_LAYER: "held by a rule to another layer",
    TOPOLOGY: "no room to keep the topology",
}


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def describe_rules(rules: Rules) -> str:
    parts = [
        f"{name} {value:g} nm" for name, value in (("width", rules.width), ("space", rules.space)) if value
    ]
    common = len(parts)
    parts += [f"angle {rules.angle:g}°"] if parts else []
    parts += [f"space angle {rules.space_angle:g}°"] if rules.space_angle else []
    parts += [f"tolerance {rules.tolerance:.10g} nm"] if rules.tolerance else []
    return ", ".join(parts + [rule.describe() for rule in each_rule(rules)[common:]])


def describe_counts(counts: Counts) -> str:
    return f"{counts.raw:,} raw, {counts.discarded:,} discarded, {counts.true:,} true"


def describe_area(nm2: float) -> str:
    return f"{nm2:,.0f} nm²" if nm2 >= 10 or nm2 == round(nm2) else f"{nm2:.2g} nm²"


def describe_place(box: db.Box, dbu: float) -> str:
    centre = box.to_dtype(dbu).center()
    return f"({centre.x:.3f}, {centre.y:.3f}) µm"


def describe_kind(finding: Finding, dbu: float) -> str:
    """The broken rule, with the measured distance where there is one."""
    if finding.pair is None:
        return finding.kind
    return f"{finding.kind} {finding.pair.distance() * dbu * 1000:.6g} nm"


def describe_finding(finding: Finding, dbu: float) -> str:
    return f"{describe_kind(finding, dbu)} at {describe_place(finding.box, dbu)}"


def describe_cause(finding: Finding) -> str:
    """Why it remains, or an empty string."""
    causes = []
    if finding.reason == SKIPPED_CELL:
        causes.append(f"in skipped cell {finding.cell!r}")
    elif finding.reason is not None:
        causes.append(_REASONS[finding.reason])
    if finding.discarded:
        causes.append("only on the merged layer: the drawn edges keep the rule")
    return "; ".join(causes)


def describe_layer(layer: LayerRun) -> str:
    label = layer_label(layer.layer)
    title = f"Layer {label}" if layer.name in ("", label) else f"{layer.name} {label}"
    if layer.repair is None:
        return title
    target = layer_label(layer.repair.output_layer)
    return f"{title}, replaced" if target == label else f"{title} → {target}"


def describe_change(change: Change) -> str:
    return f"{change.what}, {describe_area(change.area_nm2)}"


def describe_event(event: Event, dbu: float) -> str:
    return f"{event.kind}, {describe_area(event.area * (dbu * 1000) ** 2)}"


def describe_events(kind: str, number: int) -> str:
    """Such as "3 islands removed". A join is told as what became of the one that is no longer counted."""
    noun, fate = kind.split()
    if fate == "joined":
        return f"{plural(number, noun.removesuffix('s'))} joined to {'another' if number == 1 else 'others'}"
    return f"{plural(number, noun)} {fate}"


def describe_headline(run: Run) -> str:
    """Whether the judged file passes, what judged it, and on which layers."""
    judges = []
    if not run.deck_decides:
        rules = f"the rules {Path(run.job.rule_set.name).name}{' as overridden' if run.job.overrides else ''}"
        judges.append((rules, run.violations))
    if run.deck is not None:
        judges.append((f"the deck {Path(run.job.deck or '').name}", run.deck_markers))
    verdicts = " and ".join(f"{'fails' if found else 'passes'} {judge}" for judge, found in judges)
    labels = [layer_label(layer.judged_layer) for layer in run.layers]
    layers = f"layer{'s' * (len(labels) > 1)} {', '.join(labels)} of " if labels else ""
    where = "" if run.job.region is None else ", in the region"
    return f"{Path(run.job.output or run.job.input).name} {verdicts} on {layers}cell {run.cell.name}{where}."


def describe_notes(run: Run) -> list[str]:
    """The run's notes and the warnings of a drastic change, with all warnings last."""
    drastic = [
        f"{WARNING} {1 - layer.repair.difference.iou:.0%} of layer {layer_label(layer.layer)} changed. "
        "Check that the rules are in nm, and look at the result before you use it."
        for layer in run.layers
        if layer.repair and layer.repair.difference.iou < _DRASTIC_IOU
    ]
    if run.deck_decides and run.clean and run.violations:
        drastic.append(
            "The deck decides. OptiClear's own check finds "
            f"{plural(run.violations, 'violation')} that the deck does not."
        )
    return sorted([*run.notes, *drastic], key=lambda note: note.startswith(WARNING))


def describe_warnings(run: Run) -> list[str]:
    """All that must be said even where there is no summary."""
    optics = [layer.repair.optics for layer in run.layers if layer.repair and layer.repair.optics]
    return [
        *(note for note in describe_notes(run) if note.startswith(WARNING)),
        *(warning for report in optics for warning in report.warnings),
        *(f"{WARNING} {loss}." for loss in describe_losses(run)),
    ]


def describe_verdict(run: Run) -> str:
    """The last line. It also tells of a great loss, since a layer that is gone breaks no rule."""
    losses = "; ".join(describe_losses(run))
    if run.clean:
        but = f", but {losses}" if losses else ""
        return (
            f"Clean{but}."
            if run.job.region is None
            else f"Clean inside the region{but}. The rest was not judged."
        )
    counts = ((0 if run.deck_decides else run.violations, "violation"), (run.deck_markers, "deck marker"))
    found = " and ".join(plural(number, noun) for number, noun in counts if number)
    where = "" if run.job.region is None else " in the region"
    return (
        f"NOT CLEAN: {found}{' left' if run.job.output else ''}{where}{f', and {losses}' if losses else ''}."
    )


def describe_losses(run: Run) -> list[str]:
    """A clause for each layer that was emptied or lost much."""
    found = ((layer, layer.repair and _loss(layer.repair.difference)) for layer in run.layers)
    return [f"layer {layer_label(layer.judged_layer)} {loss}" for layer, loss in found if loss]


def _loss(difference: Difference) -> str:
    if difference.islands[0] and not difference.islands[1]:
        return "is empty: all of its material was removed"
    tally, totals = difference.event_kinds, {"islands": difference.islands[0], "holes": difference.holes[0]}
    parts = [
        f"{tally[kind]:,} of its {totals[noun]:,} {noun} {fate}"
        for kind, (noun, fate) in _LOSSES.items()
        if tally[kind] >= min(max(_FEW, _MUCH * totals[noun]), _MANY)
    ]
    lost = difference.removed_area - difference.added_area
    if lost > _MUCH * difference.source_area:
        parts.append(f"{min(lost / difference.source_area, 0.99):.0%} of its material removed")
    return f"had {' and '.join(parts)}" if parts else ""
