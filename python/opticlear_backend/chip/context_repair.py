"""The second step: repair what is wrong on the chip: between cells, and where the first step held.

A scene is the polygons around some violations, whichever placements draw them. It is seen from the lowest
placement that holds them all, so the copies of a cell have the same scenes and each is solved once. A
repaired polygon goes back to the placement that it came from. One that came from several goes to their common
holder.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import klayout.db as db
import numpy as np

from ..drc import GridRules
from ..drc.check import context_of
from ..drc.derived import Layers
from ..drc.layer import Layer
from ..geometry.edges import Boxes, area_of, boxes_of, no_rows, rows_of
from ..geometry.regions import clipped_area
from ..geometry.spatial import components, enlarged, groups, hulls, members, numbered, touched
from ..limits import Limits
from ..options import Options
from ..outcome import Outcome
from ..progress import Progress
from ..repair.breaches import curable
from ..repair.effort import margin
from .check import Checker
from .drawing import Drawing, flattened
from .nearby import Nearby
from .survey import Spread
from .suspects import boxes_around, suspect_corners
from .tasks import Task, run_tasks
from .tree import Tree


@dataclass(frozen=True)
class _Scene:
    """One copy of a task.

    Attributes:
        frame: From the task's coordinates to the top's.
        parts: For each of the task's polygons, the placement that draws it and the polygon there.
    """

    task: int
    frame: db.ICplxTrans
    parts: list[tuple[int, int]]


@dataclass
class ContextRepair:
    """Repairs scenes, round after round. A task that has been tried is not tried again."""

    tree: Tree
    checker: Checker
    options: Options
    limits: Limits
    progress: Progress
    _markers: dict[Drawing, Boxes] = field(default_factory=dict)
    _futile: set[object] = field(default_factory=set)

    def repair(self, contents: list[Drawing], spread: Spread) -> list[tuple[Outcome, int]]:
        """Update `contents`. Returns the outcome of each task that changed something, and its copies."""
        keys: dict[object, int] = {}
        tasks: list[Task] = []
        scenes = list(self._scenes(spread, keys, tasks))
        rewrites = run_tasks(tasks, self.options, self.progress)
        self._futile |= {key for key, k in keys.items() if not rewrites[k].dropped and not rewrites[k].fresh}

        dropped: dict[int, set[db.Polygon]] = defaultdict(set)
        fresh: dict[int, list[db.Polygon]] = defaultdict(list)
        for scene in scenes:
            for number, index in (scene.parts[k] for k in rewrites[scene.task].dropped):
                dropped[number].add(spread.stamps[number].drawing.polygons[index])
            for lot, origins in rewrites[scene.task].fresh:
                home = self.tree.home({scene.parts[k][0] for k in origins})
                trans = self.tree.placements[home].trans.inverted() * scene.frame
                fresh[home] += [polygon.transformed(trans) for polygon in lot]
        for number in dropped.keys() | fresh.keys():
            trans, exact = self.tree.placements[number].trans, self.tree.placements[number].exact
            staying = [
                p for p in contents[number].polygons if flattened(p, trans, exact) not in dropped[number]
            ]
            contents[number] = self.tree.drawings.of(staying + sorted(fresh[number]))
        copies = np.bincount([scene.task for scene in scenes], minlength=len(tasks)).tolist()
        return [
            (each.outcome, n) for each, n in zip(rewrites, copies, strict=True) if each.dropped or each.fresh
        ]

    def _scenes(self, spread: Spread, keys: dict[object, int], tasks: list[Task]) -> Iterator[_Scene]:
        rules, placements = self.checker.rules, self.tree.placements
        spots, further, context = self._spots(spread), no_rows(), self.limits.context
        if rules.further:
            layer = Layer(spread.flattened(), others=context, nm=rules.nm)
            further, context = rows_of(curable(layer, rules, self.limits)), context_of(layer, rules)
            further = hulls(further, groups(further)) if len(further) else further
        first_further, spots = len(spots), np.vstack([spots, further])
        if not len(spots):
            return
        spot, stamp, polygon = spread.near(enlarged(spots, margin(rules, 1)))
        node = numbered(np.column_stack([stamp, polygon]))
        parts = np.column_stack([stamp, polygon])[np.unique(node, return_index=True)[1]]
        labels = components(len(spots) + len(parts), [(spot, len(spots) + node)])
        spot_scene, part_scene = labels[: len(spots)], labels[len(spots) :]
        count = spot_scene.max() + 1
        frames = enlarged(hulls(spots, spot_scene), margin(rules, 3))
        nearby = Nearby(self.limits, frames)
        for index, (own, mine) in enumerate(
            zip(members(spot_scene, count), members(part_scene, count), strict=True)
        ):
            drawn = parts[mine].tolist()
            if all(placements[number].skipped for number, _ in drawn):
                continue
            frame, polygons, drawn = self._framed(spread, drawn)
            back = frame.inverted()
            drawing = self.tree.drawings.of(polygons)
            numbers: dict[int, int] = {}
            owners = tuple(
                -1 if placements[n].skipped else numbers.setdefault(n, len(numbers)) for n, _ in drawn
            )
            if drawing not in self._markers:
                self._markers[drawing] = boxes_around(suspect_corners(drawing, rules))
            markers, local = self._markers[drawing], enlarged(_transformed(spots[own], back), 1)
            real = touched(markers, local)
            # Where the merged shapes are legal, it is the way they are cut that fails.
            weld = tuple(
                map(
                    tuple,
                    local[
                        ~touched(local, markers)
                        & ~touched(local, _transformed(spots[own[own >= first_further]], back))
                    ].tolist(),
                )
            )
            keep, pins = nearby.seen_from(index, back)
            others = _seen(context, db.Box(*frames[index].tolist()), rules, back) if rules.further else ()
            key = (
                drawing,
                owners,
                real.tobytes(),
                weld,
                keep,
                pins,
                others,
                local.tobytes() if others else b"",
            )
            if key in self._futile:
                continue
            if key not in keys:
                keys[key] = len(tasks)
                # The other markers are the loose ends of polygons that the scene parts from their neighbours.
                area = db.Region(list(keep)) + area_of(enlarged(markers[~real], 1))
                area += db.Region([p for p, owner in zip(polygons, owners, strict=True) if owner < 0])
                limits = Limits(area.merged(), db.Region(list(pins)))
                if others:
                    layers = {label: db.Region(list(polygons)) for label, polygons in others}
                    limits = replace(limits, layers=layers, focus=local)
                tasks.append(Task(drawing, rules, limits, owners, [db.Box(*box) for box in weld]))
            yield _Scene(keys[key], frame, drawn)

    def _spots(self, spread: Spread) -> Boxes:
        """Boxes around the chip's violations, with those that touch taken together."""
        found = [no_rows()]
        for _, violations, offsets in self.checker.violations(spread):
            boxes = rows_of(violation.box for violation in violations)
            boxes = hulls(boxes, groups(boxes))
            found.append((boxes[None] + np.tile(offsets, 2)[:, None]).reshape(-1, 4))
        return np.vstack(found)

    def _framed(
        self, spread: Spread, parts: list[tuple[int, int]]
    ) -> tuple[db.ICplxTrans, list[db.Polygon], list[tuple[int, int]]]:
        """The scene's frame, and its polygons and parts in an order that all its copies share."""
        holder = self.tree.placements[self.tree.home({number for number, _ in parts})].trans
        turn = db.ICplxTrans(1.0, holder.angle, holder.is_mirror(), 0, 0)
        back = turn.inverted()
        polygons = [spread.stamps[number].polygon(index).transformed(back) for number, index in parts]
        order = sorted(range(len(parts)), key=polygons.__getitem__)
        corner = polygons[order[0]].bbox().p1
        x, y = (value - value % self.checker.rules.grid for value in (corner.x, corner.y))
        frame = turn * db.ICplxTrans(1.0, 0.0, False, x, y)
        return frame, [polygons[k].move(-x, -y) for k in order], [parts[k] for k in order]


def _transformed(boxes: Boxes, trans: db.ICplxTrans) -> Boxes:
    """Boxes under a transformation that rounds nothing."""
    right, up, shift = trans * db.Vector(1, 0), trans * db.Vector(0, 1), trans.disp
    matrix = np.array([[right.x, right.y], [up.x, up.y]], np.int64)
    moved = boxes_of((boxes.reshape(-1, 2) @ matrix + (shift.x, shift.y)).reshape(-1, 4))
    return moved[np.lexsort(moved.T)]


def _seen(
    layers: Layers, frame: db.Box, rules: GridRules, trans: db.ICplxTrans
) -> tuple[tuple[str, tuple[db.Polygon, ...]], ...]:
    """The other layers as far as the rules reach from a frame, transformed, and equal where alike."""
    frame = frame.enlarged(max(rule.reach(rules.nm) for rule in rules.further))
    parts = {
        label: clipped_area(each.interacting(db.Region(frame)), frame, None) for label, each in layers.items()
    }
    return tuple(
        (label, tuple(sorted(p.downcast() for p in part.transformed(trans)))) for label, part in parts.items()
    )
