"""The marker database (.lyrdb) for KLayout's marker browser, in µm and the chosen cell's coordinates."""

import errno
from pathlib import Path

import klayout.db as db
import klayout.rdb as rdb

from .. import __version__
from ..geometry.layers import layer_label
from ..pipeline.results import LayerRun, Run
from .wording import describe_cause, describe_change, describe_event, describe_kind, describe_place

MAX_MARKERS = 1_000_000  # on each layer: violations, events, changes of topology, and other changes

Shape = db.DBox | db.DEdge | db.DEdgePair | db.DPolygon


class _Markers:
    def __init__(self, run: Run) -> None:
        self.database = rdb.ReportDatabase("OptiClear")
        self.database.description = f"OptiClear: {Path(run.job.input).name}"
        self.database.generator = f"opticlear {__version__}"
        self.database.top_cell_name = run.cell.name
        self._cell = self.database.create_cell(run.cell.name)
        self._categories: dict[tuple[str, ...], rdb.RdbCategory] = {}

    def category(self, *path: str, description: str = "") -> rdb.RdbCategory:
        if path not in self._categories:
            if len(path) == 1:
                category = self.database.create_category(path[0])
            else:
                category = self.database.create_category(self.category(*path[:-1]), path[-1])
            category.description = description
            self._categories[path] = category
        return self._categories[path]

    def add(self, category: rdb.RdbCategory, shape: Shape | None, text: str) -> None:
        item = self.database.create_item(self._cell.rdb_id(), category.rdb_id())
        if text:
            item.add_value(text)
        if shape is not None:
            item.add_value(shape)


def write_markers(run: Run, path: Path) -> None:
    markers = _Markers(run)
    _add_findings(markers, run)
    if run.job.output is not None:
        _add_events(markers, run)
        _add_changes(markers, run)
    if run.deck is not None:
        _add_deck(markers, run)
    try:
        markers.database.save(str(path))
    except RuntimeError as error:
        raise OSError(errno.EIO, str(error)) from error
    _require_whole(path)


def _add_findings(markers: _Markers, run: Run) -> None:
    dbu = run.layout.dbu
    markers.category("Violations", description="Places that break a rule")
    markers.category(
        "Discarded reports", description="Reported on merged polygons; the drawn edges are legal"
    )
    for layer in run.layers:
        label = layer_label(layer.judged_layer)
        for finding in layer.findings.first(MAX_MARKERS):
            group = "Discarded reports" if finding.discarded else "Violations"
            shape = (finding.box if finding.pair is None else finding.pair).to_dtype(dbu)
            text = ", ".join(filter(None, (describe_kind(finding, dbu), describe_cause(finding))))
            markers.add(markers.category(group, f"{finding.kind} {label}"), shape, text)


def _add_events(markers: _Markers, run: Run) -> None:
    dbu = run.layout.dbu
    markers.category("Topology", description="Islands and holes that went, appeared, joined or split")
    for layer in run.layers:
        for event in layer.repair.difference.largest_events(MAX_MARKERS) if layer.repair else ():
            text = describe_event(event, dbu) + _where(event.box, layer, run)
            markers.add(markers.category("Topology", event.kind), event.box.to_dtype(dbu), text)


def _add_changes(markers: _Markers, run: Run) -> None:
    category = markers.category(
        "Changes", description="Material added or removed: changes of topology first, and then the largest"
    )
    changes = [
        (change, layer)
        for layer in run.layers
        if layer.repair
        for change in layer.repair.difference.topology_first(MAX_MARKERS)
    ]
    for change, layer in sorted(changes, key=lambda entry: (not entry[0].topology, -entry[0].area_nm2)):
        text = describe_change(change) + _where(change.polygon.bbox(), layer, run)
        markers.add(category, change.polygon.to_dtype(run.layout.dbu), text)


def _where(box: db.Box, layer: LayerRun, run: Run) -> str:
    return f" at {describe_place(box, run.layout.dbu)} on {layer_label(layer.layer)}"


def _add_deck(markers: _Markers, run: Run) -> None:
    markers.category("Deck", description=Path(run.job.deck or "").name)
    for found in run.deck or ():
        category = markers.category("Deck", found.name, description=found.description)
        for marker in found.markers:
            target = (
                markers.category("Discarded reports", f"deck: {found.name}") if marker.discarded else category
            )
            markers.add(target, marker.shape, found.description or found.name)


def _require_whole(path: Path) -> None:
    """KLayout does not notice if the last block cannot be written."""
    with path.open("rb") as file:
        if file.read(2) == b"\x1f\x8b":  # gzip, by the name's suffix: only loading it can tell
            try:
                rdb.ReportDatabase("").load(str(path))
                return
            except RuntimeError:
                pass
        file.seek(max(0, path.stat().st_size - 32))
        if b"</report-database>" not in file.read():
            raise OSError(errno.ENOSPC, "the file was cut short")
