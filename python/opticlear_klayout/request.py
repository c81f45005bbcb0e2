"""What the user asks for in the dialog, and the backend's arguments for it."""

import math
import re
from typing import Any, Dict, List, NamedTuple

from .problem import Problem


class Request(NamedTuple):
    """Lengths are in nm and layers in the form 1/0. Text that is empty means none."""

    scope: str = "cell"
    rules: str = ""
    layer: str = ""
    width: float = 0.0
    space: float = 0.0
    skip_cells: str = ""
    deck: str = ""
    output_layer: str = ""
    keep_layer: str = ""
    engine: str = "rule"
    device: str = "auto"
    keep_optics: bool = False
    wavelengths: str = "1550"

    def check_arguments(self) -> List[str]:
        return self._shared_arguments() + ([f"--deck={self.deck}"] if self.deck else [])

    def legalize_arguments(self) -> List[str]:
        arguments = self._shared_arguments()
        arguments += [
            f"--output-layer={self.output_layer}",
            f"--engine={self.engine}",
            f"--device={self.device}",
        ]
        if self.keep_optics:
            arguments += ["--keep-optics"] + [
                f"--wavelength={nm}" for nm in parse_wavelengths(self.wavelengths)
            ]
        return arguments

    def _shared_arguments(self) -> List[str]:
        arguments = [f"--rules={self.rules}", f"--layer={self.layer}"]
        arguments += [f"--width={self.width}", f"--space={self.space}"]
        return arguments + [f"--skip-cell={pattern}" for pattern in _words(self.skip_cells)]


def from_saved(saved: Dict[str, Any]) -> Request:
    """The saved settings, with defaults for those that are missing or of the wrong type."""
    defaults = Request()._asdict()
    return Request(
        **{name: value for name, value in saved.items() if type(value) is type(defaults.get(name, ...))}
    )


def default_output_layer(layer: str) -> str:
    number, _, datatype = layer.partition("/")
    return f"{number}/{101 if datatype == '100' else 100}"


def parse_layer(text: str) -> str:
    """`text` in the form 1/0."""
    match = re.fullmatch(r"\s*([0-9]{1,5})\s*(?:/\s*([0-9]{1,5})\s*)?", text)
    numbers = [int(number or 0) for number in match.groups()] if match else []
    if not numbers or max(numbers) >= 2**15:
        raise Problem(f"The layer is '{text}'. Give a layer and a datatype up to 32767, such as 1/100.")
    return f"{numbers[0]}/{numbers[1]}"


def parse_wavelengths(text: str) -> List[float]:
    try:
        values = [float(word) for word in _words(text)]
    except ValueError:
        values = []
    if not values or not all(100 <= value < math.inf for value in values):
        raise Problem(f"The wavelength is '{text}'. Give one or more in nm, such as 1550 or 1270, 1290.")
    return values


def _words(text: str) -> List[str]:
    return [word for word in re.split(r"[\s,;]+", text) if word]
