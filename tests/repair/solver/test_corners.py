"""Where the source is a curve, the polish rounds the corners that no rule needs."""

import numpy as np
from layouts import free_form
from opticlear_backend import Rules
from opticlear_backend.geometry.edges import rings_of
from opticlear_backend.repair.solver import site
from repairs import boxes, repaired, vertices


def new_corners(result, source):
    known, count = vertices(source), 0
    for ring in rings_of(result):
        steps = (np.roll(ring, -1, axis=0) - ring) @ (1, 1j)
        turns = np.abs(np.angle(steps / np.roll(steps, 1), deg=True))
        count += sum(
            turn > 55 and tuple(point) not in known for point, turn in zip(ring.tolist(), turns, strict=True)
        )
    return count


def test_a_curved_source_gets_fewer_corners_for_little_more_area(monkeypatch):
    source, rules = free_form(1, 2000, 60), Rules(70, 70)
    smooth = repaired(source, rules, jobs=1)
    monkeypatch.setattr(site, "CORNER_COSTS", (0.0, 0.0))
    least = repaired(source, rules, jobs=1)
    assert new_corners(smooth, source) < 0.8 * new_corners(least, source)
    assert (smooth ^ source).area() < 1.1 * (least ^ source).area()


def test_a_source_that_is_drawn_with_corners_keeps_them():
    (pillar,) = rings_of(repaired(boxes((0, 0, 60, 200))))
    assert len(pillar) == 4
