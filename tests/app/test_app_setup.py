"""The first use. A script stands in for venv and pip, and the backend is the package's own copy."""

import json
import re
import sys

import pytest
from application import Application, new_home, quote, script, until
from drawings import LEGAL, NARROW_GAP, flat_file
from layouts import raw_violations


def base_python(folder):
    """A Python whose `venv` copies this script, and whose `pip` runs pip.sh and notes where it was."""
    (folder / "pip.sh").write_text("")
    return script(
        folder / "bin" / "python3.13",
        f"""here=$(dirname "$0")
case "$2" in
venv) mkdir -p "$4/bin" && cp "$0" "$4/bin/python" ;;
pip) echo "$@" > {quote(folder / "pip arguments")}
     echo "Downloading llvmlite-0.45.0-cp313.whl (56.3 MB)"
     . {quote(folder / "pip.sh")}
     pwd > "$here/source" ;;
opticlear_backend) [ -e "$here/source" ] || {{ echo "$0: No module named opticlear_backend"; exit 1; }}
     PYTHONPATH="$(cat "$here/source")/python" exec {quote(sys.executable)} "$@" ;;
*) exec {quote(sys.executable)} "$@" ;;
esac""",
    )


def environments(home):
    return sorted((home / "opticlear").glob("env-*"))


@pytest.fixture
def new_user(display, tmp_path):
    base_python(tmp_path)
    with Application(new_home(tmp_path, caches=True), display) as app:
        app(f"os.environ['PATH'] = {str(tmp_path / 'bin')!r} + os.pathsep + os.environ['PATH']\nNone")
        app.load(flat_file(tmp_path, NARROW_GAP))
        yield app


def test_set_up_survives_failure_and_cancel_then_runs_the_main_job(new_user, tmp_path):
    app, pip = new_user, tmp_path / "pip.sh"
    package = app.home / "salt" / "OptiClear"
    (app.home / "opticlear" / "env-killed" / "bin").mkdir(parents=True)  # as a power cut leaves it

    pip.write_text("echo 'ERROR: No matching distribution found for numba'; exit 1")
    assert "MB from PyPI" in app.open_dialog(name="setup")
    app.click("setup", "Continue")
    text = app.expect("problem")
    assert "No matching distribution found for numba" in text
    assert "Check the network" in text
    app.click("problem", "Close")

    pip.write_text("sleep 600")
    app.open_dialog(name="setup")
    app.click("setup", "Continue")
    until(lambda: "Fetching llvmlite (56.3 MB)" in app.expect("progress"), "the download")
    app.click("progress", "Cancel")
    assert environments(app.home) == []

    pip.write_text("")
    app.open_dialog(name="setup")
    app.click("setup", "Continue")
    app.expect("legalize")
    app.click("legalize", "Legalize")
    assert "is clean" in app.review()
    assert app.region(1, 100).area() > 0
    assert raw_violations(app.region(1, 100)) == 0
    (environment,) = environments(app.home)
    assert (environment / "bin" / "source").read_text().strip() == str(package)
    assert (tmp_path / "pip arguments").read_text().split()[-1] == ".[optics]"
    required = re.findall(
        r"^(?:dependencies|optics) = \[(.*?)\]$", (package / "pyproject.toml").read_text(), re.M | re.S
    )
    assert {"h5py", "scipy", "shapely"} <= set(re.findall(r'"(\w+)', "".join(required)))

    # After an update of the package, a set-up that fails leaves the old backend at work.
    (package / "python" / "opticlear_backend" / "added.py").write_text("# new\n")
    pip.write_text("exit 1")
    assert "has been updated" in app.open_dialog(name="setup")
    app.click("setup", "Continue")
    app.expect("problem")
    app.click("problem", "Close")
    assert environments(app.home) == [environment]
    app.open_dialog(name="setup")
    app.click("setup", "Cancel")
    app.expect("legalize")


def test_an_existing_python_is_tried_remembered_and_reported_when_it_is_gone(new_user, tmp_path):
    app = new_user
    app.load(flat_file(tmp_path, LEGAL))
    app.open_dialog(name="setup")
    app.click("setup", "Continue", closes=False, existing=True, python=str(tmp_path / "nothing"))
    assert "no Python at that path" in app.expect("setup")

    app.click("setup", "Continue", python=str(tmp_path / "bin" / "python3.13"))
    assert "does not have the OptiClear backend" in app.expect("base")
    app.click("base", "Cancel")

    python = script(tmp_path / "mon env" / "bin" / "python", f'exec {quote(sys.executable)} "$@"')
    app.open_dialog(name="setup")
    app.click("setup", "Continue", existing=True, python=f'"{tmp_path / "mon env"}"')
    app.expect("legalize")
    app.click("legalize", "Cancel")
    assert json.loads((app.home / "opticlear" / "backend.json").read_text())["python"] == str(python)
    assert "is clean" in app.legalize()

    python.unlink()
    app("from opticlear_klayout import backend\nbackend.stop_server()")  # as in the next session
    text = app.open_dialog(name="problem")
    assert f"{python}, cannot be started: No such file" in text
    assert "Set the backend up again" in text
    app.click("problem", "Backend...")
    assert str(python) in app.expect("setup")
