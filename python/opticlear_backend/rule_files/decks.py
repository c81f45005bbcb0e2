"""A deck's checks, gathered into rules by layer."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from ..drc import Rule
from ..drc.deck.checks import Check, ReadDeck, Reading
from ..drc.derived import SELF
from ..drc.kinds import Area, HoleArea, OnGrid, Space, Width
from ..drc.kinds.between import Between
from ..drc.kinds.pairs import EdgeRule
from ..errors import InputError
from ..geometry.layers import layer_label, parse_layer
from ..rules import Rules
from .rule_set import LayerRules, RuleSet, Use

FINE = 500  # nm: a layer with a wider width rule is metal or a window, where joining shapes does harm
REPAIRED, HELD, VERIFIED = "repaired", "held", "verified"

_EXEMPTED = 3  # what is taken out of this many layers marks areas that go unchecked, and is no etch
_PINS = "1/10"  # as in SiEPIC's kits


def gathered(read: ReadDeck) -> RuleSet:
    deck, sample = read.deck, read.sample
    readings: dict[str, list[Reading]] = defaultdict(list)
    for reading in dict.fromkeys(each for check in read.checks for each in check.readings):
        with suppress(InputError):  # a rule out of range is only verified
            Rules(None, None, more=(reading.rule,)).on_grid(sample.dbu)
            readings[reading.layer].append(reading)
    uses = {label: _use(label, readings) for label in readings}
    if not any(isinstance(each.rule, Width | Space) for each in readings.get(_PINS, ())):
        uses.pop(_PINS, None)
    layers = [_layer_rules(label, readings[label], use) for label, use in uses.items()]
    if not layers:
        raise InputError(
            f"The deck {deck.path} has no check that OptiClear can repair. Give the rules with --width and "
            "--space, and the deck with --deck, for its verdict."
        )
    layers.sort(key=lambda entry: list(Use).index(entry.use))
    return RuleSet(deck.path, tuple(layers), None if _PINS in uses else parse_layer(_PINS), read)


def _widths(readings: Iterable[Reading]) -> list[Rule]:
    return [each.rule for each in readings if isinstance(each.rule, Width)]


def _is_fine(readings: Iterable[Reading]) -> bool:
    return any(rule.on == SELF and rule.value <= FINE for rule in _widths(readings))


def _use(label: str, readings: dict[str, list[Reading]]) -> Use:
    if _is_fine(readings[label]):
        return Use.ALWAYS
    widths = _widths(readings[label])
    exempts = len({rule.on.lstrip("(").split()[0] for rule in widths} - {SELF}) >= _EXEMPTED
    if exempts or any(rule.on == SELF for rule in widths):
        return Use.NAMED
    # A window only picks out the part of a fine layer that a rule is for.
    windowed = [
        rule
        for rule in widths
        if "&" in rule.on and any(_is_fine(readings.get(each, ())) for each in rule.layers)
    ]
    return Use.OFFENDING if any(rule.value <= FINE and rule not in windowed for rule in widths) else Use.NAMED


def _layer_rules(label: str, readings: list[Reading], use: Use) -> LayerRules:
    """The plain rules that reach the most edges go into the fields of `Rules`, which hold everywhere."""
    readings = [each for each in readings if not each.idle] or readings
    rules = [each.rule for each in readings if not each.filtered]
    filtered = [each.rule for each in readings if each.filtered and each.rule not in rules]

    def take(kind: type[Rule]) -> Any:
        plain = [
            rule for rule in rules if type(rule) is kind and rule.settings().keys() <= {"value", "angle"}
        ]
        best = max(plain, key=lambda rule: (getattr(rule, "angle", 0), rule.value), default=None)
        if best is not None:
            rules.remove(best)
        return best

    width, space, *others = (take(kind) for kind in (Width, Space, Area, HoleArea, OnGrid))
    area, hole_area, grid = (rule.value if rule else 0.0 for rule in others)
    angles = [rule.angle for rule in (width, space) if isinstance(rule, EdgeRule)] or [80.0]
    fields = Rules(
        width and width.value,
        space and space.value,
        angles[0],
        min_area=area,
        min_hole_area=hole_area,
        grid=grid,
        space_angle=0.0 if angles[-1] == angles[0] else angles[-1],
        snap=bool(grid),
        more=(*rules, *filtered),
    )
    return LayerRules(label, parse_layer(label), fields, use, tuple(filtered))


def treatment(check: Check, rule_set: RuleSet) -> tuple[str, list[Reading]]:
    """What a run that names no layer does about a check, and by which rules."""
    used = {layer_label(entry.layer) for entry in rule_set.layers if entry.use is not Use.NAMED}
    readings = [each for each in check.readings if each.layer in used]
    if not readings:
        return VERIFIED, list(check.readings[:1])
    placed = all(isinstance(each.rule, Between) and not each.rule.value for each in readings)
    return HELD if placed else REPAIRED, readings
