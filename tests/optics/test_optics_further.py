"""Steering up to a rule that is not plain width or space, and no further."""

import klayout.db as db
import numpy as np
import pytest
from opticlear_backend import Objective, Rules, legalize
from periods import disc
from small_devices import boxes, weighted

RULES = Rules(width=70, space=70)
GROW = Objective(weighted(np.ones((60, 30))), origin=(-300, -300), pitch=20, shape=(60, 30), solves=12)
PAIR = disc(0, 0, 150) + disc(430, 0, 150)


def grown(source, rules, **settings):
    result = legalize(source, rules, dbu=0.001, objective=GROW, symmetry="none", **settings)
    assert result.clean and result.optics.moved_nm > 20
    return result.region.merged()


def test_it_keeps_its_distance_from_another_layer():
    metal = boxes((260, -500, 400, 500))
    region = grown(disc(0, 0, 150), RULES.with_rule("separation", 100, other="5/0"), layers={"5/0": metal})
    assert region.separation_check(metal, 100).is_empty() and region.bbox().right > 150


@pytest.mark.parametrize("rule", [("isolation", 120, {}), ("space", 120, {"near": "5/0"})])
def test_it_keeps_a_second_rule_for_space(rule):
    kind, value, settings = rule
    region = grown(PAIR, RULES.with_rule(kind, value, **settings), layers={"5/0": boxes((200, -20, 230, 20))})
    assert region.space_check(120).interacting(db.Region(db.Box(200, -20, 230, 20))).is_empty()
    assert not grown(PAIR, RULES).space_check(120).is_empty()
