"""A few sentences on how a run went, from the backend's report. The first paragraph is the verdict."""

import os
from collections import Counter
from typing import Any, Dict, List

import pya

from .request import Request, is_deck
from .review import choices
from .review.solution import Task

Report = Dict[str, Any]

_NAMES_SHOWN = 3
_CATEGORIES_SHOWN = 6
_REASONS = {
    "region": "the edge of the area",
    "placement": "where shapes are placed, which no repair changes",
    "other layer": "another layer",
    "topology": "the kept topology",
}


def some_names(names: List[str], shown: int = _NAMES_SHOWN) -> str:
    more = len(names) - shown
    return ", ".join(names[:shown]) + (f" and {more:,} more" if more > 0 else "")


def of_check(report: Report, request: Request, cell_name: str) -> str:
    layer = report["layers"][0]
    counts = layer["before"]
    where = " in the chosen area" if report["settings"].get("region_um") else ""
    verdict = f"Layer {request.layer} of {cell_name} has {_faults(report, request, counts['raw'])}{where}."
    lines = [verdict, "", *_rules(report, request)]
    if counts["discarded"] and not counts["true"]:
        lines.append(
            "Only the merged outline breaks a rule, and not the drawn edges. A foundry flags it too."
        )
    if layer["layer"] != request.layer:
        lines.append(
            f"\nThe deck judged layer {request.layer} in the place of {layer['layer']}. The foundry reads "
            f"{layer['layer']} itself, which was not checked: apply the result before tape-out."
        )
    return "\n\n".join(["\n".join(lines), *report["notes"]])


def of_legalize(
    report: Report, task: Task, cell_name: str, applied: bool, outdated: bool, cells_above: List[str]
) -> str:
    """`cells_above` are those that place the cell and have shapes of their own on the output layer."""
    layer, request = report["layers"][0], task.request
    subject = f"Applied. Layer {request.layer}" if applied else f"Layer {request.output_layer}"
    before, after = layer["before"]["raw"], layer["after"]["raw"]
    lines = [*_rules(report, request), f"Violations: {before:,} before, {after:,} after", *_changes(layer)]
    warnings = report["warnings"]
    notes = _reasons(layer["violations"], task) + _optics(layer["optics"])
    notes += [note for note in report["notes"] if note not in warnings]
    if _markers(report):
        notes.append("Tools > Marker Browser lists the deck's markers.")
    if not request.takes_steps() and task.boxes() is not None:
        notes.append("Outside that area the layer is a copy of the source, and was not checked.")
    if outdated:
        notes.append("The result lacks the edits that were made while OptiClear ran.")
    if cells_above and not applied:
        notes.append(
            f"Layer {request.output_layer} also has shapes in {some_names(cells_above)}, which may "
            "overlap this result. Legalize the top cell again before tape-out."
        )
    if applied:
        notes.append("The layout is not saved yet. One Undo takes Apply back.")
    verdict = f"{subject} of {cell_name} {_verdict(report, task)}.{' Mind the warning.' * bool(warnings)}"
    return "\n\n".join([verdict, *warnings, "\n".join(lines), *notes])


def _verdict(report: Report, task: Task) -> str:
    layer, boxes = report["layers"][0], task.boxes()
    count, faults = layer["after"]["raw"], _faults(report, task.request, layer["after"]["raw"])
    if task.request.decks() and not report["deck"]:
        return "has yet to be judged by the deck"
    if not task.request.takes_steps() and boxes is not None:
        return ("is clean" if report["clean"] else f"still has {faults}") + " in the chosen area"
    if report["clean"]:
        return "is clean"
    listed = layer["violations"]
    if 0 < count == len(listed) and not any(task.covers(each) for each in listed):
        return (
            f"is repaired in the chosen area{'s' * (len(boxes or ()) > 1)}, and still has {faults} elsewhere"
        )
    return f"still has {faults}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}" if number else f"no {noun}s"


def _markers(report: Report) -> int:
    return sum(category["raw"] for category in report["deck"]["categories"]) if report["deck"] else 0


def _faults(report: Report, request: Request, violations: int) -> str:
    """What keeps the layer from being clean. A deck that is the rule set has the last word."""
    markers = _markers(report)
    if markers and (is_deck(request.rules) or not violations):
        return _count(markers, "deck marker")
    return _count(0 if report["clean"] else violations, "violation")


def _rules(report: Report, request: Request) -> List[str]:
    rules = report["layers"][0]["rules"]
    words = {"width": "width", "space": "space", "min_radius": "radius", "grid": "grid"}
    parts = [f"{rules[key]:g} nm {word}" for key, word in words.items() if rules.get(key)]
    parts += [f"period {request.period} nm"] * bool(request.period)
    lines = [f"Rules: {', '.join(parts) or os.path.basename(request.rules)}"]
    deck = report["deck"]
    if deck:
        flagged = [f"{each['name']} ({each['raw']:,})" for each in deck["categories"] if each["raw"]]
        found = some_names(flagged, _CATEGORIES_SHOWN) or "nothing"
        lines.append(f"The deck {os.path.basename(deck['path'])} reports {found}")
    return lines


def _changes(layer: Report) -> List[str]:
    if not layer["change_count"]:
        return ["Changed: nothing"]
    cells = f", in {some_names(layer['changed_cells'])}" if layer["changed_cells"] else ""
    events = Counter(change["what"] for change in layer["changes"] if change["topology"])
    listed = f", of which {len(layer['changes']):,} are listed" * (
        len(layer["changes"]) < layer["change_count"]
    )
    places = _count(layer["change_count"], "place")
    return [
        f"Changed: {layer['changed_nm2']:,.0f} nm² in {places}{listed}{cells}",
        f"Farthest move of an edge: {layer['largest_move_nm']:.0f} nm",
        "Topology: " + (", ".join(f"{kind} ({n:,})" for kind, n in events.most_common()) or "unchanged"),
    ]


def _optics(optics: Any) -> List[str]:
    if not optics or not optics["model"]:
        return []
    model = optics["model"]
    lines = [f"Cost to the light: {model['loss_db']['result']:.2f} dB, in a 2D model that is no sign-off"]
    lines += [
        "{wavelength_nm:g} nm, {from} to {to}: {source:.2f} dB in the source, {result:.2f} dB now".format(
            **path, **path["db"]
        )
        for path in model["paths"]
    ]
    if optics["error"]:
        lines.append(f"The steering ended early: {optics['error']}")
    return ["\n".join(lines)]


def _reasons(violations: List[Report], task: Task) -> List[str]:
    """Why violations are left in the chosen areas, as far as a limit is the cause."""
    unselected = choices.surroundings(task.steps)
    counts: Dict[str, int] = Counter()
    for violation in filter(task.covers, violations):
        reason, box = violation["reason"], pya.DBox(*violation["box_um"])
        if reason == "kept area" and any(polygon.touches(box) for polygon in unselected):
            counts["shapes that were not selected"] += 1
        elif reason:
            counts[_REASONS.get(reason, "a " + reason)] += 1
    return [f"{count:,} could not be fixed because of {reason}." for reason, count in sorted(counts.items())]
