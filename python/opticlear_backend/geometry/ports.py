"""Where waveguides leave a device."""

import klayout.db as db
import numpy as np

from .edges import rings_of


def square_ends(source: db.Region, length: int) -> list[db.Edge]:
    """Edges on the bounding box that join two flanks at right angles, each at least `length` long."""
    frame, ends = source.bbox(), []
    rim = db.Region(frame) - db.Region(frame.enlarged(-1))
    for ring in rings_of(source.interacting(rim)):
        steps = np.roll(ring, -1, axis=0) - ring
        straight = (steps == 0).any(axis=1) & (np.abs(steps).sum(axis=1) >= length)
        upright = (steps[:, 0] == 0) & np.isin(ring[:, 0], (frame.left, frame.right))
        level = (steps[:, 1] == 0) & np.isin(ring[:, 1], (frame.bottom, frame.top))
        for k in np.flatnonzero((upright | level) & straight & np.roll(straight, 1) & np.roll(straight, -1)):
            ends.append(db.Edge(*ring[k].tolist(), *(ring[k] + steps[k]).tolist()))
    return ends
