"""The optics section of the HTML report. Port names in it stay text."""

import base64
import cmath
import io
import math
from collections.abc import Iterator, Sequence
from html import escape

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from .comparison import CAVEAT, Comparison, Path, decibels

_FAINT = 0.001  # of the power: weaker paths are left out of the table
_ROWS = 120
_COLOURS = ((0, 0, 0), (80, 20, 110), (190, 55, 85), (250, 140, 10), (255, 255, 170))
_HEADINGS = (
    "wavelength",
    "from",
    "to",
    "source",
    "plain",
    "result",
    "phase error, plain",
    "phase error, result",
)


def section(headlines: Sequence[str], comparison: Comparison | None) -> str:
    parts = ['<section id="optics"><h2>Optics</h2>', *(f"<p>{escape(line)}</p>" for line in headlines)]
    if comparison is not None:
        parts += [
            *(f"<p><strong>{escape(line)}</strong></p>" for line in comparison.warnings()),
            *(f"<p>{escape(line)}</p>" for line in comparison.describe_outcome()),
            f"<p><strong>{CAVEAT}</strong></p>",
            f"<dl><dt>model</dt><dd>{escape(comparison.describe_model())}</dd>",
            f"<dt>ports</dt><dd>{escape(comparison.describe_ports())}</dd></dl>",
            *_table(comparison),
            *_fields(comparison),
        ]
    return "\n".join([*parts, "</section>"])


def _table(comparison: Comparison) -> Iterator[str]:
    paths = sorted(comparison.paths(), key=lambda path: (not path.fundamental, -path.powers[0]))
    shown = [path for path in paths if max(path.powers) >= _FAINT][:_ROWS]
    yield "<h3>Power, |S|²</h3>"
    yield '<p class="note">“Plain” is the layout after legalization, before the light steered it. '
    yield "The way back equals the way there.</p>"
    yield f'<div class="list"><table><tr>{"".join(f"<th>{heading}</th>" for heading in _HEADINGS)}</tr>'
    for path in sorted(shown, key=lambda path: path.wavelength):
        yield f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in _cells(path))}</tr>"
    yield "</table></div>"
    if len(shown) < len(paths):
        yield f'<p class="note">The JSON report also has the {len(paths) - len(shown)} weaker ones.</p>'


def _cells(path: Path) -> list[str]:
    source, *others = path.values
    errors = [math.degrees(cmath.phase(value * source.conjugate())) for value in others]
    return [
        f"{path.wavelength:g} nm",
        path.start,
        path.end,
        *(f"{power:.4f} ({decibels(power):.2f} dB)" for power in path.powers),
        *(f"{error:+.1f}°" if path.powers[0] >= _FAINT else "" for error in errors),
    ]


def _fields(comparison: Comparison) -> Iterator[str]:
    captions = ("Source", "After plain legalization", "Result")
    for number, first in enumerate(comparison.snapshots[0].pictures):
        title = escape(f"Field amplitude for light from {first.channel} at {first.wavelength:g} nm")
        yield f'<h3>{title}</h3><div class="views">'
        for caption, each in zip(captions, comparison.snapshots, strict=True):
            image = _png(each.pictures[number].amplitude / float(first.amplitude.max()), each.material)
            yield f'<figure><figcaption>{caption}</figcaption><img alt="{caption}: {title}" '
            yield f'style="width:100%;max-width:36rem" src="data:image/png;base64,{image}"></figure>'
        yield "</div>"


def _png(amplitude: NDArray, material: NDArray[np.bool_]) -> str:
    """Amplitudes from 0 to 1 as colours, with the material a little lighter than the cladding."""
    stops = np.linspace(0, 1, len(_COLOURS))
    colours = np.stack([np.interp(amplitude, stops, ramp) for ramp in np.transpose(_COLOURS)], axis=-1)
    colours += 0.16 * material[..., None] * (255 - colours)
    buffer = io.BytesIO()
    Image.fromarray(colours.transpose(1, 0, 2)[::-1].astype(np.uint8)).save(buffer, "png")
    return base64.b64encode(buffer.getvalue()).decode()
