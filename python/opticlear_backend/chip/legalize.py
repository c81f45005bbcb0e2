"""Legalize one layer of a cell and all below it."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import klayout.db as db

from ..aside import aside
from ..drc.layer import Layer
from ..drc.rule import GridRules
from ..geometry.edges import area_of, rows_of
from ..geometry.spatial import enlarged
from ..io.fracture import writable
from ..io.layouts import check_flat_size
from ..limits import Limits
from ..options import Options, Symmetry
from ..outcome import EngineFigures, Outcome
from ..progress import Progress, silent
from ..repair.breaches import walls
from ..repair.effort import MAX_EFFORT, margin
from ..repair.execution.dispatch import dispatching
from ..repair.legalize import legalize_region
from .cell_repair import repair_cells
from .check import Checker, Verdict
from .context_repair import ContextRepair
from .difference import Difference, difference
from .drawing import Drawing, Stamp
from .fields.surface import Surface
from .rewrite import clear, rewrite
from .survey import Spread
from .tree import Tree

_ROUNDS = 4  # of scenes: a repair can bring a polygon near one that its scene did not have
_NO_LIMITS = Limits()

Revision = tuple[list[Drawing], list[tuple[Outcome, int]]]  # what placements draw; outcomes and their copies
_Result = tuple[list[Drawing], list[tuple[Outcome, int]], Difference]


@dataclass(frozen=True)
class ChipOutcome:
    """What a run did, in the cell's database units. Only a check can say that the result is clean.

    Attributes:
        before: The source's violations.
        symmetry: The symmetries that every repair held.
        cells: The names of the cells that were added.
        changed_cells: The names of the source's cells whose shapes changed, in one placement or more.
    """

    before: Verdict
    engine: EngineFigures
    symmetry: tuple[str, ...]
    difference: Difference
    cells: tuple[str, ...]
    changed_cells: tuple[str, ...] = ()


def legalize_cell(
    cell: db.Cell,
    layer: int,
    output_layer: int,
    rules: GridRules,
    options: Options,
    limits: Limits = _NO_LIMITS,
    *,
    skip: Sequence[str] = (),
    progress: Progress = silent,
    revise: Callable[[Tree], Revision] | None = None,
    before: Verdict | None = None,
) -> ChipOutcome:
    """Put the legalized `layer` on `output_layer`, which may be the same, and keep it hierarchical.

    The published flow and a forced symmetry concern the layer as a whole, so their result is flat.

    Args:
        limits: In the coordinates of `cell`.
        skip: Patterns of the names of cells whose shapes must stay as they are.
        revise: Gives the result, in place of one repair of the whole.
        before: The source's violations, if an earlier call with `revise` has found them.
    """
    if output_layer != layer:
        clear(cell, output_layer)
    tree = Tree(cell, layer, skip)
    source = Spread(tree.stamps(tree.contents()))
    checker = Checker(rules, limits.within, rough=True, layers=limits.context)
    if revise is None and (surface := Surface.of(tree, source, rules)) and surface.suits(options):
        before, (contents, outcomes, changes) = _in_fields(tree, surface, options, limits, progress)
    elif revise is None:
        before, (contents, outcomes, changes) = _repaired(tree, source, checker, options, limits, progress)
    else:
        before = before or checker.verdict(tree, source)
        contents, outcomes = revise(tree)
        changes = difference(list(source.stamps), tree.stamps(contents), checker.survey, rules)
    contents = tree.printed(contents)
    engine = EngineFigures(
        sum(outcome.engine.residual_nm2 * copies for outcome, copies in outcomes),
        sum(outcome.engine.repaired_nm2 * copies for outcome, copies in outcomes),
    )
    held = [outcome.symmetry for outcome, _ in outcomes]
    return ChipOutcome(
        before=before,
        engine=engine,
        symmetry=tuple(name for name in (held[0] if held else ()) if all(name in names for names in held)),
        difference=changes,
        changed_cells=tree.changed(contents) if len(changes) else (),
        cells=rewrite(tree, contents, output_layer),
    )


def repair_again(
    tree: Tree,
    contents: list[Drawing],
    rules: GridRules,
    options: Options,
    limits: Limits,
    progress: Progress,
) -> Revision:
    """Repair what the placements draw now, as if it were the source."""
    tree = copy(tree)
    tree.contents = contents.copy  # type: ignore[method-assign]
    source = Spread(tree.stamps(contents))
    if (surface := Surface.of(tree, source, rules)) and surface.suits(options):
        return _in_fields(tree, surface, options, limits, progress)[1][:2]
    checker = Checker(rules, limits.within, rough=True, layers=limits.context)
    return _repaired(tree, source, checker, options, limits, progress)[1][:2]


def _repaired(
    tree: Tree, source: Spread, checker: Checker, options: Options, limits: Limits, progress: Progress
) -> tuple[Verdict, _Result]:
    rules, (first, *others) = checker.rules, tree.placements
    if not others and not first.skipped:
        with aside(partial(checker.verdict, tree, source), source.stamps[0].drawing.polygons) as verdict:
            result = _flat(tree, source, (), rules, options, limits, progress)
            return verdict(), result
    before = checker.verdict(tree, source)
    if options.paper or options.symmetry not in (Symmetry.AUTO, Symmetry.NONE):
        return before, _flat(tree, source, before.skipped, rules, options, limits, progress)
    with dispatching(options):
        if before.raw:
            return before, _hierarchical(tree, source, before, checker, options, limits, progress)
    stamps = list(source.stamps)
    return before, (tree.contents(), [], difference(stamps, stamps, checker.survey, rules))


def write_flat(cell: db.Cell, layer: int, region: db.Region) -> None:
    """Make `region` all that the layer has in the cell and below."""
    tree = Tree(cell, layer)
    rewrite(tree, _all_on_top(tree, writable(region)), layer)


def _all_on_top(tree: Tree, polygons: list[db.Polygon]) -> list[Drawing]:
    return [tree.drawings.of(polygons)] + [tree.drawings.empty] * (len(tree.placements) - 1)


def _in_fields(
    tree: Tree, surface: Surface, options: Options, limits: Limits, progress: Progress
) -> tuple[Verdict, _Result]:
    polygons, reports, changes, figures = surface.legalize(options, limits, progress)
    contents, back = tree.contents(), tree.placements[surface.number].trans.inverted()
    contents[surface.number] = tree.drawings.of(
        polygons if back.is_unity() else (p.transformed(back) for p in polygons)
    )
    return Verdict(*reports), (contents, [(Outcome(db.Region(), figures), 1)], changes)


def _flat(
    tree: Tree,
    source: Spread,
    skipped: Sequence[tuple[str, Stamp]],
    rules: GridRules,
    options: Options,
    limits: Limits,
    progress: Progress,
) -> _Result:
    check_flat_size(tree.layout.cell(tree.top), tree.layer)
    drawn = source.flattened()
    if skipped:
        held = Spread([stamp for _, stamp in skipped]).flattened()
        limits = replace(limits, keep=limits.keep + held.sized(rules.distance // 2))
    with dispatching(options):
        outcome = legalize_region(drawn, rules, options, limits, progress)
    with aside(partial(writable, outcome.region), outcome.region.each()) as polygons:
        changes = Difference.between(drawn, outcome.region, rules)
        return _all_on_top(tree, polygons()), [(outcome, 1)], changes


def _hierarchical(
    tree: Tree,
    source: Spread,
    before: Verdict,
    checker: Checker,
    options: Options,
    limits: Limits,
    progress: Progress,
) -> _Result:
    walled = _walled(source, before, checker.rules, limits)
    contents, outcomes = repair_cells(tree, source, checker.survey, checker.rules, options, walled, progress)
    scenes = ContextRepair(tree, checker, options, limits, progress)
    stamps = tree.stamps(contents)
    for _ in range(_ROUNDS):
        progress("check", 0, 0)
        if not (repaired := scenes.repair(contents, Spread(stamps))):
            break
        outcomes += repaired
        stamps = tree.stamps(contents)
    progress("compare", 0, 0)
    return contents, outcomes, difference(list(source.stamps), stamps, checker.survey, checker.rules)


def _walled(source: Spread, before: Verdict, rules: GridRules, limits: Limits) -> Limits:
    """The limits for the cells' own repairs, which know no other layer."""
    if not rules.layers:
        return limits
    boxes = rows_of(each.box for each in (*before.true, *before.discarded) if each.rule in rules.checks)
    around = area_of(enlarged(boxes, margin(rules, MAX_EFFORT))).merged()
    layer = Layer(source.flattened(), others=limits.context, nm=rules.nm)
    return replace(limits, keep=limits.keep + walls(layer, rules, around)) if len(boxes) else limits
