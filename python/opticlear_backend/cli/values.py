"""Values of options."""

import argparse
import math
import re
from collections.abc import Callable, Iterable
from typing import Any

from ..errors import InputError


def number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number. Give one with no unit, such as 70 or 0.5.")


def count(text: str) -> int:
    if not re.fullmatch(r"0*[1-9][0-9]{0,8}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a count. Give a whole number of at least 1.")
    return int(text)


def numbers(count: int) -> Callable[[str], tuple[float, ...]]:
    def read(text: str) -> tuple[float, ...]:
        parts = text.split(",")
        if len(parts) != count:
            raise argparse.ArgumentTypeError(f"{text!r} is not {count} numbers with commas between them.")
        return tuple(map(number, parts))

    return read


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def refuse(arguments: argparse.Namespace, names: Iterable[str], why: str) -> None:
    for name in given(arguments, names):
        raise InputError(f"--{name.replace('_', '-')} {why}.")


def deck_variables(arguments: argparse.Namespace) -> dict[str, str]:
    variables = {}
    for text in arguments.deck_var or ():
        name, equals, value = text.partition("=")
        if not equals or not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise InputError(f"--deck-var {text!r} sets nothing. Give a name and a value, such as feol=true.")
        variables[name] = value
    return variables
