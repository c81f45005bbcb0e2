"""Work in a fork gives what it would give in place, and leaves no process behind."""

import sys

import pytest
from commands import report, spawned
from layouts import EXAMPLES

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

START = """
import os, threading, time
import klayout.db as db
from opticlear_backend.aside import aside, spare_core

LARGE, SMALL = ([db.Polygon.ellipse(db.Box(0, 0, 10**7, 10**7), count)] for count in (3000, 30))
HERE = os.getpid()

def forks(polygons=LARGE, spare=True):
    with spare_core(spare), aside(os.getpid, polygons) as result:
        return result() != HERE
"""


def printed(script):
    """Each script has a process of its own, since the test runner has threads."""
    ran = spawned("-c", START + script, command=[sys.executable])
    assert ran.status == 0 and not ran.err, ran.err
    return ran.out.splitlines()


def test_it_forks_only_where_that_is_safe_and_pays():
    script = """
print(forks(), forks(SMALL), forks(spare=False))
threading.Thread(target=(done := threading.Event()).wait).start()
print(forks())
done.set()
"""
    assert printed(script) == ["True False False", "False"]


def test_shapes_come_back_as_they_were():
    script = """
a, b = db.Edge(0, 0, 5, 9), db.Edge(-7, 9, -7, 0)
ring = next((db.Region(LARGE) - db.Region(db.Box(4 * 10**6, 4 * 10**6, 5 * 10**6, 5 * 10**6))).each()).dup()
shapes = [db.Box(), a.bbox(), a.p2, db.EdgePair(a, b), db.EdgePair(b, a, True), ring.downcast()]
with spare_core(True), aside(lambda: (os.getpid() != HERE, shapes), LARGE) as result:
    print(result()[0], list(map(str, result()[1])) == list(map(str, shapes)))
"""
    assert printed(script) == ["True True"]


def test_a_fork_that_fails_is_made_up_for_and_an_unwanted_one_ends():
    script = """
def killed():
    return "in place" if os.getpid() == HERE else os.kill(os.getpid(), 9)

with spare_core(True):
    with aside(killed, LARGE) as result:
        print(result())
    with aside(lambda: 1 / 0, LARGE) as result:
        try:
            result()
        except ZeroDivisionError:
            print("raised")
    with aside(lambda: time.sleep(999), LARGE):
        pass
try:
    os.wait()
except ChildProcessError:
    print("no child")
"""
    assert printed(script) == ["in place", "raised", "no child"]


@pytest.mark.usefixtures("in_tmp_path")
def test_a_run_reports_the_same_with_a_second_core():
    found = []
    for jobs in "12":
        ran = spawned(
            "legalize", EXAMPLES / "splitter.gds", "-o", "out.gds", "--report", "report.json", "-j", jobs
        )
        assert ran.status == 0, ran.err
        found.append((report()["layers"], report()["output"]))
    assert found[0] == found[1] and found[0][0][0]["before"]["raw"] > 0
