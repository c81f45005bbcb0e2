"""What the user asks for in the dialog, and the backend's arguments for it."""

import math
import re
from typing import Any, Dict, List, NamedTuple

from .problem import Problem


class Request(NamedTuple):
    """Lengths are in nm and layers in the form 1/0. Empty text means none, and 0 the rule set's value.

    Attributes:
        deck: A deck to run on the result, besides the `rules`, which may be a deck too.
        technology: That of the layout for which these settings were chosen.
    """

    scope: str = "cell"
    rules: str = ""
    layer: str = ""
    width: float = 0.0
    space: float = 0.0
    space_angle: float = 0.0
    min_radius: float = 0.0
    grid: float = 0.0
    snap: bool = False
    period: str = ""
    skip_cells: str = ""
    deck: str = ""
    deck_variables: str = ""
    technology: str = ""
    output_layer: str = ""
    keep_layer: str = ""
    keep_topology: bool = False
    engine: str = "rule"
    device: str = "auto"
    keep_optics: bool = False
    wavelengths: str = "1550"
    field: str = "hz"
    core_index: float = 2.85
    cladding_index: float = 1.444
    optics_pitch: float = 0.0

    def takes_steps(self) -> bool:
        """The optics and a period concern the layer as a whole, so they take one area and no other cures."""
        return not (self.keep_optics or self.period)

    def decks(self) -> List[str]:
        return [path for path in (self.rules, self.deck) if is_deck(path)]

    def check_arguments(self) -> List[str]:
        arguments = self._given(
            "rules", "layer", "width", "space", "space_angle", "min_radius", "grid", "snap", "deck"
        )
        if self.period:
            arguments.append("--period={},{}".format(*parse_period(self.period)))
        if self.decks():
            arguments += deck_arguments(self.deck_variables)
        return arguments + [f"--skip-cell={pattern}" for pattern in _words(self.skip_cells)]

    def legalize_arguments(self) -> List[str]:
        """They replace the source layer, as Apply will."""
        arguments = (
            self.check_arguments()
            + ["--replace"]
            + self._given("keep_layer", "keep_topology", "engine", "device")
        )
        if self.keep_optics:
            arguments += self._given("keep_optics", "field", "core_index", "cladding_index", "optics_pitch")
            arguments += [f"--wavelength={nm}" for nm in parse_wavelengths(self.wavelengths)]
        return arguments

    def _given(self, *names: str) -> List[str]:
        """The options for those of these fields that are not at their defaults."""
        values = ((name, getattr(self, name)) for name in names)
        return [
            "--" + name.replace("_", "-") + ("" if value is True else f"={value}")
            for name, value in values
            if value != getattr(Request(), name)
        ]


def is_deck(path: str) -> bool:
    return path.lower().endswith((".lydrc", ".drc", ".lym"))


def deck_arguments(variables: str) -> List[str]:
    """The options for variables written as NAME=VALUE, with quotes around a value that has spaces."""
    words = re.findall(r'(?:"[^"]*"|[^\s"])+', variables)
    if variables.count('"') % 2 or not all(re.match(r"[A-Za-z_][A-Za-z_0-9]*=", word) for word in words):
        raise Problem(f"The deck variables are '{variables}'. Give pairs such as feol=true density=false.")
    return ["--deck-var=" + word.replace('"', "") for word in words]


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
    values = _numbers(text)
    if not values or not all(100 <= value < math.inf for value in values):
        raise Problem(f"The wavelength is '{text}'. Give one or more in nm, such as 1550 or 1270, 1290.")
    return values


def parse_period(text: str) -> List[float]:
    values = _numbers(text)
    if len(values) != 2 or not all(0 <= value < math.inf for value in values):
        raise Problem(f"The period is '{text}'. Give x and y in nm, such as 800, 600, with 0 for no period.")
    return values


def _numbers(text: str) -> List[float]:
    try:
        return [float(word) for word in _words(text)]
    except ValueError:
        return []


def _words(text: str) -> List[str]:
    return [word for word in re.split(r"[\s,;]+", text) if word]
