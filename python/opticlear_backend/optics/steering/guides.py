"""Guides propose designs and say how good each is. Here are the two that use the designer's own simulator."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Any

import klayout.db as db
import numpy as np

from ...drc.rule import GridRules
from ...errors import InputError
from ...geometry.edges import Box, Floats, edges_of
from ...progress import Progress
from ..goals import Objective, Sensitivity, real_array
from ..model.grid import Grid
from ..report.record import Stop
from .ascent import Reading, ascend
from .density_match import resemble
from .normal_offsets import NormalOffsets

if TYPE_CHECKING:
    from ..report.comparison import Comparison

_LEAN_NM = (2.0, 4.0)  # the least and the most that edges follow a fixed map


class SolverError(Exception):
    """The simulator failed, or gave an answer that cannot be used."""


class Meter:
    """Counts the solves and their time."""

    def __init__(self, budget: int, progress: Progress) -> None:
        self.budget, self.solves, self.seconds, self._progress = budget, 0, 0.0, progress

    @contextmanager
    def solving(self) -> Iterator[None]:
        self._progress("optics", self.solves, self.budget)
        self.solves += 1
        started = time.perf_counter()
        try:
            yield
        except Exception as error:
            raise SolverError(f"{type(error).__name__}: {error}") from error
        finally:
            self.seconds += time.perf_counter() - started

    @property
    def left(self) -> int:
        return self.budget - self.solves


class Guide(ABC):
    """Making one refuses a goal that does not fit the source, before any work is done.

    Attributes:
        name: Of the goal, in reports.
        frame: Edges move only inside this box, where the guide can see them.
        ports: Shapes to hold as pins.
    """

    name: str
    frame: Box
    meter: Meter
    ports: tuple[db.Box, ...] = ()

    @abstractmethod
    def merits(self, offsets: NormalOffsets) -> Iterator[float]:
        """Move the offsets from design to design, and yield the merit of each. The first is their home."""

    def ending(self) -> Stop:
        """Why `merits` ran out."""
        return Stop.CONVERGED if self.meter.left else Stop.BUDGET

    def comparison(self, chosen: int) -> "Comparison | None":
        """What else is known about the design with this number."""
        return None


class ObjectiveGuide(Guide):
    name = "objective"

    def __init__(self, goal: Objective, source: db.Region, rules: GridRules, progress: Progress) -> None:
        self._fn, self.meter = goal.fn, Meter(goal.solves, progress)
        self._grid, self.frame = _placed(goal.origin, goal.pitch, goal.shape, source, rules)

    def merits(self, offsets: NormalOffsets) -> Iterator[float]:
        def read() -> Reading:
            density = self._grid.density(offsets.edges)
            with self.meter.solving():
                answer = self._fn(density)
            merit, gradient = _checked(answer, self._grid.shape)
            jacobian = offsets.jacobian(self._grid)
            return Reading(merit, jacobian.pull_back(gradient.ravel()[jacobian.cells]))

        for merit, _ in islice(ascend(offsets, np.zeros(offsets.count), read), self.meter.budget):
            yield merit


class SensitivityGuide(Guide):
    """A gradient says nothing of how far it holds, so the edges follow it for a few nanometres only."""

    name = "sensitivity"

    def __init__(self, goal: Sensitivity, source: db.Region, rules: GridRules, progress: Progress) -> None:
        self._gradient, self._source = np.asarray(goal.gradient), edges_of(source)
        self._grid, self.frame = _placed(goal.origin, goal.pitch, self._gradient.shape, source, rules)
        self.meter = Meter(0, progress)

    def merits(self, offsets: NormalOffsets) -> Iterator[float]:
        before = self._grid.density(self._source)

        def predicted() -> float:
            return float((self._gradient * (self._grid.density(offsets.edges) - before)).sum())

        yield predicted()
        heights = resemble(offsets, self._source, self.frame)
        jacobian = offsets.jacobian(self._grid)
        slope = jacobian.pull_back(self._gradient.ravel()[jacobian.cells])
        if slope.any():
            uphill = offsets.smooth(slope)
            uphill /= np.abs(uphill).max()
            least, most = (max(offsets.spacing, offsets.rules.to_dbu(lean)) for lean in _LEAN_NM)
            lean = np.clip(-predicted() / (slope * uphill).sum(), least, most)
            offsets.move(heights + lean * uphill)
        yield predicted()

    def ending(self) -> Stop:
        return Stop.CONVERGED


def _placed(
    origin: tuple[float, float], pitch: float, shape: tuple[int, ...], source: db.Region, rules: GridRules
) -> tuple[Grid, Box]:
    """A simulator's grid in database units, and the box of whole units inside it."""
    corner = (rules.to_dbu(float(origin[0])), rules.to_dbu(float(origin[1])))
    grid = Grid(corner, rules.to_dbu(float(pitch)), (int(shape[0]), int(shape[1])))
    left, bottom, right, top = grid.bounds
    box = source.bbox()
    if box.empty():
        raise InputError("The layout is empty, so it has no optics to keep. Give a layer with shapes.")
    if not (left < box.right and box.left < right and bottom < box.top and box.bottom < top):
        raise InputError(
            f"The density's grid covers {_span(grid.bounds, rules)}, but the layout lies at "
            f"{_span((box.left, box.bottom, box.right, box.top), rules)}. Check the origin and the pitch."
        )
    box = box.enlarged(2 * rules.distance)
    low = math.ceil(max(left, box.left)), math.ceil(max(bottom, box.bottom))
    return grid, (*low, math.floor(min(right, box.right)), math.floor(min(top, box.top)))


def _span(box: tuple[float, float, float, float], rules: GridRules) -> str:
    left, bottom, right, top = (rules.to_nm(side) for side in box)
    return f"x = {left:g} to {right:g} nm and y = {bottom:g} to {top:g} nm"


def _checked(answer: Any, shape: tuple[int, int]) -> tuple[float, Floats]:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise SolverError(f"fn returned a {type(answer).__name__}. It must return (merit, gradient).")
    try:
        merit = float(real_array(answer[0], axes=0))
    except ValueError as error:
        raise SolverError(f"The merit that fn returned {error}. It must be one finite number.") from None
    try:
        gradient = real_array(answer[1])
    except ValueError as error:
        raise SolverError(f"The gradient that fn returned {error}. It must be real and finite.") from None
    if gradient.shape != shape:
        raise SolverError(
            f"The gradient that fn returned has the shape {gradient.shape}, not {shape} [x, y]."
        )
    return merit, gradient
