"""Bad input gives exit 2 and a message with the remedy, and touches no file."""

import os
import shlex
from pathlib import Path

import klayout.db as db
import pytest
from commands import CLOSE, draw, opticlear, snapshot

GO = "legalize in.gds -o out.gds"


@pytest.fixture
def folder(in_tmp_path):
    draw("in.gds", {"1/0": CLOSE, "4/0": CLOSE, "1/100": [], "50/0": CLOSE})
    Path("cut.gds").write_bytes(Path("in.gds").read_bytes()[:150])
    Path("design.csv").write_text("0,1\n1,0\n")
    Path("mine.ini").write_text("version = 1\n[Si]\nlayer = 1/0\nwidth = 70\nspace = 70\n")
    for name in ("out.gds", "report.json"):
        Path(name).write_text("an earlier result")
    os.link("in.gds", "link.gds")
    layout = db.Layout()
    for name in ("left", "right"):
        layout.create_cell(name).shapes(layout.layer(1, 0)).insert(CLOSE[0])
    layout.write("two.gds")


@pytest.mark.parametrize(
    ("command", "says"),
    [
        ("", "legalize"),
        ("legalise in.gds", "legalize"),
        ("legalize in.gds", "-o"),
        ("legalize missing.gds -o out.gds", "missing.gds"),
        ("legalize cut.gds -o out.gds", "damaged"),
        ("legalize two.gds -o out.gds", "left, right"),
        ("check two.gds --cell Left", "left"),
        ("check in.gds --layer 2/0", "1/0, 4/0, 50/0"),
        ("check in.gds --layer silicon", "such as 1/0"),
        ("check in.gds --rules nobody", "ebeam, siepic"),
        ("check in.gds --rules ebeam --layer 50/0", "--width"),
        ("check in.gds --deck missing.lydrc", "missing.lydrc"),
        ("check in.gds --report in.gds", "overwrite the input"),
        ("check in.gds --rules mine.ini --html mine.ini", "overwrite the rule file"),
        ("check design.csv", "--pitch"),
        ("check design.csv --pitch 0", "pitch"),
        ("check design.csv --pitch 10 --layer 1/0 --layer 2/0", "one layer"),
        ("check in.gds --rules missing.drc", "missing.drc"),
        ("check in.gds --rules one.drc --deck other.drc", "Leave out --deck"),
        ("check in.gds --deck-var feol=true", "without a deck"),
        ("check in.gds --deck one.drc --deck-var feol", "feol=true"),
        ("rules -o new.ini", "Name it"),
        ("rules mine.ini -o mine.ini", "Give another"),
        ("rules nobody", "ebeam, siepic"),
        (f"{GO} --width -5", "width"),
        (f"{GO} --width 0.07", "nm, not µm"),
        (f"{GO} --width nan", "not a number"),
        (f"{GO} --width 1e12", "width"),
        (f"{GO} --min-area 1e30", "'area' is 1e+30"),
        (f"{GO} --grid 1e12", "grid"),
        (f"{GO} --space 70nm", "no unit"),
        (f"{GO} --angle 120", "angle"),
        (f"{GO} --pixel 0", "pixel"),
        (f"{GO} --jobs 0", "at least 1"),
        (f"{GO} --engine fast", "diff"),
        (f"{GO} --wid 70", "--wid"),
        (f"{GO} --region 0,0,1", "4 numbers"),
        (f"{GO} --region 0,0,0,1", "no area"),
        (f"{GO} --region 400,10,450,300", "0,0,0.85,0.3"),
        (f"{GO} --pitch 10", "density arrays"),
        (f"{GO} --keep-layer 51/0", "51/0"),
        (f"{GO} --pin-layer 51/0", "51/0"),
        (f"{GO} --skip-cell nothing*", "nothing*"),
        (f"{GO} --output-layer 1/0", "--replace"),
        (f"{GO} --output-layer 1/10", "pin layer"),
        (f"{GO} --output-layer 50/0 --keep-layer 50/0 --overwrite-layer", "kept layer"),
        (f"{GO} --output-layer 2/0 --replace", "--replace"),
        (f"{GO} --rules ebeam --output-layer 2/0", "1/0, 4/0"),
        (f"{GO} --rules ebeam --output-layer 2/0 --output-layer 2/0", "two results"),
        (f"{GO} --report out.gds", "--output"),
        (f"{GO} --report report.json --html nowhere/page.html", "no folder"),
        (f"{GO} --no-resume --checkpoint here", "--no-resume"),
        (f"{GO} --wavelength 1550", "--keep-optics"),
        (f"{GO} --keep-optics --wavelength 1.55", "1550"),
        (f"{GO} --keep-optics --sensitivity design.csv", "Choose one"),
        (f"{GO} --sensitivity design.csv", "--sensitivity-pitch"),
        ("legalize in.gds -o in.gds", "--overwrite-input"),
        ("legalize in.gds -o link.gds", "--overwrite-input"),
        ("legalize in.gds -o out.dxf", ".oas"),
        ("legalize in.gds -o nowhere/out.gds", "no folder"),
    ],
)
def test_refusal(folder, command, says):
    before = snapshot()
    ran = opticlear(*shlex.split(command))
    assert (ran.status, ran.out) == (2, "")
    assert says in ran.err and "Traceback" not in ran.err
    assert snapshot() == before
