"""Phrases that the summary, the markers and the page share."""

import klayout.db as db

from ..geometry.layers import layer_label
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

_DRASTIC_IOU = 0.8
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
        causes.append("discarded: the drawn edges keep the rule")
    return "; ".join(causes)


def describe_layer(layer: LayerRun) -> str:
    label = layer_label(layer.layer)
    title = f"Layer {label}" if layer.name in ("", label) else f"{layer.name} {label}"
    if layer.repair is None:
        return title
    target = layer_label(layer.repair.output_layer)
    return f"{title}, replaced" if target == label else f"{title} → {target}"


def describe_figures(layer: LayerRun) -> list[tuple[str, str]]:
    """One layer's figures, each with its label."""
    rows = [("rules", describe_rules(layer.rules))]
    if layer.repair is None:
        return [*rows, ("violations", describe_counts(layer.before))]
    difference, engine = layer.repair.difference, layer.repair.engine
    rows += [
        ("before", describe_counts(layer.before)),
        ("after", describe_counts(layer.findings.counts)),
        ("changed", f"{describe_area(difference.changed_nm2)} (L2), IoU {difference.iou:.4f}"),
    ]
    if difference.changed_nm2:
        residual, repaired = describe_area(engine.residual_nm2), describe_area(engine.repaired_nm2)
        rows.append(("engine", f"residual {residual}, then repair changed {repaired}"))
    if layer.repair.symmetry:
        rows.append(("symmetry", ", ".join(layer.repair.symmetry)))
    if layer.repair.cells:
        rows.append(("new cells", _some(layer.repair.cells)))
    return rows


def _some(names: tuple[str, ...], most: int = 4) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def describe_warnings(run: Run) -> list[str]:
    """Clean is not the same as useful: a layer that is gone breaks no rule."""
    return [
        f"Warning: {1 - layer.repair.difference.iou:.0%} of layer {layer_label(layer.layer)} changed. "
        "Check that the rules are in nm, and look at the result before you use it."
        for layer in run.layers
        if layer.repair and layer.repair.difference.iou < _DRASTIC_IOU
    ]


def describe_verdict(run: Run) -> str:
    if run.clean:
        return "Clean." if run.job.region is None else "Clean inside the region. The rest was not judged."
    counts = ((run.violations, "violation"), (run.deck_markers, "deck marker"))
    found = " and ".join(plural(number, noun) for number, noun in counts if number)
    where = "" if run.job.region is None else " in the region"
    return f"NOT CLEAN: {found}{' left' if run.job.output else ''}{where}."
