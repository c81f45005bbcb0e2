"""KLayout's verdict on the endless tiling of one period."""

from collections.abc import Iterable

import klayout.db as db
import numpy as np

from ..errors import InputError
from ..geometry.period import Period
from .check import check, check_further, check_merged
from .derived import Layers
from .layer import Layer
from .rule import NOISE, POWERS, GridRules
from .violation import Violation, violations_of

_LONGEST = 2**26  # database units: the copies must fit the coordinates
_FINEST = 14  # periods to a rule distance
_SPAN = 2  # periods that the shapes of one may span


def period_of(nanometres: tuple[float, float], rules: GridRules) -> Period:
    """A period in database units, if copies that far apart keep to the grid."""
    unit = rules.to_nm(rules.grid)
    for length in filter(None, nanometres):
        if not rules.distance / _FINEST <= rules.to_dbu(length) <= _LONGEST:
            raise InputError(
                f"The period is {length:g} nm. Give {rules.to_nm(rules.distance / _FINEST):g} to "
                f"{rules.to_nm(_LONGEST):.0f}, in nm and not µm, or 0 for an axis that does not repeat."
            )
        if abs(length / unit - round(length / unit)) > NOISE:
            raise InputError(
                f"The period of {length:.10g} nm would put the copies off the grid of {unit:g} nm. "
                f"Give a multiple of that, such as {max(1, round(length / unit)) * unit:.10g}."
            )
    return Period(*(round(rules.to_dbu(length)) for length in nanometres))


def require_one_period(extent: db.Box, period: Period, rules: GridRules) -> None:
    for name, span, step in zip("xy", (extent.width(), extent.height()), period, strict=True):
        if step and not extent.empty() and span > _SPAN * step:
            raise InputError(
                f"The shapes span {rules.to_nm(span):g} nm along {name}, which is over {_SPAN} periods of "
                f"{rules.to_nm(step):g} nm. Give a cell that holds one period, or correct the period."
            )


def reach_of(rules: GridRules) -> int:
    """How far a check must see: a legal strip that runs this far also has the least area."""
    narrowest = min(rules.width, rules.space)
    lengths = (
        rule.value / narrowest if POWERS.get(rule.unit) == 2 else rule.value
        for rule in (*rules.checks, *rules.further)
        if rule.unit in POWERS
    )
    return int(max(lengths, default=0)) + 2 * rules.distance


def check_tiling(
    drawn: db.Region, period: Period, rules: GridRules, layers: Layers, within: db.Box | None = None
) -> tuple[list[Violation], db.Region]:
    """Each violation of the tiling once, and the copies that were checked. The other layers repeat too.

    Args:
        within: Only violations of which a copy touches this box count.
    """
    frame = period.frame(drawn.bbox().enlarged(reach_of(rules)))
    # A whole period beyond, so that no shape of this one lies on the copies' bounding box, as a port would.
    seen = frame.enlarged(*(max(reach_of(rules), step - 1) for step in period))
    copies = period.copies(drawn, seen)
    found = check(copies, rules, everywhere=True)
    others = {label: period.copies(region, seen) for label, region in layers.items()}
    found += _further(Layer(copies, others=others, nm=rules.nm), rules)
    return once_each((each for each in found if each.box.touches(frame)), period, within), copies


def check_all(merged: db.Region, rules: GridRules, layers: Layers) -> list[Violation]:
    """The suspects of a flat, merged layer, and the reports of its further rules."""
    return check_merged(merged, rules) + _further(Layer(merged, True, layers, rules.nm), rules)


def _further(layer: Layer, rules: GridRules) -> list[Violation]:
    return [each for report in check_further(layer, rules.further).items() for each in violations_of(*report)]


def once_each(violations: Iterable[Violation], period: Period, within: db.Box | None) -> list[Violation]:
    """One of each set of copies: that whose middle lies in the period, if it is there."""
    distinct: dict[tuple, Violation] = {}
    for each in violations:
        middle = np.array([each.box.left + each.box.right, each.box.bottom + each.box.top]) // 2
        shift = -db.Vector(*period.offsets(middle).tolist())
        edges = (each.pair.first, each.pair.second) if each.pair else ()
        key = (each.rule, each.box.moved(shift), frozenset(edge.moved(shift) for edge in edges))
        if key not in distinct or period.owns(each.box):
            distinct[key] = each
    return [
        each
        for each in distinct.values()
        if within is None or any(each.box.moved(v).touches(within) for v in period.shifts(each.box, within))
    ]
