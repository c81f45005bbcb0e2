"""The built-in model: a device between straight waveguides, and its S-parameters."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...geometry.edges import Floats, Indices, edges_of
from ..goals import Field, KeepOptics
from .fdfd import ABSORBER, Complexes, Derivative, Equation, Medium, guided_modes
from .grid import Grid
from .ports import Port

MAX_CELLS = 600_000
MAX_FIELD_VALUES = 40_000_000  # cells × port modes, over all wavelengths
_CELLS_PER_WAVELENGTH = 20  # in the core
_CLEARANCE = 0.5  # between the device and the absorber, in wavelengths in the cladding
_MODE_TAILS = 1.25  # the cladding on either side of a port, in the same unit
_LAUNCH = 3  # cells from the device's bounding box to a port's line
_WAYS_OUT = (
    "Choose the device's own cell with --cell, set a larger --optics-pitch, "
    "or use a sensitivity map or an Objective from your own simulator."
)


class Channel(NamedTuple):
    """One guided mode of one port. Mode 0 is the fundamental."""

    port: Port
    mode: int
    effective_index: float


@dataclass(frozen=True)
class Band:
    """The model at one wavelength.

    Attributes:
        advance: For each channel, the factor that moves its phase from the port's line to the port.
    """

    wavelength: float
    channels: list[Channel]
    equation: Equation
    advance: Complexes


class Response(NamedTuple):
    """S [out, in] between the ends of the waveguides, and the fields [cell, in], at one wavelength."""

    s: Complexes
    fields: Complexes


class Device:
    """The source's surroundings: cladding, an absorbing border, and each port's waveguide led into it."""

    def __init__(
        self,
        source: db.Region,
        ports: list[Port],
        settings: KeepOptics,
        nm: float,
        extra: Sequence[float] = (),
    ) -> None:
        """There is a band for each of the settings' wavelengths, then for each `extra` one."""
        self.ports, self.settings, self.nm = ports, settings, nm
        pitch = _pitch_nm(settings) / nm
        in_cladding = max(settings.wavelengths) / settings.cladding_index / nm
        self._frame = source.bbox()
        self._tails = _MODE_TAILS * in_cladding
        self.grid = self._enclosing_grid(pitch, _CLEARANCE * in_cladding)
        _require_within(self.grid.size, MAX_CELLS, f"cells of {pitch * nm:.0f} nm", _WAYS_OUT)
        reach = math.ceil(max(self.grid.shape) * pitch)
        leads = db.Region([db.Polygon(port.box(0, reach)) for port in ports]).merged()
        self._leads = self.grid.density(edges_of(leads))
        self.medium = Medium(
            Field(settings.field),
            settings.core_index,
            settings.cladding_index,
            self.with_leads(self.grid.density(edges_of(source))),
        )
        self.bands: list[Band] = []
        for wavelength in (*settings.wavelengths, *extra):
            self.bands.append(self._band(wavelength))
            _require_within(
                self.grid.size * sum(len(band.channels) for band in self.bands),
                MAX_FIELD_VALUES,
                "field values (cells × port modes × wavelengths)",
                f"Give fewer wavelengths or ports. Or: {_WAYS_OUT}",
            )

    def with_leads(self, density: Floats) -> Floats:
        return density + self._leads

    def simulate(self, density: Floats, workers: int = 1) -> list[Response]:
        """One response for each wavelength, for the covered shares of the device alone."""
        coefficients = self.medium.coefficients(self.with_leads(density))

        def respond(band: Band) -> Response:
            s, fields = band.equation.solve(coefficients)
            fields *= band.advance
            return Response(s * np.outer(band.advance, band.advance), fields)

        if workers == 1 or len(self.bands) == 1:
            return [respond(band) for band in self.bands]
        pool = ThreadPoolExecutor(workers)
        try:
            return list(pool.map(respond, self.bands))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def interior(self, values: NDArray) -> NDArray:
        """Values for all cells as an array [x, y], without the absorbing border."""
        return values.reshape(self.grid.shape)[ABSORBER + 1 : -ABSORBER, ABSORBER + 1 : -ABSORBER]

    def derivatives(self, responses: list[Response], density: Floats, cells: Indices) -> list[Derivative]:
        """How each of the responses to `density` depends on the covered shares of `cells`."""
        medium, own = self.medium, np.arange(len(cells))
        if medium.field is Field.EZ:
            contrast = np.full(len(cells), medium.core - medium.cladding)
            return [
                Derivative(response.fields[cells], band.equation.k**2 * contrast, own, own)
                for band, response in zip(self.bands, responses, strict=True)
            ]
        starts: list[Indices] = []
        ends, slopes, rows = [], [], []
        for axis, stride in enumerate((self.grid.shape[1], 1)):
            links, row = np.unique(np.concatenate([cells, cells - stride]), return_inverse=True)
            rows.append(row + sum(map(len, starts)))
            starts.append(links)
            ends.append(links + stride)
            slopes.append(-medium.link_slopes(self.with_leads(density), axis).ravel()[links])
        start, end, slope, row = map(np.concatenate, (starts, ends, slopes, rows))
        return [
            Derivative(fields[end] - fields[start], slope, row, np.tile(own, 4)) for _, fields in responses
        ]

    def _enclosing_grid(self, pitch: float, clearance: float) -> Grid:
        """Centred on the device where it is symmetric, so that the model is too."""
        box = self._frame.enlarged(math.ceil(max(clearance, 2 * _LAUNCH * pitch)))
        for port in self.ports:
            box += port.box(0, 0, beside=math.ceil(self._tails + pitch))
        columns, rows = (math.ceil(side / pitch) + 2 * ABSORBER + 2 for side in (box.width(), box.height()))
        # One more cell before than after: the equation holds its first row and column at zero.
        left = (box.left + box.right - (columns + 2) * pitch) / 2
        bottom = (box.bottom + box.top - (rows + 2) * pitch) / 2
        return Grid((left, bottom), pitch, (columns + 1, rows + 1))

    def _band(self, wavelength: float) -> Band:
        k = 2 * math.pi * self.grid.pitch * self.nm / wavelength
        channels, lines, weights, advance = [], [], [], []
        for port in self.ports:
            line, section, cells_out = self._line(port)
            modes = guided_modes(self.medium, section, k)
            if not modes:
                raise InputError(
                    f"The port {port.name}, {port.width * self.nm:g} nm wide, guides no mode at "
                    f"{wavelength:g} nm. Check the wavelength and the indices, or name only the other "
                    "ports with --port."
                )
            for number, mode in enumerate(modes):
                channels.append(Channel(port, number, mode.phase / k))
                lines.append(line)
                weights.append(mode.weights)
                advance.append(np.exp(1j * mode.phase * cells_out))
        return Band(wavelength, channels, Equation(self.grid.shape, k, lines, weights), np.array(advance))

    def _line(self, port: Port) -> tuple[Indices, Floats, float]:
        """The cells across a port's lead, how much of each it covers, and how far out they are, in cells."""
        grid, frame = self.grid, self._frame
        edge = (frame.left, frame.bottom, frame.right, frame.top)[port.axis + 1 + port.outward]
        side, end = ((along - grid.origin[port.axis]) / grid.pitch for along in (edge, port.end))
        low, high = ((across - grid.origin[1 - port.axis]) / grid.pitch for across in (port.low, port.high))
        tails = self._tails / grid.pitch
        along = math.floor(side) + port.outward * _LAUNCH
        across = np.arange(math.floor(low - tails), math.ceil(high + tails))
        section = np.clip(np.minimum(across + 1, high) - np.maximum(across, low), 0, 1)
        x, y = (across, along) if port.axis else (along, across)
        return np.asarray(x * grid.shape[1] + y, np.int64), section, abs(along + 0.5 - end)


def require_room(box: db.Box, settings: KeepOptics, nm: float) -> None:
    """Refuse at once a layout whose bounding box alone is too large."""
    pitch = _pitch_nm(settings)
    _require_within(round(box.area() * (nm / pitch) ** 2), MAX_CELLS, f"cells of {pitch:.0f} nm", _WAYS_OUT)


def _pitch_nm(settings: KeepOptics) -> float:
    return settings.pitch or settings.core_wavelength / _CELLS_PER_WAVELENGTH


def _require_within(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise InputError(
            f"The cell is too large to simulate: it needs at least {count:,} {what}, "
            f"and the limit is {limit:,}. {remedy}"
        )
