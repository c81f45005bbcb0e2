"""A few sentences on how a run went, from the backend's report."""

from collections import Counter
from typing import Any, Dict, List

import pya

from .scope import Scope

_NAMES_SHOWN = 3


def some_names(names: List[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")


def of_check(report: Dict[str, Any], cell_name: str) -> str:
    layer = report["layers"][0]
    counts = layer["before"]
    subject = f"Layer {layer['layer']} of {cell_name}"
    lines = [f"{subject} has {_violations(counts['raw'])}{_where(report)}.", "", _rules(layer)]
    if counts["discarded"]:
        lines.append(f"Discarded on the drawn edges, but still flagged by a foundry: {counts['discarded']:,}")
    for category in (report.get("deck") or {}).get("categories", []):
        if category["raw"]:
            lines.append(f"Foundry deck, {category['name']}: {category['raw']:,}")
    if report.get("deck") and not any(category["raw"] for category in report["deck"]["categories"]):
        lines.append("The foundry deck reports nothing.")
    return "\n".join(lines)


def of_legalize(report: Dict[str, Any], area: Scope, outdated: bool, cells_above: List[str]) -> str:
    """`cells_above` are those that place the cell and have shapes of their own on the output layer."""
    layer = report["layers"][0]
    before, after = layer["before"]["raw"], layer["after"]["raw"]
    subject = f"Layer {layer['output_layer']} of {area.cell.name}"
    state = "is clean" if report["clean"] else f"still has {_violations(after)}"
    lines = [
        f"{subject} {state}{_where(report)}.",
        "",
        _rules(layer),
        f"Violations: {before:,} before, {after:,} after",
    ]
    if layer["change_count"]:
        places = "1 place" if layer["change_count"] == 1 else f"{layer['change_count']:,} places"
        lines.append(f"Changed: {layer['changed_nm2']:,.0f} nm² in {places} (IoU {layer['iou']:.4f})")
    else:
        lines.append("Changed: nothing")
    notes = _reasons(layer["violations"], area)
    if layer.get("optics"):
        notes.append("\n".join(layer["optics"]["summary"]))
    if area.box is not None:
        notes.append("Outside that area the layer is a copy of the source, and was not checked.")
    if outdated:
        notes.append("The result lacks the edits that were made while OptiClear ran.")
    if cells_above:
        notes.append(
            f"Layer {layer['output_layer']} also has shapes in {some_names(cells_above)}, which may "
            "overlap this result. Legalize the top cell again before tape-out."
        )
    return "\n\n".join(["\n".join(lines), *notes])


def _violations(count: int) -> str:
    return {0: "no violations", 1: "1 violation"}.get(count, f"{count:,} violations")


def _where(report: Dict[str, Any]) -> str:
    return " in the chosen area" if report["settings"].get("region_um") else ""


def _rules(layer: Dict[str, Any]) -> str:
    return "Rules: {width:g} nm width, {space:g} nm space".format(**layer["rules"])


def _reasons(violations: List[Dict[str, Any]], area: Scope) -> List[str]:
    """Why violations are left, as far as a limit is the cause."""
    dbu = area.cell.layout().dbu
    counts: Dict[str, int] = Counter()
    for violation in violations:
        box = pya.DBox(*violation["box_um"]).to_itype(dbu).enlarged(1, 1)
        if (
            area.free is not None
            and violation["reason"] == "kept area"
            and not (pya.Region(box) - area.free).is_empty()
        ):
            counts["shapes that were not selected"] += 1
        elif violation["reason"]:
            counts[
                {"region": "the edge of the area"}.get(violation["reason"], "a " + violation["reason"])
            ] += 1
    return [f"{count:,} could not be fixed because of {reason}." for reason, count in sorted(counts.items())]
