"""Redraw the guide's screenshots by taking its walk in the real application. Needs KLayout and Xvfb.

python docs/images/draw_guide.py
"""

import shutil
import sys
import tempfile
from pathlib import Path

IMAGES = Path(__file__).resolve().parent
sys.path.insert(0, str(IMAGES.parents[1] / "tests" / "app"))

from application import DECK, ROOT, Application, backend_script, new_home, screen  # noqa: E402


def shoot(app, name, window=None):
    """One of our windows by itself, or else the whole screen."""
    app.call("screenshot", str(IMAGES / f"guide-{name}.png"), window and f"opticlear_{window}")


def walk(app, folder):
    (folder / "drc").mkdir()
    shutil.copy(DECK, folder / "drc" / "foundry.lydrc")
    app(f"pya.Technology.create_technology('Foundry').default_base_path = {str(folder)!r}\nNone")
    app("window.setGeometry(0, 0, 1280, 720)\nwindow.findChild('libs_dock_widget').hide()")
    app("pya.QCursor.setPos(1200, 30)")  # or KLayout would highlight the shape under it
    app.load(ROOT / "examples" / "bend.gds", "Foundry")

    app.open_dialog("Check", "setup")
    shoot(app, "setup", "setup")
    app.click("setup", "Continue", existing=True, python=str(backend_script(folder / "python")))
    app.expect("check")
    app.click("check", "Check")
    app.expect("summary")
    app("browser = windows()['MarkerBrowserDialog']\nbrowser.setGeometry(0, 320, 640, 400)")
    app("windows()['opticlear_summary'].move(0, 190)")
    app("tree = field('MarkerBrowserDialog', 'directory_tree')\ntree.setCurrentIndex(tree.model.index(2, 0))")
    shoot(app, "check")
    app.click("summary", "Close")
    app("browser.close()\nview().zoom_fit()")

    app.open_dialog()
    shoot(app, "dialog", "legalize")
    app.click("legalize", "Legalize")
    app.review()
    app.call("choose_row", app("rows()[0][0]"))
    shoot(app, "review")
    app.act("Widen Instead")
    shoot(app, "cure")
    app.act("Apply")
    app("view().zoom_box(pya.DBox(-3.3, -0.7, 5, 4.3))")
    shoot(app, "applied")

    app.load(ROOT / "examples" / "bend.gds", "Foundry")
    app.open_dialog()
    model = {"field": "ez", "core_index": 3.5, "cladding_index": 1.5, "optics_pitch": 40}
    app.call("enter", "opticlear_legalize", {"keep_optics": True, **model})
    app("field('opticlear_legalize', 'tabs').currentIndex = 2\nNone")
    shoot(app, "optics", "legalize")
    app.click("legalize", "Legalize")
    app.review()
    shoot(app, "light", "review")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as name,
        screen("1280x720") as display,
        Application(new_home(Path(name)), display) as application,
    ):
        walk(application, Path(name))
