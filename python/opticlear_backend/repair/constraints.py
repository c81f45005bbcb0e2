"""What a repair of flat geometry holds on to: kept areas, ports and symmetry."""

from dataclasses import dataclass, replace

import klayout.db as db
import numpy as np

from ..drc.rule import GridRules
from ..errors import InputError
from ..geometry.edges import Boxes, Floats, boxes_of, edges_of, region_of
from ..geometry.edges_compiled import without
from ..geometry.spatial import touched
from ..geometry.symmetry import (
    folds,
    group_of,
    group_within,
    held,
    holds_for,
    images,
    mapped,
    mapped_box,
    on_grid,
)
from ..limits import Limits
from ..options import Symmetry
from .ports import port_areas, trouble_at

_ROUNDED = 0.05  # the share of the edges that rounding may have left without an image


@dataclass(frozen=True)
class Constraints:
    """What to hold.

    Attributes:
        source: The source, made exactly symmetric where it must be.
        limits: With the ports among the kept areas.
        maps: The symmetries to hold.
        ends: The kept ports that have no pin.
    """

    source: db.Region
    limits: Limits
    maps: Floats
    ends: db.Region


def constraints_of(
    source: db.Region, markers: Boxes, rules: GridRules, symmetry: Symmetry, limits: Limits
) -> Constraints:
    """Work out what to hold for a merged source whose violations have the boxes `markers`."""
    frame = source.bbox()
    wanted = group_of(symmetry, (frame.left, frame.bottom, frame.right, frame.top))
    maps = on_grid(wanted, rules.grid)
    if limits.within is not None:
        within = (limits.within.left, limits.within.bottom, limits.within.right, limits.within.top)
        maps = maps[[mapped_box(within, row) == within for row in maps]]
    if limits.focus is not None and symmetry is Symmetry.AUTO:
        maps = group_within(maps[[_keeps_focus(limits.focus, row) for row in maps]])
    pinned, ends = port_areas(source, limits.pins, markers, rules)
    keep = (limits.keep + pinned + ends).merged()
    if symmetry is Symmetry.AUTO:
        source, maps = _detected(source, maps, rules, keep)
    elif len(maps) < len(wanted):
        raise InputError(
            f"The symmetry '{symmetry.value}' does not fit the grid or the region. Centre the region on the "
            "layer's bounding box and that box on the grid, or choose the symmetry 'auto' or 'none'."
        )
    elif (folded := _folded(source, maps, rules, keep)) is not None:
        source = folded
    else:
        raise InputError(
            f"The layout cannot be given the symmetry '{symmetry.value}' without moving a port or a kept "
            "area. Choose a symmetry that they have, or 'auto'."
        )
    if len(maps) > 1 and not keep.is_empty():
        outline = edges_of(keep).astype(float)
        mirrored = region_of(images(outline, maps).astype(np.int64))
        # Keeping the images too holds the symmetry, but must not shelter a violation that could be repaired.
        more = mirrored - keep
        if symmetry is Symmetry.AUTO and not more.interacting(trouble_at(more, markers)).is_empty():
            maps = held(maps, (outline, outline))
        else:
            keep = mirrored
    return Constraints(source, replace(limits, keep=keep), maps, ends.not_interacting(pinned))


def _keeps_focus(focus: Boxes, row: Floats) -> bool:
    return bool(touched(boxes_of(mapped(focus.astype(float), row).astype(np.int64)), focus).all())


def _detected(source: db.Region, maps: Floats, rules: GridRules, keep: db.Region) -> tuple[db.Region, Floats]:
    """The source's symmetries among `maps`, and the source without the rounding that spoils them."""
    edges = edges_of(source).astype(float)
    exact = held(maps, (edges, edges))
    near = group_within(maps[[_nearly_holds(edges, row) for row in maps]])
    folded = _folded(source, near, rules, keep) if len(near) > len(exact) else None
    return (source, exact) if folded is None else (folded, near)


def _nearly_holds(edges: Floats, row: Floats) -> bool:
    """Cutting holes for GDS and merging shapes round a few vertices, differently on either side."""
    image = mapped(edges, row)
    odd = without(image, edges)
    if len(odd) > _ROUNDED * len(edges):
        return False
    # The two outlines differ by closed slivers: the image's odd edges, and the source's run backwards.
    slivers = np.vstack([odd, without(edges, image)[:, [2, 3, 0, 1]]]).astype(np.int64)
    return all(region_of(part).sized(-1).is_empty() for part in (slivers, slivers[:, [2, 3, 0, 1]]))


def _folded(source: db.Region, maps: Floats, rules: GridRules, keep: db.Region) -> db.Region | None:
    """The symmetric layout nearest to the source that leaves the kept area alone, if there is one."""
    edges = edges_of(source).astype(float)
    if holds_for(edges, maps):
        return source
    regions = [region_of(each.astype(np.int64)) for each in folds(np.empty((0, 4)), edges, maps, rules.grid)]
    regions = [region for region in regions if ((region ^ source) & keep).is_empty()]
    return min(regions, key=lambda region: (region ^ source).area(), default=None)
