"""The marker database, the JSON report and the review page."""

import base64
import hashlib
import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import klayout.db as db
import pytest
from commands import CLOSE, THIN, draw, markers, opticlear, read, region, report
from opticlear_backend.reports import scene

pytestmark = pytest.mark.usefixtures("in_tmp_path")

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
HOSTILE = "</script><img/src=x/onerror=alert(1)>&amp;"
HELD = [box.moved(0, 3000) for box in CLOSE]


def test_markers_hold_every_change_largest_first_and_what_is_left():
    draw("in.gds", {"1/0": THIN + [box.moved(0, 1000) for box in CLOSE] + HELD, "50/0": HELD})
    flags = ["--keep-layer", "50/0", "--markers", "markers.lyrdb", "--report", "report.json"]
    opticlear("legalize", "in.gds", "-o", "out.gds", *flags)
    found, source, result = markers(), read("in.gds", "1/0"), read("out.gds")
    assert set(found) == {("Changes",), ("Violations", "space 1/100")}
    assert [text for text, _ in found["Violations", "space 1/100"]] == ["space 50 nm, held by a kept area"]

    shapes = [
        db.DPolygon.from_s(shape.removeprefix("polygon: ")).to_itype(0.001) for _, shape in found["Changes",]
    ]
    areas = [shape.area2() / 2 for shape in shapes]
    assert len(areas) > 1 and areas == sorted(areas, reverse=True)
    assert (db.Region(shapes) ^ (source ^ result)).is_empty()
    (layer,) = report()["layers"]
    assert [change["area_nm2"] for change in layer["changes"]] == areas
    assert layer["change_count"] == len(areas)


def test_the_report_of_a_check():
    draw("in.gds", CLOSE, cell=HOSTILE)
    assert opticlear("check", "in.gds", "--space", 60, "--report", "report.json").status == 1
    record = report()
    assert (record["format"], record["version"], record["command"]) == ("opticlear-report", 1, "check")
    assert (record["clean"], record["output"], record["input"]["cell"]) == (False, None, HOSTILE)
    assert record["versions"]["klayout"] == db.__version__
    (layer,) = record["layers"]
    assert (layer["rules"]["width"], layer["rules"]["space"], layer["after"]) == (70, 60, None)
    assert layer["before"] == {"raw": 1, "discarded": 0, "true": 1}


def hierarchy():
    """A thin wire with a ring, placed plainly, mirrored at 30°, and as an array."""
    layout = db.Layout()
    top, child = layout.create_cell(HOSTILE), layout.create_cell("wire")
    child.shapes(layout.layer(1, 0)).insert(region(THIN))
    top.shapes(layout.layer(1, 0)).insert(region(CLOSE).moved(0, -1000))
    top.insert(db.CellInstArray(child, db.ICplxTrans(1, 30, True, 2500, -1500)))
    top.insert(db.CellInstArray(child, db.Trans(), db.Vector(2000, 0), db.Vector(100, 600), 2, 3))
    layout.write("in.oas")


# Reads the views' pixels, before and after zooming by a button and by the wheel.
PROBE = """
const views = [...document.querySelectorAll(".views canvas")];
const share = (canvas, test) => {
  const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height - 24).data;
  let sum = 0;
  for (let i = 0; i < data.length; i += 4) sum += test(data[i], data[i + 1], data[i + 2]);
  return sum;
};
const material = (canvas) => share(canvas, (red) => (255 - red) / (255 - 72));
window.requestAnimationFrame = (draw) => queueMicrotask(draw);
const after = async (act) => (act(), await 0, views.slice(0, 2).map(material));
(async () => {
  const found = { size: [views[0].clientWidth, views[0].clientHeight], images: document.images.length };
  found.fit = await after(() => document.querySelector("input").click());
  found.out = await after(() => document.querySelector("[data-zoom='2']").click());
  found.wheel = await after(() => views[2].dispatchEvent(new WheelEvent("wheel", { deltaY: 200 })));
  const closeUps = [...document.querySelectorAll(".close-ups canvas")];
  found.added = closeUps.map((c) => share(c, (r, g, b) => b - r > 99));
  found.heading = document.querySelector("h1").textContent;
  document.body.textContent = JSON.stringify(found);
})();
"""


def probed(path):
    digest = base64.b64encode(hashlib.sha256(PROBE.encode()).digest()).decode()
    text = Path(path).read_text("utf-8").replace("script-src", f"script-src 'sha256-{digest}'", 1)
    Path(path).write_text(text.replace("</body>", f"<script>{PROBE}</script></body>"), "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update window-size=1400,900 dump-dom user-data-dir=profile"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *(f"--{flag}" for flag in flags.split()), Path(path).resolve().as_uri()]
    page = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search(r"<body>(\{.*\})", page)[1]))


def scene_of(path):
    return json.loads(re.search(r'application/json">(.*?)</script>', Path(path).read_text("utf-8"))[1])


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_the_page_draws_the_layout_and_zooms_in_a_real_browser():
    hierarchy()
    assert opticlear("legalize", "in.oas", "-o", "out.oas", "--replace", "--html", "page.html").status == 0
    left, bottom, right, top = scene_of("page.html")["box"]
    found = probed("page.html")
    assert (found["heading"], found["images"]) == (f"{HOSTILE} in in.oas", 0)

    unit = max((right - left) / found["size"][0], (top - bottom) / found["size"][1])
    areas = [read(name, "1/0").area() / unit**2 for name in ("in.oas", "out.oas")]
    assert found["fit"] == pytest.approx(areas, rel=0.02) and found["fit"][0] != found["fit"][1]
    assert found["out"] == pytest.approx([area / 4 for area in areas], rel=0.04)
    assert found["wheel"][0] < 0.6 * found["out"][0]
    assert max(found["added"]) > 50


def test_the_page_needs_no_network_and_names_stay_text():
    draw("in.gds", CLOSE, cell=HOSTILE)
    opticlear("check", "in.gds", "--html", "page.html")
    text = Path("page.html").read_text("utf-8")
    assert "<img" not in text and html.escape(HOSTILE) in text
    assert not re.search(r"https?:|\bhref=|\ssrc=", text)
    assert "NOT CLEAN: 1 violation." in text


def test_a_layer_too_large_for_a_page_keeps_its_close_ups(monkeypatch):
    monkeypatch.setattr(scene, "MAX_POINTS", 10)
    draw("in.gds", [*CLOSE, db.Box(90_000, 0, 99_000, 900)])
    opticlear("check", "in.gds", "--html", "page.html")
    assert "too large for a page" in Path("page.html").read_text("utf-8")
    (cell,) = scene_of("page.html")["before"]
    assert [chunk["box"] for chunk in cell["chunks"]] == [[0, 0, 850, 300]]
