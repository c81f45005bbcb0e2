"""The JSON report. Within one `VERSION`, keys may be added but never removed or changed."""

import json
import platform
from dataclasses import asdict
from importlib import metadata
from typing import Any

from .. import __version__
from ..chip.difference import micrometres
from ..geometry.layers import layer_label
from ..pipeline.job import Job
from ..pipeline.results import LayerRun, Run
from ..rules import as_json
from .wording import describe_verdict, describe_warnings

VERSION = 1
LISTED_CHANGES = 1000
LISTED_EVENTS = 100_000
LISTED_VIOLATIONS = 100_000


def json_report(run: Run) -> str:
    job = run.job
    record = {
        "format": "opticlear-report",
        "version": VERSION,
        "command": "check" if job.output is None else "legalize",
        "clean": run.clean,
        "seconds": round(run.seconds, 3),
        "versions": versions(),
        "input": {
            "path": job.input,
            "sha256": run.input_sha256,
            "cell": run.cell.name,
            "dbu_um": float(f"{run.layout.dbu:.9g}"),
        },
        "output": None if job.output is None else {"path": job.output, "sha256": run.output_sha256},
        "settings": settings(job),
        "layers": [_layer(layer, run.layout.dbu) for layer in run.layers],
        "deck": _deck(run),
        "notes": list(run.notes),
        "warnings": describe_warnings(run),
        "verdict": describe_verdict(run),
    }
    return json.dumps(record, indent=1, allow_nan=False) + "\n"


def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("klayout", "numpy", "numba")}
    return {"opticlear": __version__, "python": platform.python_version(), **packages}


def settings(job: Job) -> dict[str, Any]:
    """The settings that decide the result, apart from each layer's rules."""
    chosen: dict[str, Any] = {
        "rules": job.rule_set.name,
        "region_um": None if job.region is None else micrometres(job.region),
        "skip_cells": list(job.skip_cells),
        "period_nm": None if job.options.period is None else list(job.options.period),
        "deck_variables": dict(job.deck_variables),
        **job.reading.as_json(),
    }
    if job.output is not None:
        chosen |= {
            "engine": job.options.engine.value,
            "paper": job.options.paper,
            "pixel_nm": job.options.pixel,
            "device": job.options.device.value,
            "symmetry": job.options.symmetry.value,
            "keep_topology": job.options.keep_topology,
            "choices": job.choices,
            "keep_layers": [layer_label(layer) for layer in job.keep_layers],
            "pin_layer": None if job.pin_layer is None else layer_label(job.pin_layer),
        }
    return chosen


def _layer(layer: LayerRun, dbu: float) -> dict[str, Any]:
    repair = layer.repair
    entry: dict[str, Any] = {
        "name": layer.name,
        "layer": layer_label(layer.layer),
        "output_layer": repair and layer_label(repair.output_layer),
        "clean": not layer.findings,
        "rules": as_json(layer.rules),
        "before": asdict(layer.before),
        "after": repair and asdict(layer.findings.counts),
    }
    if repair is not None:
        entry |= {
            "changed_nm2": round(repair.difference.changed_nm2, 3),
            "iou": round(repair.difference.iou, 9),
            "engine": {name: round(float(value), 3) for name, value in asdict(repair.engine).items()},
            "symmetry": list(repair.symmetry),
            "new_cells": list(repair.cells),
            "optics": repair.optics and repair.optics.as_json(),
            "changed_cells": list(repair.changed_cells),
            "largest_move_nm": repair.difference.largest_move_nm,
            "topology": repair.difference.topology(LISTED_EVENTS),
            "change_count": len(repair.difference),
            "changes": [
                {
                    "kind": change.kind,
                    "what": change.what,
                    "topology": change.topology,
                    "area_nm2": round(change.area_nm2, 3),
                    "box_um": micrometres(change.polygon.bbox().to_dtype(dbu)),
                }
                for change in repair.difference.largest(LISTED_CHANGES, LISTED_EVENTS)
            ],
        }
    entry["violations"] = [
        {
            "kind": finding.kind,
            "box_um": micrometres(finding.box.to_dtype(dbu)),
            "discarded": finding.discarded,
            "reason": finding.reason,
            "cell": finding.cell,
        }
        for finding in layer.findings.first(LISTED_VIOLATIONS)
    ]
    return entry


def _deck(run: Run) -> dict[str, Any] | None:
    if run.deck is None:
        return None
    keys = ("name", "description", "raw", "discarded", "true")
    categories = [{key: getattr(category, key) for key in keys} for category in run.deck]
    return {
        "path": run.job.deck,
        "sha256": run.deck_sha256,
        "decides": run.deck_decides,
        "categories": categories,
    }
