"""Optical merit by the 2D FDFD models of ceviche-challenges: the mean power that reaches the intended ports.

A layout is matched to a model by the first word of its file name. Its origin is the lower left corner of the
model's design region, and whatever lies outside that region is taken to be the model's own waveguides.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import autograd
import autograd.numpy as anp
import ceviche_challenges as challenges
import klayout.db as db
import numpy as np
from ceviche_challenges.units import Array, nm

Merit = Callable[[np.ndarray], Any]

_OXIDE_AND_SILICON = {"cladding_permittivity": 1.5**2, "slab_permittivity": 3.5**2}
_GUIDE_WIDTH, _MODE_PADDING = 480 * nm, 560 * nm
_GUIDES = {
    "wg_width": _GUIDE_WIDTH,
    "wg_mode_padding": _MODE_PADDING,
    "wg_length": 720 * nm,
    "input_monitor_offset": 40 * nm,
    "port_pml_offset": 40 * nm,
    "pml_width": 20,
}


@dataclass(frozen=True)
class Device:
    """A model, and the output ports that should share the light at each wavelength in nm."""

    model: Callable[[Any, Any], Any]
    spec: Any
    routes: dict[float, tuple[int, ...]]
    cell_nm: int = 40

    def objective(self) -> tuple[Merit, tuple[int, ...], int]:
        """The merit as a function of a density [x, y], the density's shape, and its pitch in nm.

        Ports that share the light count by their geometric mean, so that an uneven split loses merit.
        """
        wavelengths = Array(list(self.routes), nm)
        model = self.model(challenges.params.CevicheSimParams(self.cell_nm * nm, wavelengths), self.spec)

        def merit(density: np.ndarray) -> Any:
            powers = anp.abs(model.simulate(density, max_parallelizm=1)[0][:, 0]) ** 2
            shares = (
                len(ports) * math.prod(powers[wave, port] for port in ports) ** (1 / len(ports))
                for wave, ports in enumerate(self.routes.values())
            )
            return sum(shares) / len(self.routes)

        return merit, tuple(map(int, model.design_variable_shape)), self.cell_nm


DEVICES = {
    "bend": Device(
        challenges.waveguide_bend.model.WaveguideBendModel,
        challenges.waveguide_bend.spec.WaveguideBendSpec(
            variable_region_size=(4000 * nm, 4000 * nm), padding=400 * nm, **_GUIDES, **_OXIDE_AND_SILICON
        ),
        routes={1550.0: (1,)},
    ),
    "splitter": Device(
        challenges.beam_splitter.model.BeamSplitterModel,
        challenges.beam_splitter.spec.BeamSplitterSpec(
            variable_region_size=(4800 * nm, 3200 * nm),
            wg_separation=1120 * nm,
            design_symmetry=None,
            **_GUIDES,
            **_OXIDE_AND_SILICON,
        ),
        routes={1550.0: (1, 2)},
    ),
    "wdm": Device(
        challenges.wdm.model.WdmModel,
        challenges.wdm.prefabs.wdm_spec(
            extent_ij=Array([8000, 8000], nm),
            variable_region=(Array([1000, 1000], nm), Array([7000, 7000], nm)),
            wg_width=_GUIDE_WIDTH,
            wg_mode_padding=_MODE_PADDING,
            input_mode_i=520 * nm,
            input_wg_j=4000 * nm,
            output_mode_i=7480 * nm,
            output_wgs_j=Array([2400, 5600], nm),
        ),
        routes={1530.0: (1,), 1570.0: (2,)},
    ),
    "converter": Device(
        challenges.mode_converter.model.ModeConverterModel,
        challenges.mode_converter.prefabs.mode_converter_spec_12(
            left_wg_width=400 * nm,
            right_wg_width=400 * nm,
            variable_region_size=(1600 * nm, 1600 * nm),
            **_OXIDE_AND_SILICON,
        ),
        routes={1270.0: (1,), 1290.0: (1,)},
        cell_nm=10,
    ),
}


def objective(model: str) -> tuple[Merit, tuple[int, ...], int]:
    return DEVICES[model].objective()


def with_gradient(merit: Merit) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """A function that gives the merit and its adjoint gradient."""

    def both(density: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = autograd.value_and_grad(merit)(density)
        return float(value), np.real(gradient)

    return both


def density_of(region: db.Region, shape: tuple[int, ...], pitch: int, dbu_nm: float = 1.0) -> np.ndarray:
    """The covered share of each cell."""
    cell = round(pitch / dbu_nm)
    if abs(cell - pitch / dbu_nm) > 1e-6:
        raise SystemExit(f"The model's cell of {pitch} nm is no multiple of the database unit.")
    return np.transpose(region.merged().rasterize(db.Point(), db.Vector(cell, cell), *shape)) / cell**2


def merit_of(name: str, region: db.Region, dbu_nm: float = 1.0) -> float | None:
    """The merit of `region`, or None if there is no model for a layout of this name."""
    if (model := name.split("_")[0]) not in DEVICES:
        return None
    merit, shape, pitch = objective(model)
    return float(merit(density_of(region, shape, pitch, dbu_nm)))
