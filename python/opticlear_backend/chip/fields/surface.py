"""Check or legalize a layer in fields, if it is a surface."""

from collections.abc import Sequence
from dataclasses import dataclass

import klayout.db as db
import numpy as np

from ...drc import Violation
from ...drc.rule import GridRules
from ...geometry.edges import Boxes, rows_of, touching
from ...geometry.spatial import hull
from ...limits import Limits
from ...options import Device, Options, Symmetry
from ...outcome import EngineFigures
from ...progress import Progress, silent
from ...repair.execution.dispatch import dispatching
from ..difference import Difference
from ..placed import Placed
from ..survey import Spread
from ..tree import Tree
from .check import Tally, check_fields
from .compare import compare_fields
from .plan import Tiling, is_surface
from .repair import FieldRepair, in_pieces

_MENDINGS = 2
_PROBES = (0.37, 0.21), (0.61, 0.68), (0.17, 0.56)  # shares of the width and the height, off every axis

Reports = tuple[Placed[Violation], Placed[Violation]]  # the true and the discarded


@dataclass(frozen=True)
class Surface:
    """The polygons, in the top's coordinates, of the one placement that draws any."""

    number: int
    polygons: Sequence[db.Polygon]
    rules: GridRules

    @classmethod
    def of(cls, tree: Tree, spread: Spread, rules: GridRules) -> "Surface | None":
        if len(spread.drawn) != 1:
            return None
        number = int(spread.drawn[0])
        (drawing, x, y), placement = spread.stamps[number], tree.placements[number]
        if placement.skipped or not placement.exact or not is_surface(drawing.polygons, rules):
            return None
        return cls(number, [p.moved(x, y) for p in drawing.polygons] if x or y else drawing.polygons, rules)

    def suits(self, options: Options) -> bool:
        """Fields know nothing that concerns the layer as a whole, and their workers use no GPU."""
        if options.paper or options.period or options.device is Device.CUDA:
            return False
        return options.symmetry is Symmetry.NONE or (
            options.symmetry is Symmetry.AUTO and not self._symmetric()
        )

    def check(self, within: db.Box | None, options: Options, progress: Progress = silent) -> Reports:
        tally = Tally(self.rules)
        with dispatching(options) as dispatch:
            for rows in check_fields(self.polygons, self.rules, within, dispatch, progress):
                tally.add(rows)
        return tally.result()

    def legalize(
        self, options: Options, limits: Limits, progress: Progress
    ) -> tuple[Sequence[db.Polygon], Reports, Difference, EngineFigures]:
        """The result, the source's violations, the difference and the engine's figures."""
        rules, tiling = self.rules, Tiling(rows_of(each.bbox() for each in self.polygons), self.rules)
        with dispatching(options) as dispatch:
            lots = in_pieces(self.polygons, dispatch, progress)
            pieces = [piece for lot in lots for piece in lot]
            fields = FieldRepair(tiling, rules, options, limits, dispatch)
            result = self._rejoined(fields.run(pieces, progress), lots)
            for _ in range(_MENDINGS):
                left = Surface(self.number, result, rules).check(limits.within, options, progress)
                stuck: Boxes = rows_of(each.box for part in left for each in part)
                if not len(stuck) or (mended := sorted(fields.run(result, progress, stuck))) == sorted(
                    result
                ):
                    break
                result = mended
            before, changes = compare_fields(pieces, result, tiling, rules, limits.within, dispatch, progress)
        return result, before.result(), changes, fields.figures

    def _rejoined(self, result: list[db.Polygon], lots: list[list[db.Polygon]]) -> list[db.Polygon]:
        """With each of the source's polygons in place of its pieces, if none of those changed."""
        left, whole = {id(piece): piece for piece in result}, []
        for polygon, lot in zip(self.polygons, lots, strict=True):
            if all(id(piece) in left for piece in lot):
                whole.append(polygon)
                for piece in lot:
                    del left[id(piece)]
        return whole + sorted(left.values())

    def _symmetric(self) -> bool:
        """Whether some mirror or turn about the centre leaves a few samples as they are, but for rounding."""
        boxes = rows_of(polygon.bbox() for polygon in self.polygons)
        frame = db.Box(*hull(boxes))
        centre = db.DCplxTrans(frame.to_dtype(1).center().to_v())

        def sample(box: db.Box) -> db.Region:
            near = np.flatnonzero(touching(boxes, rows_of([box])[0])).tolist()
            return db.Region([self.polygons[k] for k in near]) & db.Region(box)

        def holds(turn: db.ICplxTrans, x: float, y: float) -> bool:
            spot = frame.p1 + db.Vector(round(x * frame.width()), round(y * frame.height()))
            box = db.Box(spot, spot).enlarged(20 * self.rules.distance)
            return (sample(box).transformed(turn) ^ sample(box.transformed(turn))).sized(-2).is_empty()

        turns = (
            db.ICplxTrans(centre * db.DCplxTrans(db.DTrans(k % 4, k >= 4)) * centre.inverted())
            for k in range(1, 8)
        )
        return any(
            frame.transformed(turn) == frame and all(holds(turn, *at) for at in _PROBES) for turn in turns
        )
