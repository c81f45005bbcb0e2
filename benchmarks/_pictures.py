"""Pictures of results against their source.

python benchmarks/_pictures.py FILE.png      draws the README's before and after
"""

import sys
from pathlib import Path

import klayout.db as db
import numpy as np
from _harness import EXAMPLES
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline
from opticlear_backend import Rules, legalize
from opticlear_backend.geometry.edges import rings_of

_SILICON, _ADDED, _REMOVED, _VIOLATION = "#b9c0c9", "#0b63ce", "#f08c00", "#d81b3c"


def draw_panels(source: db.Region, results: dict[str, db.Region], view: db.Box, path: Path) -> None:
    """One panel for each result: what it added and removed, and its violations at 70 nm."""
    figure = Figure(figsize=(3.3 * len(results) + 1, 4.1), layout="constrained")
    for axes, (name, result) in zip(figure.subplots(1, len(results)), results.items(), strict=True):
        for part, colour in ((source, _SILICON), (result - source, _ADDED), (source - result, _REMOVED)):
            rings = [Outline(np.vstack([ring, ring[:1]]), closed=True) for ring in rings_of(part)]
            if rings:
                axes.add_patch(PathPatch(Outline.make_compound_path(*rings), facecolor=colour, linewidth=0))
        rule = (70, False, db.Metrics.Euclidian, 80)
        pairs = result.width_check(*rule) + result.space_check(*rule)
        places = [cluster.bbox().center() for cluster in pairs.extents(1).merged().each()]
        middles = [(place.x, place.y) for place in places]
        axes.plot(*np.reshape(middles, (-1, 2)).T, "o", color=_VIOLATION, fillstyle="none", markersize=13)
        axes.set(xlim=(view.left, view.right), ylim=(view.bottom, view.top), xticks=[], yticks=[], aspect=1)
        axes.set_title(f"{name}: {pairs.count():,} violations")
    key = [Patch(color=_ADDED), Patch(color=_REMOVED), axes.lines[0]]
    labels = ["added", "removed", "violations"]
    title = f"A {view.width() / 1000:g} µm detail. Counts are for the whole device."
    figure.legend(key, labels, title=title, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=120)


if __name__ == "__main__":
    layout = db.Layout()
    layout.read(str(EXAMPLES / "wdm.gds"))
    before = db.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0))).merged()
    after = legalize(before, Rules(width=70, space=70), dbu=layout.dbu).region.merged()
    draw_panels(before, {"Before": before, "After": after}, db.Box(2000, 2000, 3500, 3500), Path(sys.argv[1]))
