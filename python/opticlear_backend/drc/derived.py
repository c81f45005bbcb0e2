"""Derived layers, written as expressions such as `(10/0 - self) & sized(7/0, 200)`.

`self` is the layer that the rule belongs to, and `L/D` any other. The operators are `-`, `&`, `^` and `|`,
which bind in that order. `sized(layer, nm)` grows or shrinks other layers.
"""

import ast
import operator
import re
from collections.abc import Mapping
from functools import cache

import klayout.db as db

from ..errors import InputError

SELF = "self"
Layers = Mapping[str, db.Region]  # by their labels, such as "5/0"

_OPERATORS = {
    ast.Sub: operator.sub,
    ast.BitAnd: operator.and_,
    ast.BitXor: operator.xor,
    ast.BitOr: operator.or_,
}
_LABEL = re.compile(r"(?<![\w.])([0-9]{1,9})\s*/\s*([0-9]{1,9})(?![\w.])")
_NAME = re.compile(r"layer_([0-9]+)_([0-9]+)")
_LONGEST = 4000  # characters


def names_in(expression: str) -> set[str]:
    """The labels of the layers that an expression reads, and `SELF` if it reads that."""
    return _parsed(expression)[1] if expression else set()


def sizing_in(expression: str) -> float:
    """The sum of all that an expression sizes by, in nm."""
    nodes = ast.walk(_parsed(expression)[0]) if expression else ()
    return sum(abs(ast.literal_eval(node.args[1])) for node in nodes if isinstance(node, ast.Call))


def derive(expression: str, own: db.Region, layers: Layers, nm: float) -> db.Region:
    """The derived layer. A layer that `layers` lacks is empty."""

    def value(node: ast.expr) -> db.Region:
        if isinstance(node, ast.BinOp):
            return _OPERATORS[type(node.op)](value(node.left), value(node.right))
        if isinstance(node, ast.Call):
            return value(node.args[0]).sized(round(ast.literal_eval(node.args[1]) / nm))
        return own if (label := _label(node)) == SELF else layers.get(label, db.Region())

    return value(_parsed(expression)[0])


@cache
def _parsed(expression: str) -> tuple[ast.expr, set[str]]:
    try:
        if len(expression) > _LONGEST:
            raise ValueError
        text = _LABEL.sub(lambda match: f"layer_{int(match[1])}_{int(match[2])}", expression)
        tree = ast.parse(text.strip(), mode="eval").body
        return tree, _names(tree)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"{expression[:80]!r} is not a layer. Give one such as 5/0, or combine 'self' and other layers "
            "with - & ^ | and brackets, as in: (10/0 - self) & sized(7/0, 200). 'self' cannot be sized."
        ) from None


def _names(node: ast.expr) -> set[str]:
    match node:
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _names(left) | _names(right)
        case ast.Call(ast.Name("sized"), [layer, amount], []) if SELF not in (names := _names(layer)):
            if not abs(ast.literal_eval(amount) + 0.0) < 1e9:
                raise ValueError
            return names
    return {_label(node)}


def _label(node: ast.expr) -> str:
    name = node.id if isinstance(node, ast.Name) else ""
    if match := _NAME.fullmatch(name):
        return f"{match[1]}/{match[2]}"
    if name != SELF:
        raise ValueError
    return SELF
