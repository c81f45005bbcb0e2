"""The 2D frequency-domain wave equation at one wavelength, by finite differences.

Both polarizations are `div(w grad u) + k² m u = f` for the field u that is normal to the chip. For ez,
w = 1 and m = ε. For hz, w = 1/ε and m = 1. Lengths are in cells, so k is in radians per cell.

A port launches and reads a guided mode φ on one line of cells across its waveguide. With θ the mode's phase
per cell, the column b = w φ √(2 sin θ) makes `S = -i Bᵀ A⁻¹ B - 1` the scattering matrix of the discrete
equation `A u = f`. A is symmetric between the absorbing borders, so the fields U = A⁻¹ B are also the adjoint
fields: `dS = i Uᵀ dA U`, and the gradient costs no further solve.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ...geometry.edges import Floats, Indices
from ..goals import Field

Complexes = NDArray[np.complex128]

ABSORBER = 12  # cells of perfectly matched layer on each side
_DAMPING = 30  # a wave that crosses that layer and comes back has fallen by e to this power
_BELL = np.exp(-(np.arange(-4, 5) ** 2) / 2) / math.sqrt(2 * math.pi)


class Coefficients(NamedTuple):
    """w on the links from each cell to the next along x and along y, and m in the cells, all [x, y]."""

    along_x: Floats
    along_y: Floats
    mass: Floats


class Medium:
    """Turns covered shares into the equation's coefficients.

    In a partly covered cell, an electric field along the interface sees the mean of ε, and one across it
    sees the mean of 1/ε. For hz the two are blended by the direction of the interface, which is taken once
    from the `source` density.
    """

    def __init__(self, field: Field, core_index: float, cladding_index: float, source: Floats) -> None:
        self.field = field
        self.core, self.cladding = core_index**2, cladding_index**2
        if field is Field.HZ:
            # The link along x carries the electric field along y.
            slopes = (np.gradient(source, axis=axis) for axis in (0, 1))
            x, y = (_spread(np.square(slope)) + 1e-9 for slope in slopes)
            self._across = _on_links(y, 0) / _on_links(x + y, 0), _on_links(x, 1) / _on_links(x + y, 1)

    def coefficients(self, density: Floats) -> Coefficients:
        ones = np.ones_like(density)
        if self.field is Field.EZ:
            return Coefficients(ones, ones, self._permittivity(density))
        links = []
        for axis, across in enumerate(self._across):
            share = _on_links(density, axis)
            inverse = share / self.core + (1 - share) / self.cladding
            links.append(across * inverse + (1 - across) / self._permittivity(share))
        return Coefficients(links[0], links[1], ones)

    def link_slopes(self, density: Floats, axis: int) -> Floats:
        """For hz: the derivative of w on each link by the density of either of its cells."""
        mean = -(self.core - self.cladding) / self._permittivity(_on_links(density, axis)) ** 2
        across = self._across[axis]
        return (across * (1 / self.core - 1 / self.cladding) + (1 - across) * mean) / 2

    def _permittivity(self, share: Floats) -> Floats:
        return self.cladding + (self.core - self.cladding) * share


def _spread(values: Floats) -> Floats:
    """A Gaussian blur of one cell. scipy.ndimage takes longer to load than a small solve."""
    for axis in (0, 1):
        padded = np.pad(values, [(4, 4) if each == axis else (0, 0) for each in (0, 1)], "symmetric")
        values = np.lib.stride_tricks.sliding_window_view(padded, 9, axis) @ _BELL
    return values


def _on_links(values: Floats, axis: int) -> Floats:
    return (values + np.roll(values, -1, axis)) / 2


@dataclass(frozen=True)
class Mode:
    """A guided mode on a line of cells.

    Attributes:
        phase: Radians per cell along the waveguide.
        weights: The port's column b on that line.
    """

    phase: float
    weights: Floats


def guided_modes(medium: Medium, section: Floats, k: float) -> list[Mode]:
    """Every guided mode of a straight waveguide whose covered shares are `section`, the fundamental first."""
    guide = np.tile(section, (2, 1))
    straight = Medium(medium.field, math.sqrt(medium.core), math.sqrt(medium.cladding), guide)
    along, across, mass = (values[0] for values in straight.coefficients(guide))
    root = np.sqrt(along)
    values, vectors = linalg.eigh_tridiagonal(
        (k**2 * mass - across - np.roll(across, 1)) / along,
        across[:-1] / (root[:-1] * root[1:]),
        select="v",
        select_range=(k**2 * medium.cladding, 4),
    )
    modes = []
    for value, vector in zip(values[::-1], vectors.T[::-1], strict=True):
        phase = math.acos(1 - value / 2)
        first_lobe = vector[np.argmax(np.abs(vector) > 0.1 * np.abs(vector).max())]
        modes.append(Mode(phase, np.sign(first_lobe) * vector * root * math.sqrt(2 * math.sin(phase))))
    return modes


def differences(shape: tuple[int, int], k: float) -> list[sparse.csr_matrix]:
    """The forward and the backward difference along x, then along y, of an array [x, y] that is raveled.

    They wrap around. In the absorber the coordinate is stretched by a complex factor that grows with the cube
    of the depth (Shin and Fan, J. Comput. Phys. 231, 2012).
    """
    operators = []
    for axis, count in enumerate(shape):
        cells = np.arange(count)
        forward = sparse.eye(count, k=1) + sparse.eye(count, k=1 - count) - sparse.eye(count)
        for step, places in ((forward, cells - 0.5), (-forward.T, cells - 1.0)):
            depth = np.maximum(ABSORBER - places, places - (count - ABSORBER)).clip(0) / ABSORBER
            line = sparse.diags(1 / (1 - 2j * _DAMPING / (k * ABSORBER) * depth**3)) @ step
            across = sparse.eye(shape[1 - axis])
            operators.append(sparse.kron(*((across, line) if axis else (line, across)), format="csr"))
    return operators


class Equation:
    """The equation on one grid at one wavelength, with one column of B for each of `lines` and `weights`."""

    def __init__(
        self, shape: tuple[int, int], k: float, lines: Sequence[Indices], weights: Sequence[Floats]
    ) -> None:
        self.k = k
        self._differences = differences(shape, k)
        # Those operators wrap around. Holding the first row and column at zero cuts that torus open,
        # which makes the factors much sparser.
        self._unknowns = np.arange(shape[0] * shape[1]).reshape(shape)[1:, 1:].ravel()
        columns = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
        self._ports = sparse.csr_matrix(
            (np.concatenate(weights), (np.concatenate(lines), columns)), (shape[0] * shape[1], len(lines))
        )

    def solve(self, coefficients: Coefficients) -> tuple[Complexes, Complexes]:
        """The scattering matrix [out, in], and the fields [cell, in]."""
        forward_x, backward_x, forward_y, backward_y = self._differences
        along_x, along_y, mass = (sparse.diags(values.ravel()) for values in coefficients)
        matrix = backward_x @ along_x @ forward_x + backward_y @ along_y @ forward_y + self.k**2 * mass
        factors = splu(
            matrix.tocsr()[self._unknowns].tocsc()[:, self._unknowns],
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
        fields = np.zeros(self._ports.shape, np.complex128)
        fields[self._unknowns] = factors.solve(self._ports[self._unknowns].toarray().astype(np.complex128))
        return -1j * (self._ports.T @ fields) - np.eye(fields.shape[1]), fields


@dataclass(frozen=True)
class Derivative:
    """dS = i Σ slope · dρ · v vᵀ over samples v of the fields: their values for ez, their steps for hz.

    Attributes:
        samples: [sample, channel].
        rows, columns: Which sample belongs to which of the cells, pair by pair.
    """

    samples: Complexes
    slopes: Floats
    rows: Indices
    columns: Indices

    def apply(self, change: Floats) -> Complexes:
        """The change of S for a change of the cells' covered shares."""
        weights = self.slopes * np.bincount(self.rows, change[self.columns], len(self.slopes))
        return 1j * (self.samples.T * weights) @ self.samples

    def pull_back(self, residual: Complexes) -> Floats:
        """The adjoint: the gradient of Re Σ conj(residual) · S by the cells' covered shares."""
        overlap = np.einsum("ij,ij->i", self.samples @ residual.conj(), self.samples)
        return np.bincount(self.columns, (-overlap.imag * self.slopes)[self.rows]).astype(np.float64)
