"""Redraw corners.png: python docs/images/corners.py. Needs matplotlib."""

from pathlib import Path

import klayout.db as db
import matplotlib.pyplot as plt
from opticlear_backend import Rules, legalize

HERE = Path(__file__).resolve().parent
VIEW = db.Box(1400, 800, 3100, 2500)
PANELS = {
    "70 nm": Rules(70, 70),
    "70 nm, radius 35 nm": Rules(70, 70, min_radius=35),
    "150 nm": Rules(150, 150),
}

layout = db.Layout()
layout.read(str(HERE.parents[1] / "examples" / "splitter.gds"))
source = db.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0))).merged()
figure, panels = plt.subplots(1, len(PANELS), figsize=(12, 4.7), layout="constrained")
for panel, (title, rules) in zip(panels, PANELS.items(), strict=True):
    for polygon in legalize(source, rules, dbu=layout.dbu).region.each():
        panel.fill(*zip(*((p.x, p.y) for p in polygon.each_point_hull()), strict=True), color="#9bd", lw=0.3)
    for edge in source.edges().each():
        panel.plot((edge.x1, edge.x2), (edge.y1, edge.y2), color="#b22", lw=0.6)
    panel.set(
        xlim=(VIEW.left, VIEW.right),
        ylim=(VIEW.bottom, VIEW.top),
        aspect=1,
        title=title,
        xticks=[],
        yticks=[],
    )
figure.supxlabel(
    "The result is filled, and the source is the red line. Each view is 1.7 µm wide.", fontsize=10
)
figure.savefig(HERE / "corners.png", dpi=100)
