"""What is cut for the file merges back to the same outline."""

import random

import klayout.db as db
import numpy as np
import pytest
from commands import read, region
from drawn_cases import polygon
from layouts import example, free_form
from opticlear_backend.drc.seams import seams
from opticlear_backend.geometry.edges import edges_of
from opticlear_backend.geometry.regions import clean_outline
from opticlear_backend.io.fracture.pieces import triangulate, writable
from opticlear_backend.io.writing import save_layout


def outline(shapes):
    return sorted(map(str, shapes.merged().edges().each()))


def assert_tiles(pieces, whole, limit):
    assert all(not piece.holes() and piece.num_points() <= limit for piece in pieces)
    assert outline(db.Region(pieces)) == outline(whole)
    assert sum(piece.area2() for piece in pieces) == sum(each.area2() for each in whole.merged().each())


def checkered(seed):
    """Pixels, with corners that touch and edges in line."""
    choose = random.Random(seed)
    squares = (db.Box(x, y, x + 10, y + 10) for x in range(0, 100, 10) for y in range(0, 100, 10))
    return region([square for square in squares if choose.random() < 0.6]).merged()


@pytest.mark.parametrize("limit", [12, 100, 4000])
def test_free_forms_and_pixels(limit):
    for whole in [
        free_form(1),
        free_form(2).moved(2_000_000_000, -2_000_000_000),
        *map(checkered, range(20)),
    ]:
        assert_tiles(pieces := writable(whole, limit), whole, limit)
        assert writable(whole, limit, many=True) == pieces


def test_a_hole_that_touches_an_edge_half_way():
    whole = region([db.Box(0, 0, 900, 900)]) - db.Region(polygon((0, 400), (300, 600), (300, 200)))
    whole -= db.Region(polygon((500, 500), (600, 700), (700, 500)))
    assert_tiles(writable(whole, 6), whole, 6)


def test_triangles_are_clockwise_and_cover_the_outline_once():
    for whole in (free_form(3), checkered(3)):
        points, triangles = triangulate(edges_of(whole))
        a, b, c = np.moveaxis(points[triangles], 1, 0)
        areas = (b - a)[:, 1] * (c - a)[:, 0] - (b - a)[:, 0] * (c - a)[:, 1]
        assert areas.min() > 0
        assert areas.sum() == sum(each.area2() for each in whole.each())


def test_a_polygon_that_fits_is_left_as_it_is():
    oval = db.Polygon.ellipse(db.Box(0, 0, 9000, 5000), 40)
    assert writable(db.Region(oval)) == [oval]


def test_a_long_ring_becomes_few_pieces_with_short_cuts():
    outer = db.Box(-300_000, -300_000, 300_000, 300_000)
    ring = db.Region(db.Polygon.ellipse(outer, 6000)) - db.Region(
        db.Polygon.ellipse(outer.enlarged(-500), 6000)
    )
    pieces = writable(ring)
    assert_tiles(pieces, ring, 4000)
    assert len(pieces) <= 7
    assert sum(piece.perimeter() for piece in pieces) - ring.perimeter() < 2 * len(pieces) * 2000


@pytest.mark.parametrize("name", ["bend", "wdm"])
def test_cuts_leave_the_edges_that_the_space_check_sees(name):
    whole = clean_outline(example(name))
    assert not seams(db.Region(writable(whole, 500)), whole)


@pytest.mark.parametrize("name", ["out.gds", "out.oas"])
def test_the_file_holds_the_same_outline_where_klayouts_own_cuts_bend_it(name, tmp_path):
    whole = region([db.Box(-100, -100, 1400, 1400)]) - free_form(4)
    found = []
    for shapes in (whole, db.Region(writable(whole))):
        layout = db.Layout()
        layout.create_cell("TOP").shapes(layout.layer(1, 100)).insert(shapes)
        save_layout(layout, tmp_path / name)
        found.append(outline(read(tmp_path / name)) == outline(whole))
    assert found == [False, True]


def test_a_beam_with_round_holes_is_cut_into_few_pieces():
    holes = [db.Polygon.ellipse(db.Box(400 * k + 80, 100, 400 * k + 320, 400), 500) for k in range(22)]
    beam = (db.Region(db.Box(0, 0, 8800, 500)) - db.Region(holes)).merged()
    pieces = writable(beam)
    assert len(pieces) <= 9 and (db.Region(pieces) ^ beam).is_empty()
