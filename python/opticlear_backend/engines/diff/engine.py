"""D, the differentiable engine of Zhou et al.

The mask is M = (tanh(η·φ) + 1) / 2 for a smooth level set φ that starts from the source M₀. With the
residual r = Open(M) - Close(M), Adam minimizes the augmented Lagrangian ‖M - M₀‖² + λ·r + ρ‖r‖², and each
pixel's multiplier grows by ρ·r after every step.

The steps are spent from coarse to fine, and only near pixels that opening or closing would change. The
gradient of a minimum reaches one pixel, so a coarse grid settles the topology in far fewer steps as well as
cheaper ones. docs/operators.md lists the departures from the paper.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...morphology.bits import Bits, Mask
from ...morphology.cpu.binary import Cpu
from ...morphology.device import on_either
from ...options import Options
from ...progress import Progress, silent
from ..rule import residual
from .cpu import CpuDescent
from .grid import Grid
from .problem import Descent, Field, Problem

_STAGE = "legalize mask"
_MAX_CELLS = 100_000_000  # on the finest grid, where a dozen arrays take 4 bytes for each


class EngineResult(NamedTuple):
    """A mask indexed [y, x], and the number of its pixels that opening or closing would still change."""

    mask: Mask
    residual_px: int


@dataclass(frozen=True)
class Settings:
    """The paper's values.

    Attributes:
        steps: The most Adam steps to take, over all grids.
        sharpness: η.
        penalty: ρ.
        distortion: The weight of ‖M - M₀‖². At 0 nothing holds the mask to its source.
    """

    steps: int = 600
    rate: float = 0.1
    sharpness: float = 20.0
    penalty: float = 0.2
    distortion: float = 1.0


class Step(NamedTuple):
    """‖M - M₀‖² and Σ|r| of the gray mask before an Adam step, counted from 1. Both are areas in pixels."""

    step: int
    distortion: float
    residual: float


@dataclass(frozen=True)
class _Stage:
    """A share of the steps, on a grid with `cells` cells across the smaller kernel.

    Attributes:
        blur: The level set's smoothing, as a share of the smaller kernel.
        gain: φ where the mask is solid. With a small one, whole features can fade in and out.
        grayness: The weight of ΣM(1 - M) at the first step. It rises to 1, where gray has no advantage left.
        reach: How many kernels from a conflict the mask may change. 0 keeps the last stage's area.
        depth: A residual shallower than this share of the kernel, or than one pixel, is no conflict.
    """

    share: float
    cells: float = 24.9
    blur: float = 0.11
    gain: float = 0.4
    grayness: float = 1.0
    reach: float = 0.0
    depth: float = 0.0


# Discs of these many cells are about as wide along the axes as in other directions. Each stage starts from
# the last one's binary mask, which ends any gray compromise that the descent had settled on.
_STAGES = (
    _Stage(0.48, cells=12.6, blur=0.07, gain=0.12, grayness=0, reach=0.6, depth=0.02),  # the topology
    _Stage(0.08, cells=16.9),
    _Stage(0.08, gain=0.6),  # the outline
    *3 * [_Stage(0.12, reach=1, depth=0.04)],  # what is left, if anything
)


def legalize_mask(
    mask: Mask,
    width_kernel: float,
    space_kernel: float,
    options: Options,
    progress: Progress = silent,
    settings: Settings = Settings(),  # noqa: B008
    history: list[Step] | None = None,
) -> EngineResult:
    """Run D with kernels of these diameters in pixels. A `history` list receives each `Step`.

    The result is the sign of the level set, with no clean-up after it. Several threads may call this at
    once, and the number of threads never changes the result.
    """
    source = np.ascontiguousarray(mask, np.bool_)

    def run(descent: Callable[[Problem], Descent]) -> EngineResult:
        if history is not None:
            del history[recorded:]  # an attempt that ran out of GPU memory
        return _Run(source, width_kernel, space_kernel, options, progress, settings, history).solve(descent)

    def on_cpu() -> EngineResult:
        with ThreadPoolExecutor(options.workers) as pool:
            return run(lambda problem: CpuDescent(problem, pool if options.workers > 1 else None))

    def on_gpu(device: str) -> EngineResult:
        from ...morphology.triton.gray import TritonKernels
        from .gpu import TorchDescent

        return run(lambda problem: TorchDescent(problem, device, TritonKernels(deterministic=True)))

    recorded = len(history or ())
    return on_either(options.device, on_cpu, on_gpu)


def _check_size(grid: Grid, kernel: float) -> None:
    """Refuse an area that the finest stage could not hold, before any stage has spent time on it."""
    pitch = max(1.0, kernel / max(stage.cells for stage in _STAGES))
    cells = len(grid.rows) * len(grid.columns) / pitch**2
    if cells > _MAX_CELLS:
        raise InputError(
            f"The differentiable engine would need {cells:,.0f} cells, and the limit is {_MAX_CELLS:,}. "
            "Leave out --paper, choose a part with --cell or --region, or use --engine rule."
        )


class _Run:
    """The mask and the multipliers, as they pass from stage to stage."""

    def __init__(
        self,
        source: Mask,
        width_kernel: float,
        space_kernel: float,
        options: Options,
        progress: Progress,
        settings: Settings,
        history: list[Step] | None,
    ) -> None:
        self.source, self.mask = source, source.copy()
        self.kernels = width_kernel, space_kernel
        self.cpu = Cpu(options.workers)
        self.progress, self.settings, self.history = progress, settings, history
        self.done = 0
        self.multipliers: tuple[Grid, Field] | None = None

    def solve(self, descent: Callable[[Problem], Descent]) -> EngineResult:
        spent = 0.0
        for stage in _STAGES:
            if stage.reach:
                conflicts = self._conflicts(stage.depth)
                if not conflicts.count():
                    break
                zone = self.cpu.dilate(conflicts, 2 * stage.reach * max(self.kernels))
            spent += stage.share
            self._descend(stage, round(spent * self.settings.steps) - self.done, zone, descent)
        self.progress(_STAGE, self.settings.steps, self.settings.steps)
        return EngineResult(
            self.mask, residual(Bits.pack(self.mask, self.cpu.workers), *self.kernels, self.cpu)
        )

    def _conflicts(self, depth: float) -> Bits:
        """The material and the void that no disc of their kernel comes close to."""
        cpu, bits = self.cpu, Bits.pack(self.mask, self.cpu.workers)
        conflicts = Bits.zeros(*self.mask.shape)
        for phase, kernel in zip((bits, ~bits), self.kernels, strict=True):
            covered = cpu.dilate(cpu.erode(phase, kernel), kernel)
            conflicts |= phase & ~cpu.dilate(covered, 2 * max(1, round(depth * kernel)))
        return conflicts

    def _descend(self, stage: _Stage, steps: int, zone: Bits, start: Callable[[Problem], Descent]) -> None:
        settings, smaller, workers = self.settings, min(self.kernels), self.cpu.workers
        pitch = max(1.0, smaller / stage.cells)
        width_kernel, space_kernel = (kernel / pitch for kernel in self.kernels)
        # The blur carries a change a little beyond the parameters that are free.
        redrawn = self.cpu.dilate(zone, 4 * stage.blur * smaller).unpack(workers)
        grid = Grid.around(redrawn, math.ceil(max(self.kernels)), pitch)
        _check_size(grid, smaller)
        carried = grid.sample(*self.multipliers) if self.multipliers else np.zeros(grid.shape, np.float32)
        descent = start(
            Problem(
                start=2 * grid.coverage(self.mask) - 1,
                source=grid.coverage(self.source),
                multipliers=carried,
                free=grid.coverage(zone.unpack(workers)) > 0,
                width_kernel=width_kernel,
                space_kernel=space_kernel,
                blur=stage.blur * smaller / pitch,
                steepness=settings.sharpness * stage.gain,
                penalty=settings.penalty,
                distortion=settings.distortion,
            )
        )
        if self.history is not None:
            changed = self.mask ^ self.source
            elsewhere = np.count_nonzero(changed) - np.count_nonzero(grid.crop(changed))
        for step in range(steps):
            self.progress(_STAGE, self.done, settings.steps)
            left = 1 - step / steps
            descent.step(settings.rate * left, 1 - left * (1 - stage.grayness))
            self.done += 1
            if self.history is not None:
                distortion, illegal = descent.figures()
                self.history.append(Step(self.done, elsewhere + distortion * pitch**2, illegal * pitch**2))
        level, multipliers = descent.finish()
        self.multipliers = grid, multipliers
        grid.draw(level, redrawn, self.mask)
