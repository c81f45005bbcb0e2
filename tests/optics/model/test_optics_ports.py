"""Finding ports, and saying what to do where there are none."""

import klayout.db as db
import pytest
from layouts import example, free_form
from opticlear_backend import InputError
from opticlear_backend.optics import PortSpot
from opticlear_backend.optics.model.ports import find_ports
from small_devices import boxes

# The right-hand waveguide stops short of the layout's edge.
RECESSED = boxes((-500, -250, 1500, 250), (0, -900, 900, 900), (0, 700, 2000, 720))


def places(region, pins=(), spots=(), labels=(), nm=1):
    return [(p.name, p.centre, p.width) for p in find_ports(region.merged(), boxes(*pins), spots, labels, nm)]


@pytest.mark.parametrize(
    ("name", "centres"),
    [
        ("bend", [(-480, 2000), (2000, -480)]),
        ("splitter", [(-480, 800), (-480, 2400), (5280, 800), (5280, 2400)]),
        ("wdm", [(-480, 3000), (6480, 1400), (6480, 4600)]),
    ],
)
def test_waveguides_on_the_edge_are_ports_and_a_design_cut_off_square_is_not(name, centres):
    assert places(example(name)) == [(f"o{n}", centre, 480) for n, centre in enumerate(centres, 1)]


@pytest.mark.parametrize(
    "region", [boxes((0, -250, 3000, 250), (1000, -750, 2000, 750)), boxes((0, -250, 800, 250))]
)
def test_the_sides_of_a_block_or_of_a_short_waveguide_are_not_ports(region):
    assert [centre for _, centre, _ in places(region)] == [(0, 0), (region.bbox().right, 0)]


def test_pins_decide_and_their_labels_name_them():
    pins = [(-550, -250, -450, 250), (1450, -250, 1550, 250), (400, -250, 500, 250)]
    labels = [PortSpot(1500, 0, "out"), PortSpot(450, 0, "inside")]
    assert places(RECESSED, pins, labels=labels) == [("o1", (-500, 0), 500), ("out", (1500, 0), 500)]


def test_a_nick_under_a_pin_is_no_port():
    nicked = boxes((0, -250, 2000, 250), (2000, -1, 2001, 1))
    assert places(nicked, [(-50, -250, 50, 250), (1950, -250, 2050, 250)]) == [("o1", (0, 0), 500)]


def test_named_ports_override_pins_in_any_database_unit():
    spots = [PortSpot.parse("b=1.52,0.1"), PortSpot.parse("-0.5,0")]
    finer = RECESSED.transformed(db.ICplxTrans(4.0))
    found = places(finer, [(-2200, -1000, -1800, 1000)], spots, nm=0.25)
    assert found == [("b", (6000, 0), 2000), ("o2", (-2000, 0), 2000)]


def test_names_are_made_distinct_and_printable():
    spots = [PortSpot(-500, 0, "a\x1b\n"), PortSpot(1500, 0, "a")]
    assert [name for name, _, _ in places(RECESSED, spots=spots)] == ["a", "a2"]


@pytest.mark.parametrize(
    ("region", "spots", "message"),
    [
        (free_form(0), [], "No ports were found.*--port"),
        (RECESSED, [(450, 0)], r"No waveguide ends at the port \(0.45, 0\)"),
        (RECESSED, [(-500, 0), (-490, 10)], "same waveguide"),
        (RECESSED + boxes((1800, -100, 2000, 100)), [(1500, 0)], "faces other shapes"),
        (RECESSED.transformed(db.ICplxTrans(1, 30, False, 0, 0)), [(-433, -250)], "slanted"),
    ],
)
def test_ports_that_cannot_be_used_are_refused(region, spots, message):
    with pytest.raises(InputError, match=message):
        places(region, spots=[PortSpot(*spot) for spot in spots])


@pytest.mark.parametrize("text", ["", "1", "1,2,3", "a=1", "x,y", "nan,0", "1e999,0"])
def test_an_unreadable_port_is_refused(text):
    with pytest.raises(InputError, match="NAME=X,Y"):
        PortSpot.parse(text)
