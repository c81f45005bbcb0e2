"""The dialog that sets the backend up, or points at a Python that has it."""

import os
import sys
from typing import Optional

import pya

from .. import backend, install, store
from ..backend import Backend
from ..problem import BackendProblem, Problem
from ..process import Steps
from . import widgets

_FIRST_USE = "OptiClear works in a Python process of its own, the backend, which has to be set up once."
_UPDATED = "The OptiClear package has been updated since its backend was set up. Set it up again to match."


class SetupDialog(pya.QDialog):
    def __init__(self, introduction: str) -> None:
        super().__init__(widgets.main_window())
        self.objectName = "opticlear_setup"
        self.windowTitle = "OptiClear Backend"
        self.minimumWidth = 500
        remembered = store.load("backend").get("python")

        self.own = widgets.named(pya.QRadioButton("Set it up for me", self), "own")
        self.size_note = widgets.label(self, name="size")
        self.gpu = widgets.named(pya.QCheckBox("With PyTorch and Triton, for an NVIDIA GPU", self), "gpu")
        self.gpu.checked = store.load("environment").get("gpu") is True
        self.gpu.visible = sys.platform == "linux"  # Triton installs nowhere else
        self.existing = widgets.named(pya.QRadioButton("Use an existing Python", self), "existing")
        self.python = widgets.named(pya.QLineEdit(str(remembered or ""), self), "python")
        self.python.placeholderText = "A Python executable, or an environment's folder"
        self._browse = widgets.button(self, "Browse...", self._pick)
        self._complaint = widgets.label(self, name="complaint")
        (self.existing if remembered else self.own).checked = True

        grid = pya.QGridLayout(self)
        grid.setColumnMinimumWidth(0, 18)
        grid.addWidget(widgets.label(self, introduction, "introduction"), 0, 0, 1, 2)
        grid.addWidget(self.own, 1, 0, 1, 2)
        grid.addWidget(self.size_note, 2, 1)
        grid.addWidget(self.gpu, 3, 1)
        grid.addWidget(self.existing, 4, 0, 1, 2)
        grid.addWidget(widgets.row(self.python, self._browse), 5, 1)
        grid.addWidget(self._complaint, 6, 1)
        grid.addWidget(widgets.buttons(self, "Continue", self._confirm), 7, 0, 1, 2)
        self.own.toggled = self.gpu.toggled = lambda *_: self._refresh()
        self._refresh()

    def _refresh(self) -> None:
        download, disk = install.size_mb(self.gpu.checked)
        self.size_note.text = (
            f"Downloads about {download:,} MB from PyPI and takes about {disk:,} MB in KLayout's home "
            "folder. Needs Python 3.10 or later, which is left unchanged."
        )
        self.size_note.enabled = self.gpu.enabled = self.own.checked
        self.python.enabled = self._browse.enabled = not self.own.checked
        self._complaint.visible = False

    def _pick(self) -> None:
        self.python.text = widgets.pick_file(self, "Choose a Python") or self.python.text

    def _confirm(self) -> None:
        if self.own.checked or (
            self.python.text.strip() and os.path.isfile(backend.interpreter(self.python.text))
        ):
            self.accept()
        else:
            self._complaint.text = "There is no Python at that path. Give its executable or its folder."
            self._complaint.visible = True


def configure(introduction: Optional[str] = None) -> Steps[Optional[Backend]]:
    """Let the user set up or choose a backend. Returns it once it is known to work, or None on Cancel."""
    with widgets.disposed(SetupDialog(introduction or _present_state())) as dialog:
        if not dialog.exec_():
            return None
        gpu = dialog.gpu.checked
        python = None if dialog.own.checked else backend.interpreter(dialog.python.text)
    if python is None:
        return (yield from install.set_up(gpu))
    picked = Backend(python, backend.FROM_CHOICE)
    try:
        yield from backend.probe(picked)
    except BackendProblem as problem:
        offer = (
            f"{problem.cause}\n\nOptiClear can set up an environment of its own with that Python, leaving it "
            f"unchanged. That downloads about {install.size_mb(False)[0]:,} MB."
        )
        if not widgets.ask("opticlear_base", offer, "Set Up", "Cancel", problem.details):
            return None
        return (yield from install.set_up(base=python))
    backend.remember(python)
    backend.stop_server()  # that Python's packages may have been updated
    return picked


def ready_backend() -> Steps[Optional[Backend]]:
    """The backend to use, after the set-up if one is due. None means that the user declined it."""
    found = backend.find()
    if found is None:
        return (yield from configure(_FIRST_USE))
    if install.is_outdated(found):
        return (yield from configure(_UPDATED)) or found
    return found


def change_backend() -> Steps[None]:
    configured = yield from configure()
    if configured is None:
        return
    text = f"The backend is ready, in {configured.python}."
    if os.environ.get(backend.VARIABLE, "").strip():
        raise Problem(
            f"{text}\n\nIt is not used while {backend.VARIABLE} is set. Unset that and restart KLayout."
        )
    widgets.inform("opticlear_ready", text)


def _present_state() -> str:
    found = backend.find()
    return f"The backend now runs in the Python {found.origin}:\n{found.python}" if found else _FIRST_USE
