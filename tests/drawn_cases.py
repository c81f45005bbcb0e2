"""Shapes on which KLayout's checks and writers are delicate."""

import random

import klayout.db as db
from layouts import free_form
from opticlear_backend.io.fracture import writable


def polygon(*points):
    return db.Polygon([db.Point(x, y) for x, y in points])


# Two edges of this hole meet at over 80°, and their chords at less.
FUSED_HOLE = db.Polygon(db.Box(0, 0, 2000, 2000))
FUSED_HOLE.insert_hole(
    list(
        db.Polygon.from_s(
            "(996,694;1014,695;1032,703;1050,721;1068,740;1077,757;1082,791;1081,809;1076,822;1067,834;1051,844;"
            "1039,847;1018,846;995,837;982,827;974,815;953,753;953,737;958,721;968,707;984,697)"
        ).each_point_hull()
    )
)


def random_shapes(seed):
    """In turn: overlapping ovals, a plate cut by KLayout, a plate cut by us, and a free form in pieces."""
    choose = random.Random(seed)
    ovals = db.Region()
    for _ in range(choose.randint(2, 4)):
        size = db.Box(0, 0, choose.randint(200, 700), choose.randint(200, 700))
        place = db.ICplxTrans(
            1, choose.uniform(0, 360), False, choose.randint(0, 1500), choose.randint(0, 1500)
        )
        ovals.insert(db.Polygon.ellipse(size, choose.choice([7, 24, 120])).transformed(place))
    plate = db.Region(db.Box(-1200, -1200, 2700, 2700)) - ovals
    if seed % 4 == 0:
        return ovals
    if seed % 4 == 1:
        return db.Region([part for whole in plate.each() for part in whole.split()])
    return db.Region(writable(plate if seed % 4 == 2 else free_form(seed, 600, 80), 40))
