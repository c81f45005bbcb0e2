"""The review page: one HTML file that needs no network. Every name in it is escaped text."""

import base64
import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timezone
from html import escape
from importlib.resources import files
from pathlib import Path

import klayout.db as db

from ..geometry.topology import Event
from ..pipeline.loading import load
from ..pipeline.results import LayerRun, Run
from ..pipeline.verdict import Counts, Finding
from .figures import describe_figures, describe_total
from .record import settings, versions
from .scene import cell_tree, corners, excerpts
from .wording import (
    WARNING,
    describe_area,
    describe_cause,
    describe_change,
    describe_event,
    describe_finding,
    describe_headline,
    describe_kind,
    describe_layer,
    describe_losses,
    describe_notes,
    describe_place,
    describe_verdict,
    plural,
)

_CLOSE_UPS = 12
_ROWS = 200
_MARKS = 20_000


def html_report(run: Run) -> str:
    assets = files(__package__)
    script, style = (assets.joinpath(name).read_text("utf-8") for name in ("page.js", "page.css"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    title = escape(f"{run.cell.name} in {Path(run.job.input).name}")
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>OptiClear: {title}</title><style>{style}</style></head><body><h1>{title}</h1>",
        *_conclusion(run),
        _definitions(_files(run)),
        '<p class="signature"><span>Reviewed by</span><span>Date</span></p>',
        *_deck(run),
        "<noscript><p>The pictures need JavaScript.</p></noscript>",
        *(part for layer in run.layers for part in _layer(run, layer)),
        "<h2>This run</h2>",
        _definitions(_provenance(run)),
        f"<script>{script}</script></body></html>\n",
    ]
    return "\n".join(parts)


def _conclusion(run: Run) -> Iterator[str]:
    tone = "bad" if not run.clean else "doubtful" if describe_losses(run) else "good"
    yield f'<p class="verdict {tone}">{escape(describe_verdict(run))}</p>'
    yield f"<p>{escape(describe_headline(run))}</p>"
    for note in describe_notes(run):
        yield f'<p class="{"bad" if note.startswith(WARNING) else "note"}">{escape(note)}</p>'


def _layer(run: Run, layer: LayerRun) -> Iterator[str]:
    dbu = run.layout.dbu
    distance = layer.rules.on_grid(dbu).distance
    changes = layer.repair.difference.topology_first(_MARKS) if layer.repair else []
    events = layer.repair.difference.largest_events(_ROWS) if layer.repair else []
    findings = layer.findings.first(_MARKS)
    eventful = _apart(((e.box, _caption(describe_event(e, dbu), e.box, dbu)) for e in events), distance)
    reshaped = ((change.polygon.bbox(), change) for change in changes if not change.topology)
    largest = _apart(
        ((box, _caption(describe_change(change), box, dbu)) for box, change in reshaped), distance
    )
    broken = _apart(((f.box, describe_finding(f, dbu)) for f in findings), distance)
    rows = findings[:_ROWS]
    places = [box for box, _ in largest + broken] + [_frame(each.box, distance) for each in rows]
    places += [_frame(event.box, distance) for event in events]
    scene, whole = _scene(run, layer, places)
    scene |= {
        "nm": dbu * 1000,
        "distance": distance,
        "violated": _outlines(layer.repair.before.first(_MARKS) if layer.repair else findings),
        "left": _outlines(findings),
        "changes": [_points([change.polygon.bbox().center()]) for change in changes],
    }

    yield f'<section class="layer"><h2>{escape(describe_layer(layer))}</h2>'
    yield _definitions([*describe_figures(layer), *_light(layer)])
    yield from _viewer(scene["box"], layer.repair is not None)
    if not whole:
        yield '<p class="note">The layer is too large for a page. Only the places below are drawn.</p>'
    if (
        max(layer.before.raw, len(layer.findings), len(layer.repair.difference) if layer.repair else 0)
        > _MARKS
    ):
        yield f'<p class="note">Each view marks at most {_MARKS:,} places.</p>'
    if broken:
        yield f"<h3>{plural(len(layer.findings), 'violation')}{' left' if layer.repair else ''}</h3>"
        yield from _close_ups(broken, "after" if layer.repair else "before")
        yield _table(("rule", "place", "note"), (_row(finding, distance, dbu) for finding in rows))
        yield from _more(len(layer.findings))
    if layer.repair and events:
        yield f"<h3>{plural(len(layer.repair.difference.events), 'change')} of topology</h3>"
        yield from _close_ups(eventful, "difference")
        yield _table(("what", "place", "area"), (_event_row(event, distance, dbu) for event in events))
        yield from _more(len(layer.repair.difference.events))
    if layer.repair and largest:
        changed = plural(len(layer.repair.difference.reshaped), "change")
        yield f"<h3>The largest of {changed} of shape alone</h3>"
        yield from _close_ups(largest, "difference")
    yield f'<script type="application/json">{json.dumps(scene, separators=(",", ":"))}</script></section>'
    if layer.repair and layer.repair.optics:
        yield layer.repair.optics.as_html()


def _light(layer: LayerRun) -> list[tuple[str, str]]:
    comparison = layer.repair and layer.repair.optics and layer.repair.optics.comparison
    return (
        [("light", " ".join([*comparison.describe_outcome(), *comparison.warnings()]))] if comparison else []
    )


def _more(total: int) -> Iterator[str]:
    if total > _ROWS:
        yield f'<p class="note">The first {_ROWS} are listed. --markers and --report hold more.</p>'


def _scene(run: Run, layer: LayerRun, places: list[db.Box]) -> tuple[dict, bool]:
    """What the script draws, which is numbers only, and whether that is the whole layer."""
    unchanged = load(run.job) if run.job.replace else run
    original, source = unchanged.layout, unchanged.cell
    sides = {"before": (source, original.layer(layer.layer))}
    if layer.repair:
        sides["after"] = (run.cell, run.layout.layer(layer.repair.output_layer))
    trees = {}
    for side, (cell, index) in sides.items():
        if (tree := cell_tree(cell, index)) is None:
            break
        trees[side] = tree
    whole = len(trees) == len(sides)
    if not whole:
        wide = [place.enlarged(place.width()) for place in places]
        trees = {side: excerpts(cell, index, wide) for side, (cell, index) in sides.items()}
    extent = db.Box()
    for cell, index in sides.values():
        extent += cell.bbox(index)
    if run.job.region is not None:
        extent &= run.job.region.to_itype(run.layout.dbu)
    return {"box": corners(extent.enlarged(max(extent.width(), extent.height()) // 30 + 1)), **trees}, whole


def _outlines(findings: list[Finding]) -> list[list[int]]:
    shapes = (db.Polygon(f.box.enlarged(2)) if f.pair is None else f.pair.polygon(1) for f in findings)
    return [points for shape in shapes if (points := _points(shape.each_point_hull()))]


def _points(points: Iterable[db.Point]) -> list[int]:
    return [value for point in points for value in (point.x, point.y)]


def _viewer(box: object, legalized: bool) -> Iterator[str]:
    yield '<div class="tools"><button data-zoom="0.5" aria-label="Zoom in">+</button>'
    yield '<button data-zoom="2" aria-label="Zoom out">−</button>'
    yield f'<button data-box="{box}">Fit</button><label><input type="checkbox" checked> Markers</label>'
    for key in ("added", "removed", "violation") if legalized else ("violation",):
        yield f'<span class="key {key}">{key}</span>'
    yield '<output>Scroll to zoom, drag to pan</output></div><div class="views">'
    for mode in ("before", "after", "difference") if legalized else ("before",):
        caption = mode.title() if legalized else "Layout"
        yield f'<figure><figcaption>{caption}</figcaption><canvas data-mode="{mode}"></canvas></figure>'
    yield "</div>"


def _frame(box: db.Box, distance: int) -> db.Box:
    """A square around `box`, with room to see its neighbours."""
    centre = box.center()
    return db.Box(centre, centre).enlarged(
        min(max(box.width(), box.height()) * 6 // 10 + 2 * distance, 2**28)
    )


def _apart(candidates: Iterable[tuple[db.Box, str]], distance: int) -> list[tuple[db.Box, str]]:
    """Frames for the first candidates that the middle of no earlier close-up shows already."""
    chosen: list[tuple[db.Box, str]] = []
    for box, caption in candidates:
        if not any(box.inside(frame.enlarged(-distance)) for frame, _ in chosen):
            chosen.append((_frame(box, distance), caption))
            if len(chosen) == _CLOSE_UPS:
                break
    return chosen


def _caption(text: str, box: db.Box, dbu: float) -> str:
    return f"{text} at {describe_place(box, dbu)}"


def _close_ups(places: list[tuple[db.Box, str]], mode: str) -> Iterator[str]:
    yield '<div class="close-ups">'
    for box, caption in places:
        yield f'<figure data-box="{corners(box)}"><canvas data-mode="{mode}"></canvas>'
        yield f"<figcaption>{escape(caption).replace(' at ', '<br>')}</figcaption></figure>"
    yield "</div>"


def _link(box: db.Box, distance: int, dbu: float) -> str:
    return f'<button data-box="{corners(_frame(box, distance))}">{describe_place(box, dbu)}</button>'


def _row(finding: Finding, distance: int, dbu: float) -> tuple[str, ...]:
    return (
        escape(describe_kind(finding, dbu)),
        _link(finding.box, distance, dbu),
        escape(describe_cause(finding)),
    )


def _event_row(event: Event, distance: int, dbu: float) -> tuple[str, ...]:
    return event.kind, _link(event.box, distance, dbu), describe_area(event.area * (dbu * 1000) ** 2)


def _deck(run: Run) -> Iterator[str]:
    if run.deck is not None:
        yield f"<h2>Deck {escape(Path(run.job.deck or '').name)}</h2>"
        ordered = sorted(run.deck, key=lambda category: not category.raw)
        rows = ((c.name, c.description, describe_total(Counts(c.raw, c.discarded, c.true))) for c in ordered)
        yield _table(("check", "description", "markers"), (map(escape, row) for row in rows))


def _files(run: Run) -> Iterator[tuple[str, str]]:
    yield "made", datetime.now(timezone.utc).strftime("%Y-%m-%d %H:%M UTC")
    for role, path, digest in (
        ("input", run.job.input, run.input_sha256),
        ("output", run.job.output, run.output_sha256),
        ("deck", run.job.deck, run.deck_sha256),
    ):
        if digest is not None:
            yield role, f"{path}\nSHA-256 {digest}"


def _provenance(run: Run) -> Iterator[tuple[str, str]]:
    chosen = {
        name: json.dumps(value, ensure_ascii=False) for name, value in settings(run.job).items() if value
    }
    yield "settings", ", ".join(f"{name} {value}" for name, value in chosen.items())
    yield "versions", ", ".join(f"{name} {version}" for name, version in versions().items())
    yield "time", f"{run.seconds:.1f} s"


def _definitions(rows: Iterable[tuple[str, str]]) -> str:
    return f"<dl>{''.join(f'<dt>{escape(name)}</dt><dd>{escape(text)}</dd>' for name, text in rows)}</dl>"


def _table(headings: Sequence[str], rows: Iterable[Iterable[str]]) -> str:
    """A table whose cells are HTML already."""
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f'<div class="list"><table><thead><tr>{head}</tr></thead>{body}</table></div>'
