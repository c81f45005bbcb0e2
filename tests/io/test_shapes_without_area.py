"""Shapes with no area do not print, so they are left out of a result, and that is said."""

import klayout.db as db
import pytest
from commands import CLOSE, LEGAL, opticlear, read, same

pytestmark = pytest.mark.usefixtures("in_tmp_path")

NOTHING = [
    db.Box(5000, 0, 5000, 0),
    db.Box(0, 250, 0, 250),
    db.Box(-30, 0, -30, 500),
    db.Path([db.Point(-200, -100), db.Point(900, 733)], 0),
    db.Polygon([db.Point(0, 900), db.Point(300, 1000), db.Point(600, 1100)], True),
]


def write(name, shapes, extra, where):
    layout = db.Layout()
    top, layer = layout.create_cell("TOP"), layout.layer(1, 0)
    part = top if where == "flat" else layout.create_cell("PART")
    if where != "flat":
        top.insert(db.CellInstArray(part.cell_index(), db.Trans(), db.Vector(0, 3000), db.Vector(), 2, 1))
    for cell, each in ((part, shapes), (top if where == "top" else part, extra)):
        for shape in each:
            cell.shapes(layer).insert(shape)
    layout.write(name)
    return name


def without_area(name, layer):
    layout = db.Layout()
    layout.read(name)
    index = layout.layer(db.LayerInfo.from_string(layer))
    return sum(not shape.area() for cell in layout.each_cell() for shape in cell.shapes(index).each())


@pytest.mark.parametrize("words", [[], ["--replace"]], ids=["beside", "replace"])
@pytest.mark.parametrize("shapes", [LEGAL, CLOSE], ids=["legal", "close"])
@pytest.mark.parametrize("where", ["flat", "top", "part"])
def test_the_result_is_that_of_the_layout_without_them(where, shapes, words):
    layer = "1/0" if words else "1/100"
    assert opticlear("legalize", write("plain.gds", shapes, [], where), "-o", "want.gds", *words).status == 0
    ran = opticlear("legalize", write("in.gds", shapes, NOTHING, where), "-o", "out.gds", *words)
    assert ran.status == 0, ran.out
    assert same(read("out.gds", layer), read("want.gds", layer))
    assert without_area("out.gds", layer) == 0
    assert without_area("out.gds", "1/0") == (0 if words else len(NOTHING))
