"""Helpers for the tests of local repair."""

import klayout.db as db
from layouts import raw_violations
from opticlear_backend import Rules, legalize
from opticlear_backend.geometry.edges import rings_of

RULES = Rules(width=70, space=70)


def boxes(*corners):
    return db.Region([db.Box(*box) for box in corners]).merged()


def vertices(region):
    return {point for ring in rings_of(region.merged()) for point in map(tuple, ring.tolist())}


def repaired(region, rules=RULES, dbu=0.001, **options):
    """The merged result, which the product and KLayout must both call clean. An empty layer is clean too."""
    result = legalize(region, rules, dbu=dbu, **options)
    assert result.clean
    width, space = (round(length / dbu / 1000) for length in (rules.width, rules.space))
    assert raw_violations(result.region, width, space, rules.angle) == 0
    assert (result.region & region).area() > region.area() / 2
    return result.region.merged()
