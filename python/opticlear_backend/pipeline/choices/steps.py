"""Legalize a layer as its job asks: all at once, or by the steps in a file of choices.

Each step works on the result of those before it. The dialog in KLayout and a batch run take the same steps,
and so draw the same shapes. A process that serves KLayout remembers its last results, so that one more step
costs only that step.
"""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import klayout.db as db

from ... import chip
from ...chip.legalize import Revision, repair_again
from ...chip.tree import Tree
from ...errors import InputError
from ...geometry.layers import layer_label
from ...limits import Limits
from ...options import Symmetry
from ...progress import Progress
from ...repair.effort import reach
from ..job import Job
from ..results import sha256_of
from ..selection import Target, default_layers
from .file import Action, Step, read_choices
from .restoring import restored
from .spots import repair_spot

_REMEMBERED = 16  # a deck can ask for several rounds, each with a result of its own
_results: dict[tuple[str, tuple[Step, ...]], Revision] = {}
_verdicts: dict[str, chip.Verdict] = {}  # on the source


def legalize_as_chosen(
    job: Job, cell: db.Cell, target: Target, output: int, limits: Limits, progress: Progress
) -> chip.ChipOutcome:
    steps = _steps(job, cell, target)
    given = cell, target.index, output, target.grid_rules, job.options, limits
    legalize = partial(chip.legalize_cell, *given, skip=job.skip_cells, progress=progress)
    if not steps:
        return legalize()
    key = _problem(job, target, limits)
    revise = partial(_revised, key, job, target, steps, limits, progress)
    outcome = legalize(revise=revise, before=_verdicts.get(key))
    _remember(_verdicts, key, outcome.before)
    return outcome


def with_kept_spots(job: Job, cell: db.Cell, target: Target, limits: Limits) -> Limits:
    """The limits, with all that the choices hold among the kept areas."""
    steps = _steps(job, cell, target)
    if not steps:
        return limits
    boxes = [step.box for step in steps if step.action is Action.REPAIR]
    within = limits.within
    if boxes and all(box is not None for box in boxes):
        around = sum(filter(None, boxes), db.Box())
        within = around if within is None else around & within
    return replace(limits, keep=limits.keep + _held(steps, target, within or cell.bbox()), within=within)


def _steps(job: Job, cell: db.Cell, target: Target) -> tuple[Step, ...]:
    """The steps for this layer. A layer that the file is not about has none, and is repaired as a whole."""
    if job.choices is None:
        return ()
    choices = read_choices(job.choices, cell.layout().dbu)
    label = layer_label(choices.layer)
    if label not in map(layer_label, job.layers or default_layers(job)):
        raise InputError(f"The choices in {job.choices} are for layer {label}. Give --layer {label}.")
    if choices.cell is not None and _spelling(choices.cell) != _spelling(cell.name):
        raise InputError(
            f"The choices in {job.choices} were made in the cell {choices.cell!r}, not in {cell.name!r}. "
            "Name it with --cell or, if it was renamed, change 'cell' in that file."
        )
    return choices.steps if label == layer_label(target.layer) else ()


def _spelling(name: str) -> bytes:
    """A cell's name as KLayout writes it into a GDS file."""
    return re.sub(rb"[^!-~]", b"$", name.encode(errors="replace"))


def _revised(
    key: str,
    job: Job,
    target: Target,
    steps: tuple[Step, ...],
    limits: Limits,
    progress: Progress,
    tree: Tree,
) -> Revision:
    done = next((count for count in range(len(steps), 0, -1) if (key, steps[:count]) in _results), 0)
    drawings, outcomes = _results[key, steps[:done]] if done else (tree.contents(), [])
    own = {drawing: tree.drawings.of(drawing.polygons) for drawing in set(drawings)}
    revision = [own[drawing] for drawing in drawings], outcomes
    for count in range(done + 1, len(steps) + 1):
        contents, more = _taken(job, target, steps[:count], limits, progress, tree, revision)
        revision = contents, revision[1] + more
    _remember(_results, (key, steps), revision)
    return revision


def _remember(memory: dict, key: object, value: object) -> None:
    memory.pop(key, None)
    memory[key] = value
    for old in list(memory)[:-_REMEMBERED]:
        del memory[old]


def _problem(job: Job, target: Target, limits: Limits) -> str:
    """A digest of all that decides a result, but for the steps."""
    digest = hashlib.sha256(sha256_of(job.input).encode())
    areas = {"keep": limits.keep, **limits.context}
    focus = None if limits.focus is None else limits.focus.tolist()
    settings = job.cell, job.reading, job.skip_cells, job.options, target.layer, target.grid_rules
    shapes = {name: area.to_s(area.count()) for name, area in areas.items()}
    digest.update(repr((settings, shapes, limits.within, focus)).encode())
    return digest.hexdigest()


def _taken(
    job: Job,
    target: Target,
    steps: Sequence[Step],
    limits: Limits,
    progress: Progress,
    tree: Tree,
    earlier: Revision,
) -> Revision:
    """Take the last of the steps."""
    step, rules, options, contents = steps[-1], target.grid_rules, job.options, earlier[0]
    if step.action is Action.REPAIR:
        box, keep = step.box, db.Region(list(step.keep)) + _kept(steps, target)
    else:
        contents, undone = restored(tree, contents, _spot(step, target))
        box = undone.enlarged(reach(rules, 0))
        keep = _held(steps, target, box)
        # The cure that was asked for a neighbour holds, even if its change is solved again with this one.
        cures = {each.action for each in _in_force(steps, target) if _spot(each, target).touches(undone)}
        free = step.action is Action.LEAST_CHANGE
        topology = Action.KEEP_TOPOLOGY in cures or (options.keep_topology and not free)
        options = replace(options, keep_topology=topology, paper=False, symmetry=Symmetry.NONE)
    if limits.within is not None:
        box = limits.within if box is None else box & limits.within
    if box is not None and box.empty():
        return contents, []
    limits = replace(limits, within=box, keep=limits.keep + keep)
    repair = repair_again if step.action is Action.REPAIR else repair_spot
    return repair(tree, contents, rules, options, limits, progress)


def _spot(step: Step, target: Target) -> db.Box:
    """A change, with the other side of its gap or neck."""
    assert step.box is not None
    return step.box.enlarged(target.grid_rules.distance)


def _in_force(steps: Sequence[Step], target: Target) -> list[Step]:
    """The cures that no later one has replaced. A change that is solved again may shift a little."""
    cures: list[tuple[Step, db.Box]] = []
    for step in steps:
        if step.action is not Action.REPAIR and step.box is not None:
            cures = [(each, place) for each, place in cures if not place.touches(step.box)]
            cures.append((step, step.box if step.action is Action.KEEP_ORIGINAL else _spot(step, target)))
    return [step for step, _ in cures]


def _kept(steps: Sequence[Step], target: Target) -> db.Region:
    spots = [_spot(step, target) for step in _in_force(steps, target) if step.action is Action.KEEP_ORIGINAL]
    return db.Region([db.Polygon(spot) for spot in spots])


def _held(steps: Sequence[Step], target: Target, frame: db.Box) -> db.Region:
    """The spots where the original stays, and what no step was asked to repair within a frame."""
    areas = [step for step in steps if step.action is Action.REPAIR]
    outside = db.Region(frame) if areas else db.Region()
    for area in areas:
        outside -= db.Region(area.box or frame) - db.Region(list(area.keep))
    return outside + _kept(steps, target)
