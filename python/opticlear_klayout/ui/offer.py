"""The rule sets on offer for a layout."""

import os
from typing import Dict, List, Optional, Tuple

import pya

from .. import rulesets, store
from ..backend import Backend
from ..problem import Problem
from ..process import Steps
from ..request import from_saved, is_deck
from ..rulesets import RuleSet


class Offer:
    """The rule sets that a dialog lists, the technology's decks first. A file is read when it is chosen.

    Attributes:
        saved: The remembered settings, with the rule set to show.
        complaint: Why a rule set that would have been shown is not.
    """

    def __init__(self, layout: pya.Layout, found: Backend) -> None:
        self.backend = found
        self.decks = rulesets.technology_decks(layout)
        self.rule_sets: Dict[str, RuleSet] = {}
        self.saved = from_saved(store.load("settings"))
        self.complaint = ""
        self._technology = layout.technology_name
        self._built_in: List[str] = []

    def prepare(self) -> Steps[None]:
        """Listing the rule sets also shows that the backend works, before the user fills in a form."""
        self.rule_sets = yield from rulesets.load(self.backend)
        self._built_in = list(self.rule_sets)
        saved = self.saved
        if self.decks and saved.technology != self._technology:
            saved = saved._replace(rules=self.decks[0], width=0.0, space=0.0)
        elif saved.technology not in ("", self._technology) and is_deck(saved.rules):
            saved = saved._replace(rules="")  # another foundry's
        try:
            if saved.rules:
                yield from self.load(saved.rules)
        except Problem as problem:
            self.complaint = str(problem)
        if saved.rules not in self.rule_sets:
            saved = saved._replace(rules=self._built_in[0], width=0.0, space=0.0)
        self.saved = saved._replace(technology=self._technology)

    def load(self, name: str, variables: Optional[str] = None) -> Steps[None]:
        if name not in self._built_in:
            variables = self.saved.deck_variables if variables is None else variables
            self.rule_sets.update((yield from rulesets.load(self.backend, name, variables)))

    def listing(self) -> List[Tuple[str, str]]:
        own = [(path, f"{os.path.basename(path)}, the technology's deck") for path in self.decks]
        return own + [(name, os.path.basename(name)) for name in self.rule_sets if name not in self.decks]
