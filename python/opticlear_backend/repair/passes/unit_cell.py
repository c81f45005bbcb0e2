"""Find the shapes nearest to those of a lattice that keep the rules next to their own copies.

The polish works on a sample: each shape alone, and each bond's pair, one above the other. Every change to a
shape is made to all its copies in the sample at once, as if they were its mirror images.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import klayout.db as db
import numpy as np

from ...drc import suspects
from ...drc.markers import in_steps
from ...drc.rule import GridRules
from ...geometry.edges import Box, Edges, Floats, Indices, boxes_of, edges_of, grown, no_rows, region_of
from ...geometry.outline import Outline
from ...geometry.spatial import hull
from ...geometry.symmetry import IDENTITY, group_of, mapped
from ...options import Symmetry
from ..solver.polish import Schedule, anneal, unload
from ..solver.site import Bench, Site

NEAR = 1.5  # rule distances, within which two rings may come into conflict as they change
_LARGEST_SAMPLE = 4000  # edges, and rule distances of height, of the rings of all bonds together
_POLISH = Schedule(sweeps=20, hot=100, cold=1, soft=4, hard=800)  # the sweeps are the most for one step
_STEPS = 40  # of temperature, at each of which every ring of the sample has its turn
_MOVES = 25_000  # of vertices in one step, which takes about 30 ms
_TRIES = 4
_CHOICES = 2  # legal outcomes, of which the cheaper is taken


@dataclass(frozen=True)
class Pattern:
    """What repeats in a lattice.

    Attributes:
        shapes: The ring of each kind, with the corner of its box within a grid step of the origin.
        bonds: Rows of two kinds, and the x and y of the second as seen from the first.
        copies: How often each kind occurs.
        counts: How often each bond occurs.
    """

    shapes: list[Edges]
    bonds: Indices
    copies: Indices
    counts: Indices


class _Turn(NamedTuple):
    """A mirror or rotation about the origin, the kind that it makes of each kind, and where that lies."""

    matrix: Indices
    kinds: Indices
    offsets: Indices

    def of(self, bonds: Indices) -> list[tuple[int, ...]]:
        """The images of bonds, each named from its lesser end."""
        steps = bonds[:, 2:] @ self.matrix.T + self.offsets[bonds[:, 1]] - self.offsets[bonds[:, 0]]
        rows = np.column_stack([self.kinds[bonds[:, :2]], steps]).tolist()
        return [min((a, b, x, y), (b, a, -x, -y)) for a, b, x, y in rows]


def reshaped(pattern: Pattern, rules: GridRules, symmetric: bool, price: float) -> list[Edges] | None:
    """A legal ring for each kind, or None.

    Args:
        price: The most area to change, as a share of the area between the edges that are too close.
    """
    near = [_near(pattern.shapes[a], pattern.shapes[b] + (x, y, x, y), rules) for a, b, x, y in pattern.bonds]
    pattern = replace(pattern, bonds=pattern.bonds[near], counts=pattern.counts[near])
    sizes = np.array([len(shape) + shape[:, 1].max() / rules.distance for shape in pattern.shapes])
    if sizes[pattern.bonds[:, :2]].sum() > _LARGEST_SAMPLE:
        return None
    inside, between = _violating_areas(pattern, rules)
    if not between:
        return None  # each copy can be repaired by itself
    turns = _turns(pattern, rules.grid, Symmetry.AUTO if symmetric else Symmetry.NONE)
    distinct = {min(images) for images in zip(*(turn.of(pattern.bonds) for turn in turns), strict=True)}
    sample = _Sample(pattern.shapes, np.array(sorted(distinct)), rules)
    legal: dict[float, list[Edges]] = {}
    failures = 0
    for seed in range(_TRIES):
        shapes = sample.polished(turns, seed, failures)
        changed = [(_filled(a) ^ _filled(b)).area() for a, b in zip(pattern.shapes, shapes, strict=True)]
        cost = float(pattern.copies @ changed)
        result = region_of(np.vstack(_Sample(shapes, pattern.bonds, rules).bands))
        if suspects(result, rules):
            failures += 1
        else:
            legal[cost] = shapes
        if seed + 1 - failures == _CHOICES or cost > 2 * price * (inside + between):
            break
    return legal[min(legal)] if legal and min(legal) <= price * (inside + between) else None


def _near(ring: Edges, other: Edges, rules: GridRules) -> bool:
    """Slanted rings can be far apart though their boxes overlap."""
    first, second = (db.Edges([db.Edge(*row) for row in edges.tolist()]) for edges in (ring, other))
    room = round(NEAR * rules.distance)
    return not first.extended(room, room, room, room, False).interacting(second).is_empty()


def _violating_areas(pattern: Pattern, rules: GridRules) -> tuple[float, float]:
    """The area between the edges that are too close: of single rings, and of different ones."""
    areas = [
        sum(
            f.polygons().area()
            for f in suspects(region_of(band), rules).values()
            if isinstance(f, db.EdgePairs)
        )
        for band in _Sample(pattern.shapes, pattern.bonds, rules).bands
    ]
    alone, paired = np.split(np.array(areas), [len(pattern.shapes)])
    between = (paired - alone[pattern.bonds[:, :2]].sum(axis=1)).clip(0)
    return float(pattern.copies @ alone), float(pattern.counts @ between)


def _turns(pattern: Pattern, grid: int, symmetry: Symmetry) -> list[_Turn]:
    """The maps that take the shapes into shapes and the bonds into bonds, the identity first."""
    known = {frozenset(map(tuple, shape.tolist())): kind for kind, shape in enumerate(pattern.shapes)}
    turns = []
    for row in group_of(symmetry, (0, 0, 0, 0)):
        images = [mapped(shape.astype(float), row).astype(np.int64) for shape in pattern.shapes]
        offsets = np.array([image[:, :2].min(axis=0) // grid * grid for image in images])
        moved = (image - np.tile(offset, 2) for image, offset in zip(images, offsets, strict=True))
        kinds = np.array([known.get(frozenset(map(tuple, image.tolist())), -1) for image in moved])
        turns.append(_Turn(row[:4].reshape(2, 2).astype(np.int64), kinds, offsets))
    return [turn for turn in turns if set(turn.of(pattern.bonds)) == set(turns[0].of(pattern.bonds))]


class _Sample:
    """Each shape alone and then each bond, in `bands` from the bottom up."""

    def __init__(self, shapes: list[Edges], bonds: Indices, rules: GridRules) -> None:
        self._shapes, self._rules = shapes, rules
        self.bands: list[Edges] = []
        self._places: list[tuple[int, Indices]] = []  # each ring's kind and position
        self._frames, self._tops = [no_rows()], [0]
        origin, room = np.zeros(2, np.int64), in_steps(rules, 2)
        groups = [[(kind, origin)] for kind in range(len(shapes))]
        groups += [[(bond[0], origin), (bond[1], bond[2:])] for bond in bonds]
        for group in groups:
            rings = [shapes[kind] + np.tile(place, 2) for kind, place in group]
            shift = (2 * room, 2 * room + self._tops[-1]) - np.vstack(rings)[:, :2].min(axis=0)
            shift -= shift % rules.grid
            edges = np.vstack(rings) + np.tile(shift, 2)
            around = db.Box(*hull(boxes_of(edges))).enlarged(room)
            if max(map(_area, rings), key=abs) < 0:  # holes need material around them
                self._frames.append(edges_of(db.Region(around)))
                edges = np.vstack([edges, self._frames[-1]])
            self.bands.append(edges)
            self._places += [(kind, place + shift) for kind, place in group]
            self._tops.append(around.top)

    def polished(self, turns: list[_Turn], seed: int, failures: int) -> list[Edges]:
        """The shapes after one polish. Each failure makes it firmer, and two make it leave some to spare."""
        edges, rules = np.vstack(self.bands), self._rules
        box = (0, 0, *grown(hull(boxes_of(edges)), rules.distance)[2:])
        outline, frames = Outline.of_closed(edges, box), np.vstack(self._frames).astype(float)
        keep = outline.with_edges(np.empty((0, 4)))
        site = Site(rules, (0, 0), outline, frames, outline, keep, box, box, np.empty((0, 5)), IDENTITY)
        chain = Bench(site, seed, spare=failures > 1).chain(site.loose)
        work = [(self._maps(kind, place, turns), self._box(kind, place)) for kind, place in self._places]
        moves = len(site.loose) * max(len(maps) for maps, _ in work)
        sweeps = min(max(1, _MOVES // moves), _POLISH.sweeps)
        # Every copy pays for its changed area, but only one pair for the violations of a bond.
        crowd = len(self._places) / len(self._shapes)
        heats = np.geomspace(_POLISH.hot, _POLISH.cold, _STEPS)
        weights = np.geomspace(_POLISH.soft, _POLISH.hard, _STEPS) * crowd * 3**failures
        for heat, weight in zip(heats.tolist(), weights.tolist(), strict=True):
            for maps, focus in work:
                anneal(chain, Schedule(sweeps, heat, heat, weight, weight), maps, focus)
        edges = unload(chain).astype(np.int64)
        band = np.searchsorted(self._tops[1:], edges[:, 1])
        return [edges[band == kind] - np.tile(place, 2) for kind, place in self._places[: len(self._shapes)]]

    def _maps(self, kind: int, place: Indices, turns: list[_Turn]) -> Floats:
        """The maps from one ring to all that must stay like it, the identity first.

        They never all fit another ring, since one leads to a ring that has no neighbour. So a move that is
        proposed for a neighbour is refused.
        """
        maps = np.array(
            [
                [*matrix.ravel(), *(other - offsets[kind] - matrix @ place)]
                for matrix, kinds, offsets in turns
                for image, other in self._places
                if image == kinds[kind]
            ],
            float,
        )
        return maps[np.argsort((maps != IDENTITY).any(axis=1), kind="stable")]

    def _box(self, kind: int, place: Indices) -> Box:
        return grown(hull(boxes_of(self._shapes[kind] + np.tile(place, 2))), self._rules.distance / 2)


def _area(ring: Edges) -> int:
    """Twice the area, negative for a hole."""
    return int(((ring[:, 2] - ring[:, 0]) * (ring[:, 1] + ring[:, 3])).sum())


def _filled(ring: Edges) -> db.Region:
    return region_of(ring if _area(ring) > 0 else ring[:, [2, 3, 0, 1]])
