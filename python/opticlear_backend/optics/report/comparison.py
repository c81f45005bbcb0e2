"""The built-in model's S-parameters and fields, before and after."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...geometry.edges import Floats
from ..goals import Field, KeepOptics

if TYPE_CHECKING:
    from ..model.device import Device, Response
    from ..model.fdfd import Complexes

CAVEAT = "The built-in model is a 2D effective-index approximation, not a sign-off simulation."
STAGES = ("source", "plain", "result")
_PICTURES = 6
_PICTURE_SIDE = 480  # pixels, at most
_LINES = 8
_FAINT = 0.01  # of the power: weaker paths are left out of the summary
_LITTLE = 0.5  # of the power: a source that transmits less is probably not the device that was designed
_MAIN = 0.5  # of the strongest path's power: the loss is that of the paths with at least this much


def decibels(power: float) -> float:
    """To a thousandth, and no less than -120."""
    return round(10 * math.log10(max(power, 1e-12)), 3) + 0.0


class Picture(NamedTuple):
    """The size of the field [x, y], for light from one channel at one wavelength."""

    wavelength: float
    channel: str
    amplitude: NDArray[np.float16]


class Snapshot(NamedTuple):
    """One design: S [out, in] at each wavelength, some of its fields, and where its material is [x, y]."""

    s: "list[Complexes]"
    pictures: list[Picture]
    material: NDArray[np.bool_]


class Path(NamedTuple):
    """One S-parameter at each of the `STAGES`."""

    wavelength: float
    start: str
    end: str
    fundamental: bool
    reflected: bool
    values: tuple[complex, ...]

    @property
    def powers(self) -> list[float]:
        return [abs(value) ** 2 for value in self.values]


def snapshot(device: "Device", density: Floats, responses: "list[Response]") -> Snapshot:
    """Keep what the reports need, which is far less than the fields."""
    bands = device.bands[: len(device.settings.wavelengths)]
    stride = math.ceil(max(device.grid.shape) / _PICTURE_SIDE)
    shown = np.s_[::stride, ::stride]
    launches = [
        (device.ports.index(channel.port), number, column)
        for number, band in enumerate(bands)
        for column, channel in enumerate(band.channels)
        if channel.mode == 0
    ]
    pictures = [
        Picture(
            bands[number].wavelength,
            device.ports[port].name,
            np.abs(device.interior(responses[number].fields[:, column])[shown]).astype(np.float16),
        )
        for port, number, column in sorted(launches)[:_PICTURES]
    ]
    material = device.interior(device.with_leads(density))[shown] > 0.5
    return Snapshot([response.s for response in responses[: len(bands)]], pictures, material)


@dataclass(frozen=True)
class Comparison:
    """The source, the layout after plain legalization, and the result.

    Attributes:
        ports: The name, the place in µm and the width in nm of each.
        channels: At each wavelength, the port, the mode and the effective index of each row of S.
        snapshots: One for each of the `STAGES`.
    """

    settings: KeepOptics
    pitch: float
    ports: list[tuple[str, tuple[float, float], float]]
    channels: list[list[tuple[str, int, float]]]
    snapshots: tuple[Snapshot, ...]

    @classmethod
    def of(cls, device: "Device", *snapshots: Snapshot) -> "Comparison":
        um = device.nm / 1000
        ports = [
            (
                port.name,
                (round(port.centre[0] * um, 6), round(port.centre[1] * um, 6)),
                port.width * device.nm,
            )
            for port in device.ports
        ]
        channels = [
            [(channel.port.name, channel.mode, channel.effective_index) for channel in band.channels]
            for band in device.bands[: len(device.settings.wavelengths)]
        ]
        return cls(device.settings, device.grid.pitch * device.nm, ports, channels, snapshots)

    def paths(self) -> Iterator[Path]:
        """Each S-parameter once: the device is reciprocal, so the way back is the same."""
        for band, (wavelength, channels) in enumerate(
            zip(self.settings.wavelengths, self.channels, strict=True)
        ):
            names = [f"{port} mode {mode}" if mode else port for port, mode, _ in channels]
            for start, end in zip(*np.triu_indices(len(names)), strict=True):
                values = tuple(complex(each.s[band][end, start]) for each in self.snapshots)
                fundamental = 0 in (channels[start][1], channels[end][1])
                reflected = channels[start][0] == channels[end][0]
                yield Path(wavelength, names[start], names[end], fundamental, reflected, values)

    def largest_difference(self, stage: str) -> float:
        """The largest |S - source's S| at a stage."""
        return max(abs(path.values[STAGES.index(stage)] - path.values[0]) for path in self.paths())

    def transmission(self, band: int) -> float:
        """The most power that the source passes from one port's fundamental mode to the other ports."""
        ports, modes, _ = map(np.array, zip(*self.channels[band], strict=True))
        passed = (np.abs(self.snapshots[0].s[band]) ** 2 * (ports[:, None] != ports)).sum(axis=0)
        return float(passed[modes == 0].max())

    def loss_db(self, stage: str) -> float:
        """The most that one of the source's main paths has lost at a stage. A gain is negative.

        A reflection is a main path only in a device that mainly reflects.
        """
        losses = []
        for wavelength in self.settings.wavelengths:
            paths = [path for path in self.paths() if path.wavelength == wavelength and path.fundamental]
            least = _MAIN * max(path.powers[0] for path in paths)
            strong = [path for path in paths if path.powers[0] >= least]
            for path in [path for path in strong if not path.reflected] or strong:
                losses.append(decibels(path.powers[0]) - decibels(path.powers[STAGES.index(stage)]))
        return round(max(losses), 3)

    def warnings(self) -> list[str]:
        """With the wrong settings, the model keeps a device that nobody designed."""
        settings = self.settings
        power, wavelength = min((self.transmission(k), each) for k, each in enumerate(settings.wavelengths))
        if power >= _LITTLE or len(self.ports) < 2:
            return []
        field = Field(settings.field)
        return [
            f"Warning: in this model the source itself transmits only {power:.3f} ({decibels(power):.1f} dB) "
            f"at {wavelength:g} nm. Unless it is meant to, check the polarization "
            f"({'TE' if field is Field.HZ else 'TM'}, field {field.value}), the core index "
            f"({settings.core_index:g}), the cladding index ({settings.cladding_index:g}), the wavelengths "
            "and the ports: they must be those that it was designed for."
        ]

    def describe_model(self) -> str:
        settings = self.settings
        return (
            f"field {Field(settings.field).value}, indices {settings.core_index:g} and "
            f"{settings.cladding_index:g}, cells of {self.pitch:.3g} nm"
        )

    def describe_ports(self) -> str:
        return ", ".join(f"{name} at ({x:g}, {y:g}) µm" for name, (x, y), _ in self.ports)

    def describe_outcome(self) -> list[str]:
        return [
            f"Largest loss on the source's main paths: {self.loss_db('plain'):.2f} dB "
            f"after plain legalization, {self.loss_db('result'):.2f} dB now.",
            f"Largest difference from the source's S-parameters: {self.largest_difference('plain'):.3f} "
            f"after plain legalization, {self.largest_difference('result'):.3f} now.",
        ]

    def strong_paths(self) -> list[Path]:
        """The few that a summary shows."""
        paths = sorted(self.paths(), key=lambda path: (not path.fundamental, -path.powers[0]))
        strong = [path for path in paths if path.fundamental and max(path.powers) >= _FAINT] or paths[:1]
        return sorted(strong[:_LINES], key=lambda path: path.wavelength)

    def summary_lines(self) -> list[str]:
        shown = self.strong_paths()
        labels = [f"{path.wavelength:g} nm, {path.start} to {path.end}" for path in shown]
        width = max(map(len, labels))
        rows = [
            f"  {label:<{width}}"
            + "".join(f"{power:8.3f}" for power in path.powers)
            + "".join(f"{decibels(power):11.2f}" for power in path.powers)
            for label, path in zip(labels, shown, strict=True)
        ]
        return [
            *self.warnings(),
            f"Ports: {self.describe_ports()}.",
            f"  {'power, |S|²':<{width}}"
            + "".join(f"{stage:>8}" for stage in STAGES)
            + "".join(f"{stage:>8} dB" for stage in STAGES),
            *rows,
            *self.describe_outcome(),
            CAVEAT,
        ]

    def as_json(self) -> dict[str, Any]:
        settings = self.settings
        return {
            "note": CAVEAT,
            "field": Field(settings.field).value,
            "core_index": float(settings.core_index),
            "cladding_index": float(settings.cladding_index),
            "pitch_nm": round(self.pitch, 3),
            "ports": [{"name": name, "at_um": list(at), "width_nm": width} for name, at, width in self.ports],
            "largest_difference": {stage: round(self.largest_difference(stage), 6) for stage in STAGES[1:]},
            "loss_db": {stage: self.loss_db(stage) for stage in STAGES[1:]},
            "paths": [
                {
                    "wavelength_nm": path.wavelength,
                    "from": path.start,
                    "to": path.end,
                    "db": dict(zip(STAGES, map(decibels, path.powers), strict=True)),
                }
                for path in self.strong_paths()
            ],
            "wavelengths": [
                {
                    "wavelength_nm": wavelength,
                    "transmission_db": decibels(self.transmission(band)),
                    "channels": [
                        {"port": port, "mode": mode, "effective_index": round(index, 5)}
                        for port, mode, index in self.channels[band]
                    ],
                    "s": {
                        stage: np.stack([each.s[band].real, each.s[band].imag], axis=-1).round(6).tolist()
                        for stage, each in zip(STAGES, self.snapshots, strict=True)
                    },
                }
                for band, wavelength in enumerate(settings.wavelengths)
            ],
        }
