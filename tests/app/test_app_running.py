"""What happens while the backend runs: progress, Cancel, edits, and the backend's failures."""

import pytest
from application import Application, alive, backend_script, new_home, quote, until
from drawings import LEGAL, flat_file

PROGRESS = '{"event":"progress","stage":"repair","done":3,"total":40,"seconds_left":12.5}'


def pause(folder):
    """Shell that reports progress, starts a child, and waits until the test lets the backend go on."""
    return (
        f"sleep 600 & echo $$ $! > {quote(folder / 'pids')}\necho '{PROGRESS}'\n"
        f"until [ -e {quote(folder / 'go')} ]; do sleep 0.02; done; kill $!"
    )


def paused_processes(folder):
    pids = folder / "pids"
    return until(lambda: pids.exists() and pids.read_text().split(), "the backend to start")


@pytest.fixture
def running(app, tmp_path):
    """Starts a run, and gives the function that lets it finish."""
    app.hook.write_text(pause(tmp_path))
    app.load(flat_file(tmp_path, LEGAL))
    app.start()
    paused_processes(tmp_path)
    return (tmp_path / "go").touch


def test_cancel_stops_the_backend_and_leaves_the_layout_untouched(app, running, tmp_path):
    before = app.saved().read_bytes()
    until(lambda: "Repair: 3 of 40, about 12 s left" in app.expect("progress"), "the progress")
    assert app("pya.QApplication.activeModalWidget() is None")
    app.call("trigger", "Legalize Region")
    assert app.dialogs() == {"progress"}
    processes = paused_processes(tmp_path)
    assert all(map(alive, processes))

    app.click("progress", "Cancel")

    until(lambda: not any(map(alive, processes)), "the backend to end")
    assert app.dialogs() == set()
    assert app.saved().read_bytes() == before
    assert app("layer_list()") == {"1/0": True}
    app.hook.write_text("")
    assert "is clean" in app.legalize()


def test_other_layers_and_layouts_can_be_worked_on_meanwhile(app, running):
    app.call("draw", (5, 0), 0, 0, 10, 10)
    app("window.create_layout(1).layout().create_cell('OTHER').name")
    running()
    app.review()
    assert app("cell().name") == "TOP"
    assert app.region(1, 100).area() == 500_000
    assert app("window.view(1).cellview(0).layout().layers()") == 0


def test_the_result_waits_while_another_dialog_needs_an_answer(app, running):
    app("question = pya.QDialog(window)\nquestion.windowTitle = 'Unrelated'\nlater(lambda: question.exec_())")
    until(lambda: app("foreign_question()") == "Unrelated", "the other dialog")
    running()
    ended = "from opticlear_klayout.ui import menu\nmenu._runner()._job.status is not None"
    until(lambda: app(ended), "the job's end to be noticed")
    assert app("layer_list()") == {"1/0": True}

    app("question.reject()")

    assert "is clean" in app.review()
    assert app.region(1, 100).area() == 500_000


@pytest.mark.parametrize(("answer", "area"), [("Discard", 0), ("Add It Anyway", 500_000)])
def test_editing_the_source_meanwhile_is_noticed(app, running, answer, area):
    app.call("draw", (1, 0), 0, 520, 1000, 900)
    running()
    assert "TOP was edited" in app.expect("outdated")
    app.click("outdated", answer)
    if area:
        assert "lacks the edits" in app.review()
    assert app.region(1, 100).area() == area
    assert app.region(1, 0).count() == 2


def test_drawing_on_the_output_layer_meanwhile_is_noticed(app, running):
    app.call("draw", (1, 100), 0, 0, 10, 10)
    running()
    app.expect("overwrite")
    app.click("overwrite", "Keep Them")
    assert app.region(1, 100).area() == 100


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (
            "window.close_all()\nwindow.create_layout(1).layout().create_cell('TOP').name",
            "closed or reloaded",
        ),
        ("view().reload_layout(0)", "closed or reloaded"),
        ("view().transaction('Delete')\ncell().delete()\nview().commit()", "TOP was deleted"),
    ],
)
def test_losing_the_cell_meanwhile_changes_nothing(app, running, action, words):
    app(action)
    running()
    assert words in app.expect("problem")
    assert app("view().cellview(0).layout().find_layer(1, 100)") is None


def test_quitting_klayout_stops_the_backend(display, tmp_path):
    python = backend_script(tmp_path / "python", pause(tmp_path))
    with Application(new_home(tmp_path), display, OPTICLEAR_PYTHON=python) as app:
        app.load(flat_file(tmp_path, LEGAL))
        app.start()
        processes = paused_processes(tmp_path)
        app.expect("progress")
        app("later(lambda: window.close())")
        assert app.process.wait(60) == 0
        until(lambda: not any(map(alive, processes)), "the backend to end")
        assert app.leftovers() == []


@pytest.mark.parametrize(
    ("failure", "cause", "remedy"),
    [
        ("kill -SEGV $$", "crashed: it was ended by signal SIGSEGV", "Point OPTICLEAR_PYTHON at"),
        ("kill -KILL $$", "signal SIGKILL", "memory runs out"),
        ("echo 'ImportError: libllvmlite.so' >&2; exit 1", "ImportError: libllvmlite.so", "OPTICLEAR_PYTHON"),
        ("echo \"opticlear: invalid choice: 'serve'\"; exit 2", "another version", "Update the package"),
        ("exit 0", "does not answer as the OptiClear backend does", "OPTICLEAR_PYTHON"),
        ("""echo '{"event":"start","protocol":2}'; exit 0""", "another version", "Update the package"),
        ('set -- "$@" --angle=120', "'angle' is 120", "Give degrees"),
        ('set -- "$@" --jobs=many', "'many' is not a count", "Give a whole number"),
    ],
)
def test_a_failing_backend_gives_cause_and_remedy(app, tmp_path, failure, cause, remedy):
    app.hook.write_text(failure)
    app.load(flat_file(tmp_path, LEGAL))
    app.start()
    text = app.expect("problem")
    assert cause in text
    assert remedy in text
    assert app("layer_list()") == {"1/0": True}
