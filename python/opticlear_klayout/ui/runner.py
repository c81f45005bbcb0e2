"""Running steps from the event loop, so that KLayout stays responsive, with progress and Cancel."""

import atexit
import time
import traceback
from typing import Callable, Optional

import pya

from ..problem import Problem
from ..process import Job, Steps
from . import widgets

_POLL_MS = 20
_QUIET_SECONDS = 1.0  # work that ends sooner shows no window
_BAR_STEPS = 1000


class Runner:
    """Drives one piece of work at a time. Cancel closes its generator, so `finally` blocks clean up."""

    def __init__(self) -> None:
        self._steps: Optional[Steps[None]] = None
        self._job: Optional[Job] = None
        self._show_at = 0.0
        self._window = ProgressWindow(self.cancel)
        self._timer = pya.QTimer(widgets.main_window())
        self._timer.interval = _POLL_MS
        self._timer.timeout = lambda: self._guarded(self._tick)
        pya.QCoreApplication.instance().aboutToQuit += lambda: self._stop()
        atexit.register(self._stop)

    @property
    def busy(self) -> bool:
        return self._steps is not None

    def run(self, steps: Steps[None]) -> None:
        if self.busy:
            self._window.present()
            return
        self._steps = steps
        self._guarded(self._advance)

    def cancel(self) -> None:
        if self._job is not None:
            self._end()
            widgets.main_window().message("OptiClear was cancelled. Nothing has changed.", 5000)

    def _tick(self) -> None:
        if self._job is None:
            return
        ended = self._job.poll()
        self._window.follow(self._job)
        if ended and not _user_is_busy():
            self._advance()
        elif time.monotonic() > self._show_at and not self._window.visible:
            self._window.show()

    def _advance(self) -> None:
        """Go on to the next job. Dialogs may open on the way, so the timer rests meanwhile."""
        assert self._steps is not None
        self._timer.stop()
        self._job = None
        self._show_at = time.monotonic() + (0 if self._window.visible else _QUIET_SECONDS)
        self._window.hide()
        self._job = next(self._steps, None)
        if self._job is None:
            self._end()
            return
        self._job.start()
        self._timer.start()

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Problem as problem:
            self._end()
            widgets.tell(str(problem), problem.details)
        except OSError as error:
            self._end()
            widgets.tell(
                f"A file could not be read or written: {error}\n\nCheck its folder and the free disk space."
            )
        except Exception as error:
            self._end()
            widgets.tell(
                f"OptiClear failed: {error}\n\nPlease report this, with the details.", traceback.format_exc()
            )

    def _end(self) -> None:
        self._timer.stop()
        self._window.hide()
        self._stop()

    def _stop(self) -> None:
        """Touches no Qt object, since it also runs as KLayout exits."""
        job, steps, self._job, self._steps = self._job, self._steps, None, None
        if job is not None:
            job.stop()
        if steps is not None and not steps.gi_running:  # type: ignore[attr-defined]
            steps.close()


def _user_is_busy() -> bool:
    """Whether changing the layout now would land in the middle of a dialog, a drag or another edit."""
    view = widgets.main_window().current_view()
    long_operation = widgets.main_window().findChild("progress")  # timers still fire while a file loads
    return bool(
        pya.QApplication.activeModalWidget()
        or pya.QApplication.activePopupWidget()
        or pya.QApplication.mouseButtons().to_i()
        or (long_operation is not None and long_operation.visible)
        or (view is not None and view.is_transacting())
    )


class ProgressWindow(pya.QDialog):
    """Not modal. Closing it cancels."""

    def __init__(self, on_cancel: Callable[[], None]) -> None:
        super().__init__(widgets.main_window())
        self.objectName = "opticlear_progress"
        self.windowTitle = widgets.TITLE
        self.minimumWidth = 420
        self.setAttribute(pya.Qt.WA_ShowWithoutActivating)
        self._title = widgets.label(self, name="title")
        self._activity = widgets.label(self, name="activity")
        self._bar = pya.QProgressBar(self)
        self._bar.textVisible = False
        layout = pya.QVBoxLayout(self)
        layout.addWidget(self._title)
        layout.addWidget(self._bar)
        layout.addWidget(widgets.row(self._activity, widgets.button(self, "Cancel", lambda: self.reject())))
        self.rejected = on_cancel

    def follow(self, job: Job) -> None:
        self._title.text = job.title
        self._activity.text = job.activity
        self._bar.maximum = 0 if job.fraction is None else _BAR_STEPS  # 0 makes the bar sweep
        self._bar.value = round((job.fraction or 0) * _BAR_STEPS)

    def present(self) -> None:
        self.show()
        self.activateWindow()
