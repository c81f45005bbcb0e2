"""How long KLayout's review takes to show another cure, with the live backend and with a new one.

    python benchmarks/cures.py

It drives the real application, and so needs KLayout and Xvfb. It prints the table in docs/performance.md.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from _harness import EXAMPLES, ROOT, machine, note, table

sys.path.insert(0, str(ROOT / "tests" / "app"))

from application import DECK, Application, backend_script, new_home, screen, until  # noqa: E402

CASES = (("bend", "siepic"), ("splitter", "siepic"), ("wdm", "siepic"), ("wdm", str(DECK)))
CURES = 3
LATEST = "from opticlear_klayout.ui import menu\nid(menu._session()._results[0])"


def cure(app):
    """Seconds from a click on the first change until the new result is on the screen."""
    app.call("choose_row", app("rows()[0][0]"))
    before, start = app(LATEST), time.perf_counter()
    app.click("review", "Widen Instead", closes=False)
    until(lambda: app(LATEST) != before, "the cure")
    seconds = time.perf_counter() - start
    app.review()
    return seconds


def measure(app, name, rules):
    note(f"{name}, {Path(rules).name}")
    app.load(EXAMPLES / f"{name}.gds")
    app(f"from opticlear_klayout import backend, store\nstore.save('settings', {{'rules': {rules!r}}})")
    app.legalize()
    live = statistics.median(cure(app) for _ in range(CURES))
    app("backend.stop_server()")
    new = cure(app)
    return (
        f"`{name}`",
        "a deck" if rules == str(DECK) else "70 nm",
        f"{live:.2f} s",
        f"{new:.1f} s",
        f"{new / live:.0f}×",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, screen("1280x800") as display:
        python = backend_script(Path(folder, "python"))
        with Application(new_home(Path(folder)), display, OPTICLEAR_PYTHON=python) as application:
            rows = [measure(application, *case) for case in CASES]
    print(table(["device", "rules", "live backend", "new backend", "ratio"], rows))
    print(f"\n{machine()}")
