"""Repair one spot at a cost that does not grow with the chip."""

import klayout.db as db
import numpy as np

from ...chip.drawing import Drawing
from ...chip.legalize import Revision, repair_again
from ...chip.tree import Tree
from ...drc.rule import GridRules
from ...geometry.edges import rows_of, touching
from ...geometry.regions import clean_outline, same_polygons
from ...io.fracture import writable
from ...limits import Limits
from ...options import Options
from ...progress import Progress
from ...repair.legalize import legalize_region


def repair_spot(
    tree: Tree,
    contents: list[Drawing],
    rules: GridRules,
    options: Options,
    limits: Limits,
    progress: Progress,
) -> Revision:
    """Repair within `limits.within`. Where one placement draws all that is near, it is repaired by itself."""
    assert limits.within is not None
    frame = limits.within.enlarged(2 * rules.distance)
    near = {}
    for number, (placement, drawing) in enumerate(zip(tree.placements, contents, strict=True)):
        if drawing.polygons and frame.touches(placement.trans * db.Box(*drawing.box)):
            found = touching(drawing.boxes, rows_of([placement.trans.inverted() * frame])[0])
            if found.any():
                near[number] = found
    if len(near) != 1 or any(tree.placements[n].skipped or not tree.placements[n].exact for n in near):
        return repair_again(tree, contents, rules, options, limits, progress)

    ((number, found),) = near.items()
    polygons, trans = contents[number].polygons, tree.placements[number].trans
    joined = contents[number].groups(0)
    taken = np.isin(joined, joined[found])
    source = clean_outline(
        db.Region([polygons[k] for k in np.flatnonzero(taken).tolist()]).transformed(trans)
    )
    outcome = legalize_region(source, rules, options, limits, progress)
    if same_polygons(source, outcome.region):
        return contents, []
    others = [polygons[k] for k in np.flatnonzero(~taken).tolist()]
    drawing = tree.drawings.of(others + writable(outcome.region.transformed(trans.inverted())))
    return [*contents[:number], drawing, *contents[number + 1 :]], [(outcome, 1)]
