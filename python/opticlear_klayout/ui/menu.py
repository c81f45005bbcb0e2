"""What the entries of Tools > OptiClear do."""

import functools
from typing import Callable

import pya

from ..problem import BackendProblem, Problem
from ..process import Steps
from . import checking, setup, widgets
from .legalizing import Session
from .offer import Offer
from .runner import Runner
from .target import active_view

_VIEWER_MODE = (
    "KLayout is in viewer mode, where the result cannot be added to the layout.\n\n"
    "Start KLayout (Editor), or klayout -e. To make that the default, tick 'Use editing mode by default' "
    "under File > Setup > Application > Editing Mode, and restart. Check works in viewer mode too."
)


def legalize() -> None:
    if pya.Application.instance().is_editable():
        _run(_with_backend(_session().legalize))
    else:
        widgets.tell(_VIEWER_MODE)


def review() -> None:
    try:
        _session().reopen(active_view())
    except Problem as problem:
        widgets.tell(str(problem))


def check() -> None:
    _run(_with_backend(checking.check))


def choose_backend() -> None:
    _run(setup.change_backend())


def _run(steps: Steps[None]) -> None:
    _runner().run(_offering_repair(steps))


@functools.lru_cache(maxsize=None)
def _runner() -> Runner:
    return Runner()


@functools.lru_cache(maxsize=None)
def _session() -> Session:
    return Session(_run)


def _offering_repair(steps: Steps[None]) -> Steps[None]:
    try:
        yield from steps
    except BackendProblem as problem:
        if widgets.ask("opticlear_problem", str(problem), "Backend...", "Close", problem.details):
            yield from setup.change_backend()


def _with_backend(work: Callable[[pya.LayoutView, Offer], Steps[None]]) -> Steps[None]:
    active_view()  # without one, there is no point in a set-up
    widgets.close_summary()
    found = yield from setup.ready_backend()
    if found is not None:
        offer = Offer(active_view().active_cellview().layout(), found)
        yield from offer.prepare()
        yield from work(active_view(), offer)
