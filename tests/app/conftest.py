import shutil

import pytest
from application import Application, backend_script, new_home, screen, until


@pytest.fixture(scope="session")
def klayout():
    if not shutil.which("klayout"):
        pytest.skip("The KLayout application is not installed")


@pytest.fixture(scope="session")
def display(klayout):
    if not shutil.which("Xvfb"):
        pytest.skip("Xvfb is not installed")
    with screen("1280x800") as name:
        yield name


@pytest.fixture(scope="session")
def editor(display, fork_server, tmp_path_factory):
    """One editor for most tests. Its backend is the real one, behind a hook that a test can fill."""
    folder = tmp_path_factory.mktemp("éditeur à part")
    python = backend_script(folder / "mon python" / "python")
    # KLayout on macOS, and many of its users, set variables that no other Python survives.
    leaks = {"PYTHONHOME": "/nowhere", "PYTHONPATH": folder / "leak"}
    (folder / "leak").mkdir()
    (folder / "leak" / "argparse.py").write_text("raise SystemExit('PYTHONPATH has leaked')")
    programs = {"OPTICLEAR_PYTHON": python} | ({"OPTICLEAR_KLAYOUT": fork_server} if fork_server else {})
    with Application(new_home(folder), display, **programs) as application:
        application(f"os.environ.update({ {name: str(value) for name, value in leaks.items()}!r})")
        application.hook = python.with_name("python.hook")
        yield application


@pytest.fixture
def app(editor):
    editor.hook.write_text("")
    for name in ("settings", "choices"):
        (editor.home / "opticlear" / f"{name}.json").unlink(missing_ok=True)
    yield editor
    until(lambda: editor("dismiss()"), "the dialogs to close")
    editor("window.close_all()")
    assert editor.leftovers() == []
