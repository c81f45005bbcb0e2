"""Geometry in the compact form that the review page draws.

A layer is a list of cells, children first, so that the last one is the top. Each cell has:

    box        [left, bottom, right, top]
    chunks     nearby polygons: {box, rings}. A ring is its first point, counted from the chunk's lower left
               corner, and then the steps from each point to the next.
    instances  [cell, matrix], or [cell, matrix, [ax, ay, bx, by, na, nb]] for a regular array
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import klayout.db as db
import numpy as np

from ..geometry.edges import Ring, rings_of

MAX_POINTS = 2_000_000  # for each of before and after: about 7 MB
_CHUNK = 1 << 14
_INSTANCE_POINTS = 5  # an instance takes about as much room as this many points

Tree = list[dict[str, Any]]


def corners(box: db.Box) -> list[int]:
    return [box.left, box.bottom, box.right, box.top]


def cell_tree(top: db.Cell, layer: int) -> Tree | None:
    """The cell's layer with its hierarchy, or None if a page cannot hold it."""
    layout = top.layout()
    used = {top.cell_index(), *top.called_cells()}
    positions: dict[int, int] = {}
    tree: Tree = []
    points = 0
    for index in layout.each_cell_bottom_up():
        cell = layout.cell(index)
        if index not in used or cell.bbox(layer).empty():
            continue
        rings = rings_of(db.Region(cell.shapes(layer)))
        instances = [
            placement
            for instance in cell.each_inst()
            if instance.cell_index in positions
            for placement in _placements(instance, positions[instance.cell_index])
        ]
        points += sum(map(len, rings)) + _INSTANCE_POINTS * len(instances)
        if points > MAX_POINTS:
            return None
        positions[index] = len(tree)
        tree.append({"box": corners(cell.bbox(layer)), "chunks": _chunks(rings), "instances": instances})
    return tree


def excerpts(top: db.Cell, layer: int, boxes: Iterable[db.Box]) -> Tree:
    """Only what lies in the boxes, as one flat cell."""
    clips = db.Region()
    for box in boxes:
        clips.insert(db.Region(top.begin_shapes_rec_touching(layer, box)) & db.Region(box))
    return [{"box": corners(top.bbox(layer)), "chunks": _chunks(rings_of(clips.merged())), "instances": []}]


def _placements(instance: db.Instance, child: int) -> list[list[Any]]:
    if instance.is_regular_array():
        a, b = instance.a, instance.b
        array = [a.x, a.y, b.x, b.y, max(1, instance.na), max(1, instance.nb)]
        return [[child, _matrix(instance.cplx_trans), array]]
    return [[child, _matrix(transformation)] for transformation in instance.cell_inst.each_cplx_trans()]


def _matrix(transformation: db.ICplxTrans) -> list[float]:
    exact = db.DCplxTrans(transformation)
    x, y = exact * db.DVector(1, 0), exact * db.DVector(0, 1)
    values = (round(value, 12) for value in (x.x, x.y, y.x, y.y, exact.disp.x, exact.disp.y))
    return [int(value) if value.is_integer() else value for value in values]


def _chunks(rings: list[Ring]) -> list[dict[str, Any]]:
    """Group rings by place, so that the page can skip what is off the screen."""
    groups: dict[tuple[int, ...], list[Ring]] = defaultdict(list)
    place: tuple[int, ...] = ()
    for ring in rings:
        if len(ring) < 3:
            continue
        x, y = (ring - ring[0]).T
        is_hull = x[1:] @ y[:-1] >= x[:-1] @ y[1:]  # clockwise; a hole follows its hull and stays with it
        if is_hull or not place:
            place = tuple((ring[0] // _CHUNK).tolist())
        groups[place].append(ring)
    chunks = []
    for group in groups.values():
        points = np.vstack(group)
        low, high = points.min(axis=0), points.max(axis=0)
        steps = [np.diff(ring, axis=0, prepend=low[None]).ravel().tolist() for ring in group]
        chunks.append({"box": [*low.tolist(), *high.tolist()], "rings": steps})
    return chunks
