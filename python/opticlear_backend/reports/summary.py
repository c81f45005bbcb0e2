"""The few lines that a person reads when a run ends."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..chip.difference import Difference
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
from .figures import describe_figures, describe_total
from .wording import (
    describe_cause,
    describe_event,
    describe_finding,
    describe_headline,
    describe_layer,
    describe_notes,
    describe_place,
    describe_verdict,
    plural,
)

_LISTED = 10
_LISTED_EVENTS = 5
_EXAMINED = 5000
_PLACE = 0.5  # µm
_REMEDIES = {
    PIN: "A pin holds the waveguide's position and width. Redraw it there, or give --pin-layer none.",
    KEPT_AREA: "Nothing may change under a --keep-layer, or where the original was chosen. Keep less there.",
    REGION: "Nothing may change outside --region. Give a larger one.",
    PLACEMENT: "Curing a placement error would move an edge by the width rule or more. Move the shapes.",
    OTHER_LAYER: "A repair may not break a rule between layers. Make room on the other layer.",
    TOPOLOGY: "There is no room to widen or part every feature. Leave out --keep-topology, or redraw it.",
    SKIPPED_CELL: "Cells that match --skip-cell are left as they are.",
}


def summary(run: Run, written: Sequence[str], verbose: bool = False) -> str:
    lines = [describe_headline(run)]
    for layer in run.layers:
        lines += _layer(layer, run, verbose)
    if run.deck is not None:
        lines += _deck(run, verbose)
    timing = f"Wrote {', '.join(written)} in" if written else "Checked in"
    return "\n".join([*lines, f"{timing} {run.seconds:.1f} s.", *describe_notes(run), describe_verdict(run)])


def _layer(layer: LayerRun, run: Run, verbose: bool) -> Iterator[str]:
    yield describe_layer(layer)
    yield from (f"  {label:<12}{text}" for label, text in describe_figures(layer, verbose))
    if layer.repair is not None:
        yield from _events(layer.repair.difference, run.layout.dbu)
    if len(layer.findings) and (verbose or not (run.deck_decides and run.clean)):
        yield from _findings(layer, run.layout.dbu)
    if layer.repair is not None and layer.repair.optics is not None:
        yield from layer.repair.optics.summary_lines()


def _events(difference: Difference, dbu: float) -> Iterator[str]:
    for event in difference.largest_events(_LISTED_EVENTS):
        yield f"    {describe_event(event, dbu)} at {describe_place(event.box, dbu)}"
    yield from _more(len(difference.events) - _LISTED_EVENTS)


def _findings(layer: LayerRun, dbu: float) -> Iterator[str]:
    if layer.repair is not None:
        yield f"  {'left':<12}{plural(len(layer.findings), 'violation')}"
    findings = layer.findings.first(_EXAMINED)
    for finding in _varied(findings, dbu):
        yield "    " + ", ".join(filter(None, (describe_finding(finding, dbu), describe_cause(finding))))
    yield from _more(len(layer.findings) - _LISTED)
    skipped = Counter(finding.cell for finding in findings if finding.reason == SKIPPED_CELL)
    at_least = "at least " if len(layer.findings) > len(findings) else ""
    for name, number in skipped.most_common(_LISTED):
        yield f"  {'skipped':<12}{name}: {at_least}{plural(number, 'violation')}"
    if layer.repair is not None:
        reasons = {finding.reason for finding in findings}
        yield from (f"  {remedy}" for reason, remedy in _REMEDIES.items() if reason in reasons)


def _more(number: int) -> Iterator[str]:
    if number > 0:
        yield f"    and {number:,} more; --markers and --report list them"


def _varied(findings: list[Finding], dbu: float) -> list[Finding]:
    """A few that differ: one flaw gives many reports, which must not crowd out another place or reason."""
    at_place: Counter[object] = Counter()
    of_sort: Counter[object] = Counter()
    turns = []
    for index, finding in enumerate(findings):
        sort, centre = (finding.kind, finding.reason), finding.box.center()
        place = (sort, centre.x * dbu // _PLACE, centre.y * dbu // _PLACE)
        at_place[place] += 1
        of_sort[sort, at_place[place]] += 1
        turns.append((at_place[place], of_sort[sort, at_place[place]], index))
    return [findings[index] for index in sorted(index for *_, index in sorted(turns)[:_LISTED])]


def _deck(run: Run, verbose: bool) -> Iterator[str]:
    yield f"Deck {Path(run.job.deck or '').name}"
    flagged = [category for category in run.deck or () if category.markers]
    for category in flagged:
        counts = describe_total(Counts(category.raw, category.discarded, category.true), verbose)
        box = category.markers[0].box
        place = "" if box.empty() else f", first at ({box.center().x:.3f}, {box.center().y:.3f}) µm"
        yield f"  {category.name}: {counts}{place}"
    if quiet := len(run.deck or ()) - len(flagged):
        yield f"  no markers in {quiet} of its {len(run.deck or ())} categories"
