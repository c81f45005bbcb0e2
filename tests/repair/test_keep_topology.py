"""With keep_topology, features are widened and parted, and never removed, cut, filled or joined."""

import klayout.db as db
import pytest
from layouts import free_form, raw_violations
from opticlear_backend import InputError, legalize
from repairs import RULES, boxes


def dots(diameter):
    dot = db.Polygon.ellipse(db.Box(0, 0, diameter, diameter), 24)
    return db.Region([dot.moved(300 * k, 200) for k in range(1, 4)])


def counts(region):
    merged = region.merged()
    return merged.count(), sum(polygon.holes() for polygon in merged.each())


CASES = {
    "pillars": dots(30),
    "holes": boxes((0, 0, 1300, 500)) - dots(30),
    "wire": boxes((0, 0, 300, 300), (300, 140, 1300, 160), (1300, 0, 1600, 300)),
    "short neck": boxes((0, 0, 300, 300), (300, 145, 400, 155), (400, 0, 700, 300)),
    "speck by a block": boxes((200, 200, 210, 210), (215, 200, 400, 400)),
    "crack": boxes((0, 0, 300, 900), (310, 0, 600, 900)),
    "free form": free_form(3, 800, 55),
}


@pytest.mark.parametrize("name", CASES)
def test_the_counts_are_kept_where_the_default_changes_them(name):
    source = CASES[name]
    assert counts(legalize(source, RULES, dbu=0.001, jobs=1).region) != counts(source)
    result = legalize(source, RULES, dbu=0.001, keep_topology=True, jobs=1)
    assert result.clean and raw_violations(result.region) == 0
    assert counts(result.region) == counts(source)


@pytest.mark.parametrize(("gap", "size", "y"), [(3, 8, 230), (5, 10, 230), (8, 20, 200), (12, 14, 230)])
@pytest.mark.parametrize("void", [False, True])
def test_a_speck_grows_away_from_its_neighbours_place(gap, size, y, void):
    source = boxes((210 - size, y, 210, y + size), (210 + gap, 200, 400, 400))
    source = boxes((-200, -200, 800, 800)) - source if void else source
    result = legalize(source, RULES, dbu=0.001, keep_topology=True, jobs=1)
    assert raw_violations(result.region) == 0 and counts(result.region) == counts(source)


def test_where_there_is_no_room_the_violation_stays_and_says_why():
    """Two pillars would need 210 nm, and the hole that must not grow leaves them 180."""
    source = (
        boxes((-900, -900, 900, 900))
        - boxes((-160, -110, 160, 110))
        + boxes((-40, -20, -10, 20), (10, -20, 40, 20))
    )
    keep = boxes((-999, -999, 999, 999)) - boxes((-161, -111, 161, 111))
    result = legalize(source, RULES, dbu=0.001, keep=keep, keep_topology=True, jobs=1)
    assert counts(result.region) == (3, 1) and not result.clean
    assert "topology" in {each.reason for each in result.violations} <= {"topology", "kept area"}


def test_the_published_flow_cannot_keep_the_topology():
    with pytest.raises(InputError, match="--paper or --keep-topology"):
        legalize(dots(30), RULES, dbu=0.001, paper=True, keep_topology=True)
