"""A deck's layers as the expressions of `drc.derived`."""

import ast
import re
from collections.abc import Container
from dataclasses import dataclass, replace

from ..derived import SELF
from .trace import Step

EXTENT = "extent"  # the box around the layout, which has no expression

_LONGEST = 2000  # characters
_BOOLEANS = {
    **dict.fromkeys(("&", "and", "andnot.0"), "&"),
    **dict.fromkeys(("-", "not", "andnot.1"), "-"),
    **dict.fromkeys(("|", "or", "+", "join"), "|"),
    **dict.fromkeys(("^", "xor"), "^"),
}
_OPERATORS = {ast.BitAnd: "&", ast.Sub: "-", ast.BitOr: "|", ast.BitXor: "^"}
_SAME = {"dup", "flatten", "select_props", "remove_props", "map_props"}
_NUDGED = {"smoothed", "rounded_corners", "snap", "snapped"}  # the rule stands, and may need a margin
# These keep a part of a layer.
_SIMILAR = re.compile(
    r"select|filter|hulls|with(out)?_(?!density).*|(non_)?(rect.*|squares)"
    r"|(select_|split_)?(not_)?(interacting|overlapping|covering|inside|outside|in)(_part)?(\.[01])?"
)


@dataclass(frozen=True)
class Expression:
    """A layer. Its text is "" if it has no shapes.

    Attributes:
        exact: False if the deck's layer is only like this one: a part of it, say.
        grown: By how many nm the deck sizes it, last of all.
        inverse: Whether the deck's layer is all of the layout's extent but this.
    """

    text: str
    exact: bool = True
    grown: float = 0
    inverse: bool = False

    @property
    def whole(self) -> str:
        """The text with the sizing."""
        return f"sized({self.text}, {self.grown:.10g})" if self.grown and self.text else self.text

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(re.findall(r"\d+/\d+", self.text)))


def boolean(step: Step) -> str | None:
    return _BOOLEANS.get(step.name)


def is_merge(step: Step) -> bool:
    """With a count, merging finds overlaps instead."""
    counts = [each for each in step.args[1:] if not isinstance(each, bool)]
    return step.name in ("merge", "merged") and counts in ([], [0], [1])


def owned(text: str, label: str) -> str:
    """The expression as a rule of the layer `label` reads it."""
    return re.sub(rf"(?<!\d){label}(?!\d)", SELF, text)


def combined(left: str, operator: str, right: str) -> str:
    if not left or not right:
        return {"&": "", "-": left}.get(operator, left or right)
    if left == right:
        return left if operator in "&|" else ""
    return f" {operator} ".join(
        f"({side})" if re.search(r" [-&|^] ", side) else side for side in (left, right)
    )


def simplified(text: str, present: Container[str]) -> str:
    """The expression on a layout where only the layers `present` hold shapes."""

    def of(node: ast.expr) -> str:
        match node:
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return combined(of(left), _OPERATORS[type(operator)], of(right))
            case ast.Call(_, [layer, amount]):
                return Expression(of(layer), grown=ast.literal_eval(amount)).whole
        name = ast.unparse(node).replace(" ", "")
        return name if name == SELF or name in present else ""

    return text and of(ast.parse(text, mode="eval").body)


class Expressions(dict[Step, Expression | None]):
    """For each step its layer, or None if it is nothing like one."""

    def __init__(self, nm: float) -> None:
        super().__init__()
        self._nm = nm

    def __missing__(self, step: Step) -> Expression | None:
        found = self._of(step)
        self[step] = found if found is None or len(found.text) <= _LONGEST else None
        return self[step]

    def _of(self, step: Step) -> Expression | None:
        if step.name in ("input", "empty"):
            return Expression(" | ".join(step.args))
        if step.name == EXTENT:
            return Expression("", inverse=True)
        if not step.operands or (first := self[step.operands[0]]) is None:
            return None
        if step.name == "edges":  # it can pick some, such as the convex ones
            return replace(first, exact=first.exact and step.args[1:] in ((), ("All",)))
        if step.name in _SAME | _NUDGED or is_merge(step):
            return first
        if step.name in ("size", "sized"):
            amounts = [each for each in step.args[1:3] if isinstance(each, int)]
            if not amounts:
                return None
            amount = amounts[0] * self._nm * (-1 if first.inverse else 1)
            exact = first.exact and not first.grown and step.args[2:] in ((), (amounts[0], 2))
            return replace(first, exact=exact, grown=first.grown + amount if first.text else 0)
        if operator := boolean(step):
            for operand in step.operands[1:]:
                first = self._boolean(first, operator, self[operand])
            return first
        return replace(first, exact=False) if _SIMILAR.fullmatch(step.name) else None

    @staticmethod
    def _boolean(left: Expression | None, operator: str, right: Expression | None) -> Expression | None:
        if left is None or right is None:
            return left and replace(left, exact=False) if operator in "&-" else None
        exact = left.exact and right.exact
        if not left.inverse and not right.inverse:
            return Expression(combined(left.whole, operator, right.whole), exact)
        if left.inverse and not right.inverse and operator in "-^":
            return Expression(combined(left.whole, "|", right.whole), exact, inverse=True)
        if operator == "&" and left.inverse != right.inverse:
            kept, cut = (right, left) if left.inverse else (left, right)
            return Expression(combined(kept.whole, "-", cut.whole), exact)
        return None
