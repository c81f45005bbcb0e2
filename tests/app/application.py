"""The real KLayout application, with the package installed in a home of its own."""

import contextlib
import json
import os
import select
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import klayout.db as db

ROOT = Path(__file__).parents[2]
DECK = ROOT / "tests" / "drc" / "deck" / "ebeam_values.lydrc"
PATIENCE = 300  # seconds; a first run compiles

_QUESTIONS = {"problem", "outdated", "overwrite", "library", "stricter", "summary"}
_PACKAGE = ("grain.xml", "LICENSE", "pyproject.toml", "macros", "python", "tech", "drc", "examples")


def copy_package(folder, caches=False):
    folder.mkdir(parents=True)
    ignore = None if caches else shutil.ignore_patterns("__pycache__")
    for name in _PACKAGE:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=ignore)
        else:
            shutil.copy(ROOT / name, folder)
    return folder


def new_home(parent, caches=False):
    """An empty KLayout home, but for the package in its salt folder."""
    home = parent / "Zoë's home"
    copy_package(home / "salt" / "OptiClear", caches)
    return home


def environment(home, **variables):
    """Nothing in it leads KLayout to the checkout."""
    inherited = {k: v for k, v in os.environ.items() if k not in ("OPTICLEAR_PYTHON", "PYTHONPATH")}
    scratch = home.parent / "fichiers éphémères"
    scratch.mkdir(exist_ok=True)
    settings = {"KLAYOUT_HOME": home, "TMPDIR": scratch, "LC_ALL": "C.UTF-8", **variables}
    return inherited | {name: str(value) for name, value in settings.items()}


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n", encoding="utf-8")
    path.chmod(0o755)
    return path


def backend_script(path, before=""):
    """A Python with the real backend, which turns into a shell to run `before` when it is to legalize."""
    hook = path.with_name(path.name + ".hook")
    hooked = Path(__file__).with_name("hooked_backend.py")
    found = f'export PYTHONPATH="${{PYTHONPATH:+$PYTHONPATH:}}"{quote(ROOT / "python")}'
    script(path, f'{found}\nshift 2\nexec {quote(sys.executable)} {quote(hooked)} {quote(hook)} "$@"')
    hook.write_text(before, encoding="utf-8")
    return path


def quote(path):
    return shlex.quote(str(path))


def flat(path, layer):
    layout = db.Layout()
    layout.read(str(path))
    region = db.Region()
    region.insert(layout.top_cell().begin_shapes_rec(layout.layer(*layer)))
    return region


def alive(pid):
    """Whether any thread still runs. The first is a zombie already while the others end."""
    states = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return any(not state.startswith("Z") or "l" in state for state in states.split())


def until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Still waiting for {what}"
        time.sleep(0.05)
    return value


@contextlib.contextmanager
def screen(size):
    """A virtual screen of that size. Gives the name of its display."""
    reader, writer = os.pipe()
    command = [
        "Xvfb",
        "-displayfd",
        str(writer),
        "-nolisten",
        "tcp",
        "-noreset",
        "-screen",
        "0",
        f"{size}x24",
    ]
    with subprocess.Popen(command, pass_fds=[writer]) as server, os.fdopen(reader) as answer:
        os.close(writer)
        try:
            yield ":" + answer.readline().strip()
        finally:
            server.terminate()


class Application:
    """KLayout with its window, remote-controlled through robot.py."""

    def __init__(self, home, display, mode="-e", **variables):
        self.home = home
        inner_requests, self._requests = os.pipe()
        replies, inner_replies = os.pipe()
        self._replies = os.fdopen(replies)
        pipes = f"{inner_requests} {inner_replies}"
        variables = environment(home, DISPLAY=display, QT_QPA_PLATFORM="xcb", ROBOT_PIPES=pipes, **variables)
        self.scratch = Path(variables["TMPDIR"])
        command = ["klayout", mode, "-rm", Path(__file__).with_name("robot.py")]
        self.process = subprocess.Popen(command, env=variables, pass_fds=(inner_requests, inner_replies))
        os.close(inner_requests)
        os.close(inner_replies)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()
        os.close(self._requests)
        self._replies.close()

    def __call__(self, code):
        """Run code in robot.py's namespace, and return the value of its last line."""
        os.write(self._requests, json.dumps(code).encode())
        assert select.select([self._replies], [], [], PATIENCE)[0], "KLayout does not respond"
        line = self._replies.readline()
        assert line, "KLayout has exited"
        reply = json.loads(line)
        assert "error" not in reply, reply["error"]
        return reply["value"]

    def call(self, function, *arguments):
        return self(f"{function}(*{arguments!r})")

    def dialogs(self):
        return {
            name.removeprefix("opticlear_")
            for name in self("list(windows())")
            if name.startswith("opticlear_")
        }

    def expect(self, name):
        """Wait for one of our windows and return its text. Any other that needs an answer is a failure."""

        def shown():
            question = self("foreign_question()")
            assert question is None, f"KLayout asks '{question}' in place of {name}"
            dialogs = self.dialogs()
            for other in dialogs & _QUESTIONS - {name}:
                raise AssertionError(f"{other} in place of {name}: {self.call('text', 'opticlear_' + other)}")
            return name in dialogs

        until(shown, name)
        return self.call("text", f"opticlear_{name}")

    def click(self, dialog, caption, closes=True, **values):
        self.call("enter", f"opticlear_{dialog}", values)
        self.call("click", f"opticlear_{dialog}", caption)
        if closes:
            until(lambda: dialog not in self.dialogs(), f"{dialog} to close")

    def open_dialog(self, entry="Legalize Region", name="legalize"):
        if "summary" in self.dialogs():
            self.click("summary", "Close")
        self.call("trigger", entry)
        return self.expect(name)

    def start(self, **values):
        self.open_dialog()
        self.click("legalize", "Legalize", **values)

    def legalize(self, **values):
        self.start(**values)
        return self.review()

    def review(self):
        """Wait until the work is done, and return the review's text."""

        def done():
            self.expect("review")
            return self("idle()")

        until(done, "the work to end")
        return self.expect("review")

    def act(self, caption):
        """Click a button of the review."""
        self.click("review", caption, closes=False)
        return self.review()

    def load(self, path, technology=""):
        self(f"window.load_layout({str(path)!r}, {technology!r}, 1)\nNone")

    def undo(self):
        self("window.call_menu('cm_undo')")

    def saved(self):
        """The layout as it is now, in a new file: KLayout would ask to reload one that it has open."""
        path = self.home.parent / f"saved {time.monotonic_ns()}.gds"
        self.call("save", str(path))
        return path

    def region(self, *layer):
        return flat(self.saved(), layer)

    def leftovers(self):
        return [path.name for path in self.scratch.glob("opticlear*")]
