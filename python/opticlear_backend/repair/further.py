"""Repair the rules that the solver does not hold everywhere: `GridRules.further`.

Each comes down to the ordinary repair.

- A rule between layers bars some ground. What reaches into it by less than the width rule is cut off, and
  the ground becomes a keep-out. What reaches deeper is a placement error, and stays.
- A rule with a condition or on a derived layer implies a plain rule. That is repaired on the derived layer,
  and only where the rule itself is broken.

One cure can break another rule, so they take turns. A place that stays broken is held to all its rules at
once, and then with a margin.
"""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import klayout.db as db
import numpy as np

from .. import drc
from ..drc import GridRules, Rule
from ..drc.check import check_further
from ..drc.derived import SELF
from ..drc.kinds import Area, Grid, HoleArea, Space, Width
from ..drc.kinds.pairs import EdgeRule
from ..drc.layer import Layer
from ..drc.markers import markers_on
from ..drc.rule import Found
from ..geometry.edges import area_of, rows_of
from ..geometry.regions import clean_outline, same_polygons, snapped
from ..geometry.spatial import enlarged
from ..limits import Limits
from ..options import Options, Symmetry
from ..outcome import EngineFigures, Outcome
from .breaches import breaches, curable
from .effort import MAX_EFFORT, margin
from .keepout import KeepOut
from .view import View, views

Legalize = Callable[[db.Region, GridRules, Options, Limits], Outcome]

_ROUNDS = 8
_ON_DRAWN = 2  # the turn from which a derived layer is repaired on the drawn one
_log = logging.getLogger(__name__)


def repair_further(
    source: db.Region, rules: GridRules, options: Options, limits: Limits, legalize: Legalize
) -> Outcome:
    """Repair all rules of a merged source, with `legalize` for the plain ones."""
    layer = Layer(source, True, limits.context, rules.nm)
    rules, limits = _settled(layer, rules, limits)
    between = [rule for rule in rules.further if rule.plain() is None and rule.layers]
    before = {rule: found.count() for rule, found in check_further(layer, between).items()}
    for shelter in (False, True):
        outcome = _Turns(source, rules, limits, legalize, shelter).run(options)
        after = check_further(Layer(outcome.region, True, limits.context, rules.nm), between)
        # Work at a placement error can add to its markers. If it has, the place is sheltered instead.
        if all(found.count() <= before.get(rule, 0) for rule, found in after.items() if rule.value):
            break
    return outcome


def _settled(layer: Layer, rules: GridRules, limits: Limits) -> tuple[GridRules, Limits]:
    """The rules, once those that need only a look at the whole layer have had it."""
    settled = [rule.settled(layer) for rule in (*rules.checks, *rules.further)]
    keep = sum((area for _, area in settled), limits.keep)
    return GridRules.of((rule for rule, _ in settled), rules.nm), replace(limits, keep=keep)


class _Turns:
    """The rounds in which the rules take turns."""

    def __init__(
        self, source: db.Region, rules: GridRules, limits: Limits, legalize: Legalize, shelter: bool
    ) -> None:
        self.region, self.rules, self.limits = source, rules, limits
        self.legalize, self.shelter = legalize, shelter
        self.local = [rule for rule in rules.further if rule.plain() is not None]
        self.frame = source.bbox().enlarged(2 * margin(rules, MAX_EFFORT))
        for rule in self.local:
            self.frame += self.layer.derived(rule.on).merged.bbox().enlarged(12 * math.ceil(rule.value**0.5))
        self.borders = db.Region()  # where pads meet the fixed ground, which the next repair must leave
        self.figures = EngineFigures()
        self.symmetry: tuple[str, ...] | None = None

    @property
    def layer(self) -> Layer:
        return Layer(self.region, True, self.limits.context, self.rules.nm)

    def run(self, options: Options) -> Outcome:
        plain, best = replace(self.rules, further=()), (math.inf, self.region)
        later = replace(options, paper=False)
        if options.symmetry is not Symmetry.NONE:
            later = replace(later, symmetry=Symmetry.AUTO)
        for turn in range(_ROUNDS):
            start, held = self.region, self._cut_back(turn)
            if plain.checks:
                padded = replace(held, keep=held.keep + self.borders)
                self.region = self._repaired(self.region, plain, later if turn else options, padded)
                if not self.borders.is_empty():  # but a pad that is itself too close must yield
                    self.region, self.borders = self._repaired(self.region, plain, later, held), db.Region()
            broken = check_further(self.layer, self.local, thorough=True)
            left = len(curable(self.layer, self.rules, self.limits)) + len(
                drc.check_merged(self.region, plain)
            )
            _log.info("Turn %d of the further rules: %d places are left", turn + 1, left)
            best = min(best, (left, self.region), key=lambda entry: entry[0])
            if not left and not broken or turn == _ROUNDS - 1:
                break
            batches = {rule: (_tier(rule, broken), rule.on) for rule in broken}
            for tier, on in sorted(set(batches.values())):
                own = {rule: found for rule, found in broken.items() if batches[rule] == (tier, on)}
                for view in views(on, self.layer, self.frame):
                    self._repair_view(view, own, later if turn or plain.checks else options, held, turn)
            if turn > 1 and same_polygons(start, self.region):
                break
        return Outcome(self.region if left == best[0] else best[1], self.figures, self.symmetry or ())

    def _cut_back(self, spare: int) -> Limits:
        """Put the vertices on the grid and cut off what is barred. Returns the limits, with the walls."""
        rules, limits = self.rules, self.limits
        if rules.snap:
            self.region = snapped(self.region, rules.grid, held=KeepOut(limits, with_pins=True).holds)
        keep = limits.keep
        for breach in breaches(self.layer, rules, db.Region(self.frame), limits, spare):
            keep = keep + breach.keep_out(rules, self.shelter, spare)
            if not breach.shallow.is_empty():
                before = breach.view.of(self.layer)
                after = before - breach.shallow if breach.barrier.material else before + breach.shallow
                after = snapped(clean_outline(after), rules.grid, but=before)
                self.region = breach.view.carried(self.region, before, after, rules.grid)
        # What a cut or a further rule has disturbed must be repaired too, wherever the focus lay.
        focus = None if limits.focus is None else enlarged(limits.focus, margin(rules, 0))
        return replace(limits, keep=keep, focus=focus)

    def _repaired(self, region: db.Region, rules: GridRules, options: Options, limits: Limits) -> db.Region:
        outcome = self.legalize(region, rules, options, limits)
        if not same_polygons(outcome.region, region):
            self.figures += outcome.engine
            known = outcome.symmetry if self.symmetry is None else self.symmetry
            self.symmetry = tuple(name for name in known if name in outcome.symmetry)
        return outcome.region

    def _repair_view(
        self, view: View, broken: dict[Rule, Found], options: Options, limits: Limits, turn: int
    ) -> None:
        rules = self._plain_rules(view, list(broken), turn)
        focus = markers_on(broken.values(), rules)
        focus = enlarged(focus[KeepOut(limits).wanted(focus)], 1 + turn * rules.distance // 2)
        if not len(focus):
            return
        keepout, stubborn = KeepOut(limits, with_pins=True), options.keep_topology or turn > 2
        wanted = view.pads(view.of(self.layer), keepout.free(area_of(focus).merged()), rules, stubborn)
        pads = [(keepout.free(pad), adds) for pad, adds in wanted]
        drawn = self.region
        for pad, adds in pads:
            drawn = drawn + pad if adds else drawn - pad
        padded = sum((pad for pad, _ in pads), db.Region())
        self.region = snapped(clean_outline(drawn), rules.grid, but=self.region)
        focus = np.vstack([focus, enlarged(rows_of(pad.bbox() for pad in padded.each()), 1)])
        keep = view.fixed(self.frame)
        border = padded.edges().extended(0, 0, 1, 1, False) & keep.edges().extended(0, 0, 1, 1, False)
        self.borders += border
        if turn >= _ON_DRAWN and self.rules.checks and view.free is not None:
            # The derived layer hides the neighbours that the cure must suit, and the drawn one does not.
            # There the rule is stricter than it need be, which is no reason to cut a feature, or to
            # change more of the fixed ground than a strip along its edge, which grows with the turns.
            rules = self._plain_rules(view, list(broken), turn, on_drawn=True)
            view, keep = View(SELF), border + keep.sized(-(turn - 1) * rules.distance // 2)
            options = replace(options, keep_topology=options.keep_topology or turn < 2 * _ON_DRAWN)
        before = view.of(self.layer)
        after = self._repaired(before, rules, options, replace(limits, keep=limits.keep + keep, focus=focus))
        self.region = view.carried(self.region, before, after, self.rules.grid)

    def _plain_rules(self, view: View, broken: list[Rule], turn: int, on_drawn: bool = False) -> GridRules:
        """The rules that cure the broken ones, and for the other kinds those that the view has anyway."""
        standing = [
            plain
            for rule in self.local
            if (plain := rule.plain()) and replace(plain, on=view.expression) == rule
        ]
        own = [
            rule for rule in self.rules.checks if view.free is None or on_drawn or isinstance(rule, EdgeRule)
        ]
        standing += _mirrored(own, view.opposed)
        cures = [rule.cure(turn, self.rules.grid) for rule in broken]
        known = [*cures, *(standing if turn else ())]
        chosen = [_strictest([rule for rule in known if type(rule) is type(cure)]) for cure in cures]
        grid = [Grid(self.rules.grid)] if self.rules.grid > 1 else []
        return replace(
            GridRules.of(_mirrored([*chosen, *standing, *grid], on_drawn and view.opposed), self.rules.nm),
            further=(),
        )


def _mirrored(rules: list[Rule], opposed: bool) -> list[Rule]:
    """The plain rules as they read on the opposite of a layer."""
    opposites = {Width: Space, Space: Width, Area: HoleArea, HoleArea: Area} if opposed else {}
    return [opposites[type(r)](**r.settings()) if type(r) in opposites else r for r in rules]


def _tier(rule: Rule, broken: Iterable[Rule]) -> int:
    """How many weaker rules of its kind are broken. Those go first, so that their places get no more."""
    alike = (each for each in broken if each.on == rule.on and type(each.plain()) is type(rule.plain()))
    return len({each.value for each in alike if each.value < rule.value})


def _strictest(alike: list[Rule]) -> Rule:
    """The plain rule that implies all these, which are of one kind."""
    rule = max(alike, key=lambda each: each.value)
    if isinstance(rule, EdgeRule):
        return replace(rule, angle=max(each.angle for each in alike if isinstance(each, EdgeRule)))
    return rule
