"""Read a job's input, choose its cell and its layers, and say what was chosen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import klayout.db as db

from ..errors import InputError
from ..geometry.layers import layer_label
from ..geometry.nesting import enclosers, holes_among, with_holes
from ..geometry.regions import has_area
from ..io.fracture import writable
from ..io.layouts import AREA_SHAPES, find_layer, read_layout, select_cell, used_layers
from ..io.reading import Nested, Sampling
from ..io.sources import listed
from ..rule_files import built_in, load_rules
from .job import Job
from .selection import Target, default_layers, rules_for, targets_of


@dataclass(frozen=True)
class Loaded:
    """A job's input.

    Attributes:
        notes: Sentences on what was chosen or changed in reading it. One that starts "Warning:" is a warning.
        period: In nm: the job's own, or else that of a periodic array.
    """

    layout: db.Layout
    cell: db.Cell
    targets: list[Target]
    notes: list[str]
    period: tuple[float, float] | None = None


def load(job: Job) -> Loaded:
    if job.reading.sampling is not None:
        return _load_array(job, job.reading.sampling)
    layout, notes = read_layout(job.input), []
    cell = select_cell(layout, job.cell)
    if job.cell is None and len(layout.top_cells()) > 1:
        notes.append(f"The cell {cell.name!r} was taken, as the only top cell that has shapes.")
    targets = targets_of(job, cell, job.layers or _layers(job, cell, notes))
    for target in targets:
        notes += _read_shapes(job, cell, target)
    return Loaded(layout, cell, targets, notes, job.options.period)


def _load_array(job: Job, sampling: Sampling) -> Loaded:
    from ..io.density import layout_of, read_material

    if len(job.layers) > 1:
        raise InputError("A density array is one layer. Give --layer only once.")
    entry = rules_for(job, (job.layers or default_layers(job))[0])
    material = read_material(job.input, sampling, entry.rules, job.reading.array_key, job.options.period)
    layout = layout_of(material, entry.layer)
    cell = select_cell(layout, job.cell)
    return Loaded(layout, cell, targets_of(job, cell, [entry.layer]), material.notes, material.period)


def _layers(job: Job, cell: db.Cell, notes: list[str]) -> Sequence[db.LayerInfo]:
    """The rule set's layers that the cell has, or else its only layer."""
    known = default_layers(job)
    if present := [layer for layer in known if find_layer(cell, layer) is not None]:
        return present
    used = used_layers(cell)
    has_own_rules = {"width", "space"} <= job.overrides.keys()
    if not has_own_rules and job.rule_set.name in built_in():
        for name in built_in():
            for entry in load_rules(name).layers:
                if find_layer(cell, entry.layer) is not None:
                    raise InputError(
                        f"The cell {cell.name!r} has no shapes on layer {layer_label(known[0])}. For its "
                        f"{entry.name} on layer {layer_label(entry.layer)}, give --rules {name}. "
                        f"Or choose with --layer: {listed(map(layer_label, used))}."
                    )
    helpers = {layer_label(layer) for layer in (*job.keep_layers, job.pin_layer, job.rule_set.pins) if layer}
    designs = [layer for layer in used if layer_label(layer) not in helpers]
    # A deck would not look at another layer, and of several layers' rules none is the obvious one.
    if len(designs) != 1 or job.deck is not None or (len(known) > 1 and not has_own_rules):
        return known[:1]  # selecting it gives the message that lists what the cell has
    notes.append(
        f"Layer {layer_label(designs[0])} was taken, as the only one with a design on it. "
        f"The rule set's layer, {layer_label(known[0])}, is empty."
    )
    return designs


def _read_shapes(job: Job, top: db.Cell, target: Target) -> Iterator[str]:
    """Cut the holes that were asked for, and tell of shapes that do not print as they are drawn."""
    layout, label = top.layout(), layer_label(target.layer)
    flat: list[tuple[db.Cell, db.Box]] = []
    nested: list[tuple[db.Cell, db.Box]] = []
    for cell in map(layout.cell, (top.cell_index(), *top.called_cells())):
        shapes = cell.shapes(target.index)
        drawn = partial(shapes.each, AREA_SHAPES)
        flat += [(cell, shape.bbox()) for shape in drawn() if not (shape.area() or has_area(shape.polygon))]
        # A PCell or a library cell is drawn as its author meant it, and KLayout would draw it anew.
        if shapes.size() < 2 or job.reading.nested is Nested.MATERIAL or cell.is_proxy():
            continue
        around = enclosers(drawn)
        nested += [(cell, box) for box in sorted(hole.bbox() for hole in holes_among(around))]
        if around and job.reading.nested is Nested.HOLES:
            _replace(shapes, with_holes(around))
    if flat:
        fate = "KLayout may report a width of 0 there, and legalize drops them"
        yield (
            f"Layer {label} has {_counted(flat, 'with no area')}. Such shapes do not print"
            f"{f'. {fate}' if job.output is None else ', and are dropped from the result'}."
        )
    if nested and job.reading.nested is Nested.HOLES:
        yield f"On layer {label}, holes were cut for {_counted(nested, 'inside another')}."
    elif nested:
        yield (
            f"Warning: layer {label} has {_counted(nested, 'wholly inside another')}. Such shapes vanish in "
            "the merge. If they are holes, give --nested holes, and if not, --nested material."
        )


def _replace(shapes: db.Shapes, areas: dict[db.Polygon, db.Region]) -> None:
    for shape in [shape for shape in shapes.each(AREA_SHAPES) if shape.polygon in areas]:
        pieces, properties = writable(areas[shape.polygon]), shape.prop_id
        shapes.erase(shape)
        for piece in pieces:
            shapes.insert(piece, properties)


def _counted(found: list[tuple[db.Cell, db.Box]], what: str) -> str:
    cell, box = found[0]
    at = box.to_dtype(cell.layout().dbu).center()
    count = f"1 shape {what}," if len(found) == 1 else f"{len(found):,} shapes {what}, the first"
    return f"{count} at {at.x:.9g}, {at.y:.9g} µm in cell {cell.name!r}"
