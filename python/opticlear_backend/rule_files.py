"""Rule files: a foundry's rules for one or more layers.

    version = 1
    [Si]
    layer = 1/0
    width = 70
    space = 70

The form is INI, which every Python inside KLayout can read too.
"""

import configparser
import difflib
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import klayout.db as db

from . import bounds
from .errors import InputError
from .geometry.layers import layer_label, parse_layer
from .io.atomic import PathLike
from .io.sources import read_text
from .rules import NUMBERS, Rules

VERSION = 1

_TOP = "\0"  # the section for the lines above the first heading, which no text file can name
_RULE_KEYS = NUMBERS
_UNITS = {"angle": "degrees", "space_angle": "degrees", "min_area": "nm²", "min_hole_area": "nm²"}
_NUMBER = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(.*)", re.DOTALL)
_SPELLINGS = {"nm": {"nm"}, "nm²": {"nm²", "nm2", "nm^2"}, "degrees": {"degrees", "deg", "°"}}


@dataclass(frozen=True)
class LayerRules:
    name: str
    layer: db.LayerInfo
    rules: Rules


@dataclass(frozen=True)
class RuleSet:
    """Rules by layer, in the file's order, and the layer that holds the pins."""

    name: str
    layers: tuple[LayerRules, ...]
    pins: db.LayerInfo | None = None

    def for_layer(self, layer: db.LayerInfo, fallback: bool = False) -> LayerRules:
        """A layer's rules. Another layer takes the first's, if there is no second or with `fallback`."""
        label = layer_label(layer)
        for entry in self.layers:
            if layer_label(entry.layer) == label:
                return entry
        if len(self.layers) > 1 and not fallback:
            known = ", ".join(f"{layer_label(entry.layer)} ({entry.name})" for entry in self.layers)
            raise InputError(
                f"The rule set {self.name} has no rules for layer {label}. "
                f"Choose one of {known}, or give both --width and --space."
            )
        return replace(self.layers[0], name=label, layer=layer)


def _folder() -> Path:
    """The built-in rule files: inside an installed package, or in the checkout's technology folder."""
    package = Path(__file__).resolve().parent
    installed = package / "siepic_rules"
    return installed if installed.is_dir() else package.parents[1] / "tech" / "siepic_rules"


def built_in() -> list[str]:
    return sorted(path.stem for path in _folder().glob("*.ini"))


def load_rules(name_or_path: PathLike = "siepic") -> RuleSet:
    """A built-in rule set by its name, or a rule file."""
    name, names = str(name_or_path), built_in()
    path: PathLike = name_or_path
    if name.lower() in names:
        name = name.lower()
        path = _folder() / f"{name}.ini"
    elif not os.path.exists(name):
        raise InputError(f"There is no rule set or file {name!r}. Give {', '.join(names)} or a rule file.")
    text = read_text(path, bounds.MAX_RULE_FILE_BYTES, "Check that it is a rule file.")
    try:
        return _rule_set(name, _sections(text))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _sections(text: str) -> dict[str, dict[str, str]]:
    parser = configparser.ConfigParser(
        inline_comment_prefixes=("#", ";"), interpolation=None, default_section=""
    )
    # Without the indent, no line continues the one before it.
    lines = [f"[{_TOP}]", *(line.strip() for line in text.split("\n"))]
    for number, line in enumerate(lines):
        if line.startswith("[") and not re.fullmatch(r"\[[^\[\]]+\]\s*([#;].*)?", line):
            raise InputError(
                f"Line {number} is {line[:60]!r}. Write a heading alone on its line, such as [Si]."
            )
    try:
        parser.read_file(lines)
    except configparser.DuplicateSectionError as error:
        raise InputError(f"There are two headings [{error.section}]. Give each layer its own name.") from None
    except configparser.DuplicateOptionError as error:
        raise InputError(f"Line {(error.lineno or 1) - 1} sets '{error.option}' again. Keep one.") from None
    except configparser.ParsingError as error:
        number = error.errors[0][0] - 1
        raise InputError(
            f"Line {number} is {lines[number][:60]!r}. Write a key and a value, such as width = 70, "
            "or start a comment with #."
        ) from None
    return {
        name: {key: value.strip("\"'") for key, value in parser[name].items()} for name in parser.sections()
    }


def _rule_set(name: str, sections: dict[str, dict[str, str]]) -> RuleSet:
    top = sections.pop(_TOP)
    if "version" not in top:
        raise InputError(f"The key 'version' is missing. Start the file with the line: version = {VERSION}")
    if top["version"] not in (str(VERSION), f"{VERSION}.0"):
        raise InputError(
            f"The key 'version' is {top['version']!r}, and this OptiClear reads version {VERSION}. "
            "Correct it, or update OptiClear."
        )
    if not sections:
        raise InputError("There is no layer. Put a heading such as [Si] above 'layer', 'width' and 'space'.")
    _check_keys(top, ("version", "pins", *_RULE_KEYS), "above the first heading")
    shared = {key: _number(key, top[key]) for key in _RULE_KEYS if key in top}
    layers = tuple(_layer_rules(heading.strip(), keys, shared) for heading, keys in sections.items())
    pins = None if top.get("pins", "none").lower() == "none" else _layer("pins", top["pins"])
    owners = {} if pins is None else {layer_label(pins): "'pins'"}
    for entry in layers:
        label = layer_label(entry.layer)
        if label in owners:
            raise InputError(
                f"The key 'layer' of [{entry.name}] is {label}, like {owners[label]}. Change one."
            )
        owners[label] = f"that of [{entry.name}]"
    return RuleSet(name, layers, pins)


def _layer_rules(name: str, keys: Mapping[str, str], shared: Mapping[str, float]) -> LayerRules:
    _check_keys(keys, ("layer", *_RULE_KEYS), f"in [{name}]")
    for key, example in (("layer", "1/0"), ("width", "70"), ("space", "70")):
        if key not in keys and key not in shared:
            raise InputError(f"The key '{key}' is missing in [{name}]. Add a line such as: {key} = {example}")
    try:
        numbers = {key: _number(key, value) for key, value in keys.items() if key != "layer"}
        values: dict[str, Any] = {**shared, **numbers}
        return LayerRules(name, _layer("layer", keys["layer"]), Rules(**values))
    except InputError as error:
        raise InputError(f"[{name}]: {error}") from None


def _check_keys(keys: Iterable[str], known: tuple[str, ...], place: str) -> None:
    for key in keys:
        if key not in known:
            near = sorted(difflib.get_close_matches(key, known, 2), key=len)
            hint = f" Did you mean '{near[0]}'?" if near else ""
            raise InputError(
                f"The key {key[:60]!r} is unknown {place}.{hint} The keys there: {', '.join(known)}."
            )


def _layer(key: str, value: str) -> db.LayerInfo:
    try:
        return parse_layer(value)
    except InputError:
        raise InputError(
            f"The key '{key}' is {value[:60]!r}. Give a layer and a datatype, such as 1/0."
        ) from None


def _number(key: str, value: str) -> float:
    unit = _UNITS.get(key, "nm")
    match = _NUMBER.fullmatch(value)
    if match is None or (match[2] and match[2].lower() not in _SPELLINGS[unit]):
        raise InputError(
            f"The key '{key}' is {value[:60]!r}. Give a number in {unit}, "
            "with a point for decimals and no separator for thousands."
        )
    return float(match[1])
