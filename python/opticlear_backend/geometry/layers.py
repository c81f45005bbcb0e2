"""Layers as users write them."""

import re

import klayout.db as db

from ..errors import InputError


def parse_layer(text: str) -> db.LayerInfo:
    """`1/0` as a layer and a datatype. A number alone means datatype 0."""
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:/\s*([0-9]{1,9})\s*)?", text)
    if match is None:
        raise InputError(f"{text!r} is not a layer. Give a layer and a datatype number, such as 1/0.")
    return db.LayerInfo(int(match[1]), int(match[2] or 0))


def layer_label(info: db.LayerInfo) -> str:
    return f"{info.layer}/{info.datatype}"
