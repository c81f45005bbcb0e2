"""Rule files. The form is INI, which every Python inside KLayout can read too.

    version = 2
    [Si]
    layer = 1/0
    width = 70
    space = 70
    [Si: away from metal]
    rule = separation
    value = 200
    other = 5/0

A rule's keys are those of `Rule.units`, so a new kind needs nothing here.
"""

import configparser
import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from typing import Any

import klayout.db as db

from ..drc import Rule
from ..drc.kinds import KINDS, rule_of
from ..drc.rule import LAYER, WORD
from ..errors import InputError, mode
from ..geometry.layers import layer_label, parse_layer
from ..rules import NUMBERS, Rules, each_rule
from .rule_set import LayerRules, RuleSet, Use

VERSION = 2

_TOP = "\0"  # the section for the lines above the first heading, which no text file can name
_RULE_KEYS = (*NUMBERS, "snap")
_UNITS = {"angle": "degrees", "space_angle": "degrees", "min_area": "nm²", "min_hole_area": "nm²"}
_NUMBER = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(.*)", re.DOTALL)
_SPELLINGS = {"nm": {"nm"}, "nm²": {"nm²", "nm2", "nm^2"}, "degrees": {"degrees", "deg", "°"}}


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


def rule_set_of(name: str, text: str) -> RuleSet:
    sections = _sections(text)
    top = sections.pop(_TOP)
    if "version" not in top:
        raise InputError(f"The key 'version' is missing. Start the file with the line: version = {VERSION}")
    version = top["version"].removesuffix(".0")
    if version not in ("1", "2"):
        raise InputError(
            f"The key 'version' is {top['version']!r}, and this OptiClear reads versions 1 and 2. "
            "Correct it, or update OptiClear."
        )
    if not sections:
        raise InputError("There is no layer. Put a heading such as [Si] above 'layer', 'width' and 'space'.")
    _check_keys(top, ("version", "pins", *_RULE_KEYS), "above the first heading")
    shared = {key: _value(key, top[key]) for key in _RULE_KEYS if key in top}
    more: dict[str, list[Rule]] = {
        heading.strip(): [] for heading, keys in sections.items() if "rule" not in keys
    }
    for heading in [heading for heading, keys in sections.items() if "rule" in keys]:
        if version == "1":
            raise InputError(f"The key 'rule' in [{heading}] needs the line 'version = 2' at the top.")
        owner = heading.partition(":")[0].strip()
        if owner not in more:
            raise InputError(
                f"The rule [{heading}] belongs to no layer. Start its heading with that of a layer and a "
                f"colon, such as [{next(iter(more), 'Si')}: long edges]."
            )
        more[owner].append(_rule(heading, sections.pop(heading)))
    layers = tuple(
        _layer_rules(heading.strip(), keys, shared, more[heading.strip()], version == "1")
        for heading, keys in sections.items()
    )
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


def _layer_rules(
    name: str, keys: Mapping[str, str], shared: Mapping[str, Any], more: list[Rule], needs_both: bool
) -> LayerRules:
    _check_keys(keys, ("layer", *_RULE_KEYS, "use"), f"in [{name}]")
    for key, example in (("layer", "1/0"), ("width", "70"), ("space", "70")):
        if key not in keys and key not in shared and (needs_both or key == "layer"):
            raise InputError(f"The key '{key}' is missing in [{name}]. Add a line such as: {key} = {example}")
    try:
        own = {key: _value(key, value) for key, value in keys.items() if key in _RULE_KEYS}
        values: dict[str, Any] = {"width": None, "space": None, **shared, **own}
        rules = Rules(**values, more=tuple(more))
        if not each_rule(rules):
            raise InputError("There is no rule. Add a line such as: width = 70")
        return LayerRules(
            name, _layer("layer", keys["layer"]), rules, mode("use", keys.get("use", "always"), Use)
        )
    except InputError as error:
        raise InputError(f"[{name}]: {error}") from None


def _rule(heading: str, keys: dict[str, str]) -> Rule:
    kind = keys.pop("rule").lower().replace("_", " ")
    units = KINDS[kind].units() if kind in KINDS else {}
    if units:
        _check_keys(keys, ("rule", *units), f"in [{heading}]")
    try:
        settings: dict[str, Any] = {
            key: text if units.get(key, WORD) in (LAYER, WORD) else _number(key, text, units[key])
            for key, text in keys.items()
        }
        return rule_of(kind, **settings) if units else rule_of(kind)
    except InputError as error:
        raise InputError(f"[{heading}]: {error}") from None


def text_of(rule_set: RuleSet, remarks: Iterable[str] = ()) -> str:
    """The rule file that reads as this rule set, with some lines of comment on top."""
    lines = [f"# {' '.join(remark.split())}" for remark in remarks] + [f"version = {VERSION}"]
    if rule_set.pins is not None:
        lines.append(f"pins = {layer_label(rule_set.pins)}")
    for entry in rule_set.layers:
        lines += _lines(entry)
    return "\n".join([*lines, ""])


def _lines(entry: LayerRules) -> Iterator[str]:
    yield from ("", f"[{entry.name}]", f"layer = {layer_label(entry.layer)}")
    if entry.use is not Use.ALWAYS:
        yield f"use = {entry.use.value}"
    for field in fields(Rules):
        if field.name in _RULE_KEYS and (value := getattr(entry.rules, field.name)):
            yield f"{field.name} = {_written(value)}"
    for number, rule in enumerate(entry.rules.more, 1):
        yield from ("", f"[{entry.name}: {number}]")
        if rule in entry.filtered:
            yield "# The deck filters this check in a way of its own, so it may report less."
        yield f"rule = {rule.name}"
        yield from (f"{key} = {_written(value)}" for key, value in rule.settings().items())


def _written(value: object) -> str:
    return "yes" if value is True else value if isinstance(value, str) else f"{value:.12g}"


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


def _value(key: str, value: str) -> float | bool:
    if key != "snap":
        return _number(key, value, _UNITS.get(key, "nm"))
    if value.lower() not in configparser.ConfigParser.BOOLEAN_STATES:
        raise InputError(f"The key '{key}' is {value[:60]!r}. Give yes or no.")
    return configparser.ConfigParser.BOOLEAN_STATES[value.lower()]


def _number(key: str, value: str, unit: str) -> float:
    match = _NUMBER.fullmatch(value)
    if match is None or (match[2] and match[2].lower() not in _SPELLINGS.get(unit, {unit})):
        raise InputError(
            f"The key '{key}' is {value[:60]!r}. Give a number in {unit}, "
            "with a point for decimals and no separator for thousands."
        )
    return float(match[1])
