"""The one error that users see, and the tests of a value that many settings share."""

import math
from enum import Enum
from numbers import Real
from typing import TypeVar

Mode = TypeVar("Mode", bound=Enum)


class InputError(ValueError):
    """The input or a setting cannot be used. The message names the cause and the remedy."""


def is_finite(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def mode(name: str, value: object, modes: type[Mode]) -> Mode:
    try:
        return modes(value)
    except ValueError:
        choices = ", ".join(repr(each.value) for each in modes)
        raise InputError(f"'{name}' is {value!r}. Give one of: {choices}.") from None
