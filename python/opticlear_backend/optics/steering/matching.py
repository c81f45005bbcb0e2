"""The guide for those who have only a layout: back to the source's S-parameters in the built-in model."""

from collections.abc import Iterator
from itertools import islice

import klayout.db as db
import numpy as np
from threadpoolctl import threadpool_limits

from ...drc.rule import GridRules
from ...geometry.edges import Floats, edges_of
from ...progress import Progress
from ..goals import KeepOptics
from ..model.device import Device, Response, require_room
from ..model.fdfd import Complexes
from ..model.ports import find_ports
from ..report.comparison import Comparison, Snapshot, snapshot
from ..report.record import Stop
from .ascent import Reading, ascend
from .density_match import resemble
from .guides import Guide, Meter
from .normal_offsets import NormalOffsets

# An error in the effective index shifts the spectrum. A match at these shares beyond the outer wavelengths
# makes the result hold in models that differ from ours by that much.
_GUARD = 0.015
_CLOSE_ENOUGH = 0.005  # for every |S - source's S|
_STALL = (4, 0.8)  # this many solves must cut the mismatch to this share


class MatchingGuide(Guide):
    name = "keep-optics"

    def __init__(
        self,
        goal: KeepOptics,
        source: db.Region,
        pins: db.Region,
        rules: GridRules,
        workers: int,
        progress: Progress,
    ) -> None:
        box = source.bbox()
        require_room(box, goal, rules.nm)
        ports = find_ports(source, pins, goal.ports, goal.labels, rules.nm)
        guards = [goal.wavelengths[0] * (1 - _GUARD), goal.wavelengths[-1] * (1 + _GUARD)]
        self._device = Device(source, ports, goal, rules.nm, guards)
        self._source, self._workers = edges_of(source), workers
        self._snapshots: list[Snapshot] = []  # of the source, then of each design
        self._settled = False
        box = box.enlarged(1)  # edges on the bounding box may move inwards, but the device does not grow
        self.frame = (box.left, box.bottom, box.right, box.top)
        self.meter = Meter(goal.solves, progress)
        self.ports = tuple(port.box(-1, 1) for port in ports)

    def merits(self, offsets: NormalOffsets) -> Iterator[float]:
        # BLAS threads gain nothing on matrices like these, and spin for minutes on a busy machine.
        with threadpool_limits(1, "blas"):
            yield from self._merits(offsets)

    def _merits(self, offsets: NormalOffsets) -> Iterator[float]:
        device = self._device
        source = device.grid.density(self._source)
        wanted = [response.s for response in self._simulate(source)]
        if np.allclose(device.grid.density(offsets.edges), source, rtol=0, atol=1e-9):
            self._snapshots.append(self._snapshots[0])
            self._settled = True
            yield 0.0
            return

        def read() -> Reading:
            density, jacobian = device.grid.density(offsets.edges), offsets.jacobian(device.grid)
            responses = self._simulate(density)
            errors = [response.s - s for response, s in zip(responses, wanted, strict=True)]
            self._settled = max(np.abs(error).max() for error in errors) < _CLOSE_ENOUGH
            derivatives = device.derivatives(responses, density, jacobian.cells)

            def pulled_back(changes: list[Complexes]) -> Floats:
                by_cell = (each.pull_back(change) for each, change in zip(derivatives, changes, strict=True))
                return 2 * jacobian.pull_back(np.sum(list(by_cell), axis=0))

            def curvature(move: Floats) -> Floats:
                change = jacobian.apply(move)
                return pulled_back([each.apply(change) for each in derivatives])

            mismatch = sum(float((np.abs(error) ** 2).sum()) for error in errors)
            return Reading(-mismatch, -pulled_back(errors), curvature)

        yield read().merit
        if self._settled or not self.meter.left:
            return
        heights = resemble(offsets, self._source, self.frame)
        best: list[float] = []
        for merit, _ in islice(ascend(offsets, heights, read), self.meter.left):
            yield merit
            best.append(max([merit, *best[-1:]]))
            window, share = _STALL
            self._settled |= len(best) > window and best[-1] < share * best[-1 - window]
            if self._settled:
                return

    def ending(self) -> Stop:
        return Stop.CONVERGED if self._settled else super().ending()

    def comparison(self, chosen: int) -> Comparison | None:
        if len(self._snapshots) < 2:
            return None
        source, *designs = self._snapshots
        return Comparison.of(self._device, source, designs[0], designs[chosen])

    def _simulate(self, density: Floats) -> list[Response]:
        with self.meter.solving():
            responses = self._device.simulate(density, self._workers)
        self._snapshots.append(snapshot(self._device, density, responses))
        return responses
