"""What a job means on its layout: which cell, which layers with which rules, and what must not move."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import klayout.db as db

from ..drc.rule import GridRules, Rule
from ..errors import InputError
from ..geometry.layers import layer_label, parse_layer
from ..io.layouts import drawn_region, find_layer, select_layer
from ..limits import Limits
from ..rule_files import LayerRules, Use
from ..rules import Rules
from .job import Job
from .settings import confined

_OUTPUT_DATATYPE = 100


@dataclass(frozen=True)
class Target:
    """One layer to work on. `index` is its number within the layout.

    Attributes:
        filtered: The rules that count only at the deck's markers. In `grid_rules`, spare layers say where.
    """

    name: str
    layer: db.LayerInfo
    index: int
    rules: Rules
    grid_rules: GridRules
    filtered: tuple[Rule, ...] = ()


def spare_label(number: int) -> str:
    """A layer that no file has, for places that a run works out itself."""
    return f"999999999/{number}"


def default_layers(job: Job) -> list[db.LayerInfo]:
    """The layers to choose from, if the cell has them, when the job names none: see `layer_choice`."""
    return [entry.layer for entry in job.rule_set.layers]


def targets_of(job: Job, cell: db.Cell, layers: Sequence[db.LayerInfo]) -> list[Target]:
    """Layers that must be named are left out, unless the job names them or there is no other."""
    named = [entry.layer for entry in job.rule_set.layers if entry.use is Use.NAMED and not job.layers]
    layers = [layer for layer in layers if layer not in named] or layers
    targets: dict[int, Target] = {}
    for layer in layers:
        index = select_layer(cell, layer)
        entry = rules_for(job, layer)
        near = {rule: replace(rule, near=spare_label(number)) for number, rule in enumerate(entry.filtered)}
        rules = replace(entry.rules, more=tuple(near.get(rule, rule) for rule in entry.rules.more))
        grid_rules = rules.on_grid(cell.layout().dbu)
        targets[index] = Target(entry.name, layer, index, entry.rules, grid_rules, entry.filtered)
    return list(targets.values())


def rules_for(job: Job, layer: db.LayerInfo) -> LayerRules:
    entry = job.rule_set.for_layer(layer, fallback={"width", "space"} <= job.overrides.keys())
    return replace(entry, layer=layer, rules=replace(entry.rules, **job.overrides))


def within_of(job: Job, cell: db.Cell, targets: list[Target]) -> db.Box | None:
    if job.region is None:
        return None
    extent = db.Box()
    for target in targets:
        extent += cell.bbox(target.index)
    return confined(job.region, extent, cell.layout().dbu)


def limits_of(job: Job, cell: db.Cell, targets: list[Target]) -> Limits:
    keep, pins = db.Region(), db.Region()
    for layer in job.keep_layers:
        keep += drawn_region(cell, select_layer(cell, layer))
    if job.pin_layer is not None:
        optional = job.rule_set.pins is not None and job.pin_layer.is_equivalent(job.rule_set.pins)
        index = find_layer(cell, job.pin_layer) if optional else select_layer(cell, job.pin_layer)
        if index is not None and index not in (target.index for target in targets):
            pins = drawn_region(cell, index)
    return Limits(keep, pins, within_of(job, cell, targets))


def amid(limits: Limits, cell: db.Cell, target: Target, shown: Mapping[str, db.LayerInfo]) -> Limits:
    """The limits, with the other layers that the rules read. Repaired ones lie where `shown` says."""
    layers = dict(limits.layers)
    for label in target.grid_rules.layers - layers.keys():
        index = find_layer(cell, shown.get(label) or parse_layer(label))
        layers[label] = db.Region() if index is None else drawn_region(cell, index)
    return replace(limits, layers=layers)


def output_layers(job: Job, cell: db.Cell, targets: list[Target]) -> list[db.LayerInfo]:
    """Where each result goes. Unless it replaces its source, that layer is empty afterwards."""
    sources = [target.layer for target in targets]
    if job.replace:
        return sources
    outputs = list(job.output_layers) or [db.LayerInfo(layer.layer, _OUTPUT_DATATYPE) for layer in sources]
    if len(outputs) != len(sources):
        raise InputError(
            f"The layers to legalize are {', '.join(map(layer_label, sources))}. "
            "Give --output-layer once for each, in that order, or choose among them with --layer."
        )
    roles = {layer_label(layer): "a kept layer" for layer in job.keep_layers}
    if job.pin_layer is not None:
        roles[layer_label(job.pin_layer)] = "the pin layer"
    roles |= {layer_label(layer): "a source layer, which only --replace writes onto" for layer in sources}
    for output in outputs:
        label = layer_label(output)
        if label in roles:
            raise InputError(f"The output layer {label} is {roles[label]}. Give another --output-layer.")
        roles[label] = "wanted for two results"
        _empty(cell, output, job.overwrite_layer)
    return outputs


def _empty(cell: db.Cell, layer: db.LayerInfo, allowed: bool) -> None:
    layout = cell.layout()
    index = layout.find_layer(layer)
    if index is None:
        return
    cells = [layout.cell(number) for number in (cell.cell_index(), *cell.called_cells())]
    holders = [holder for holder in cells if not holder.shapes(index).is_empty()]
    if holders and not allowed:
        raise InputError(
            f"The output layer {layer_label(layer)} already holds shapes, in cell '{holders[0].name}'. "
            "Give another --output-layer, or --overwrite-layer to discard them."
        )
    for holder in holders:
        holder.shapes(index).clear()
