"""D's descent in torch, on the Triton operators. All of its state stays on the device."""

import torch

from ...morphology.autograd import Kernels, dilate, erode
from ...morphology.element import disc
from .problem import EPSILON, MEMORY, MOMENTUM, Field, Problem


class TorchDescent:
    """The `Descent` by autograd. It works on the whole grid, which costs a GPU less than a list of tiles."""

    def __init__(self, problem: Problem, device: str, kernels: Kernels) -> None:
        def on_device(array: object) -> torch.Tensor:
            return torch.tensor(array, device=device)

        self._problem, self._kernels = problem, kernels
        self._beta, self._multipliers = on_device(problem.start), on_device(problem.multipliers)
        self._source, self._free = on_device(problem.source), on_device(problem.free)
        half = on_device(problem.taps())
        self._taps = torch.cat([half[1:].flip(0), half])
        self._mirrored = [on_device(problem.mirrored(axis)) for axis in (0, 1)]
        self._adam = torch.optim.Adam([self._beta], betas=(MOMENTUM, MEMORY), eps=EPSILON)
        self._figures = torch.zeros(2)

    def step(self, rate: float, grayness: float) -> None:
        problem, kernels = self._problem, self._kernels
        width, space = disc(problem.width_kernel), disc(problem.space_kernel)
        with torch.enable_grad():
            level = self._blurred(self._beta)[None].requires_grad_()
            # Flat morphology commutes with tanh, and the level set has fewer ties than the saturated mask.
            opened = dilate(erode(level, width, None, kernels), width, None, kernels)
            closed = erode(dilate(level, space, None, kernels), space, None, kernels)
            # Where the two are equal r is at its largest, so a tie between their winners must not push.
            residual = torch.where(opened < closed, self._projected(opened) - self._projected(closed), 0)
            mask = self._projected(level)
            distortion = (mask - self._source).square().sum()
            loss = problem.distortion * (distortion + grayness * (mask * (1 - mask)).sum())
            loss += ((self._multipliers + problem.penalty * residual) * residual).sum()
            (gradient,) = torch.autograd.grad(loss, level)
        self._beta.grad = self._blurred(gradient[0]) * self._free
        self._adam.param_groups[0]["lr"] = rate
        self._adam.step()
        self._beta.clamp_(-1, 1)
        self._multipliers += problem.penalty * residual.detach()[0]
        self._figures = torch.stack([distortion, -residual.sum()]).detach()

    def figures(self) -> tuple[float, float]:
        distortion, residual = self._figures.tolist()
        return distortion, residual

    def finish(self) -> tuple[Field, Field]:
        return self._blurred(self._beta).contiguous().cpu().numpy(), self._multipliers.cpu().numpy()

    def _projected(self, level: torch.Tensor) -> torch.Tensor:
        return torch.sigmoid(2 * self._problem.steepness * level)  # (tanh(x) + 1) / 2

    def _blurred(self, field: torch.Tensor) -> torch.Tensor:
        """A plain sum: cuDNN's convolutions may round to 10 bits, and vary from run to run."""
        for axis, cells in enumerate(self._mirrored):
            field = (field.index_select(axis, cells).unfold(axis, len(self._taps), 1) * self._taps).sum(-1)
        return field
