"""Rule sets: a foundry's rules for one or more layers, built in, from a rule file or from a deck."""

import os
from collections.abc import Mapping
from pathlib import Path

from .. import bounds
from ..errors import InputError
from ..io.atomic import PathLike
from ..io.sources import read_text
from .ini import rule_set_of
from .rule_set import LayerRules, RuleSet, Use

__all__ = ["LayerRules", "RuleSet", "Use", "built_in", "is_deck", "load_rules"]


def _folder() -> Path:
    """The built-in rule files: inside an installed package, or in the checkout's technology folder."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "siepic_rules"
    return installed if installed.is_dir() else package.parents[1] / "tech" / "siepic_rules"


def built_in() -> list[str]:
    return sorted(path.stem for path in _folder().glob("*.ini"))


def is_deck(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".lydrc", ".drc", ".lym")


def load_rules(
    name_or_path: PathLike = "siepic",
    deck_variables: Mapping[str, str] | None = None,
    deck_timeout: float | None = None,
    layout: str | None = None,
    cell: str | None = None,
) -> RuleSet:
    """A built-in rule set by its name, a rule file, or a deck, which is run in the KLayout application.

    A deck that fails on a stand-in for the layout is read on `cell` in the file `layout`.
    """
    name, names = str(name_or_path), built_in()
    path: PathLike = name_or_path
    if name.lower() in names:
        name = name.lower()
        path = _folder() / f"{name}.ini"
    elif not os.path.exists(name):
        raise InputError(
            f"There is no rule set or file {name!r}. Give {', '.join(names)} or a rule file, or a deck."
        )
    elif is_deck(name):
        from ..drc.deck.application import Deck
        from ..drc.deck.checks import read_checks
        from ..drc.deck.trace import Sample
        from .decks import gathered

        deck = Deck(name, deck_variables or {}, deck_timeout)
        return gathered(read_checks(deck, Sample(path=layout, cell=cell)))
    text = read_text(path, bounds.MAX_RULE_FILE_BYTES, "Check that it is a rule file.")
    try:
        return rule_set_of(name, text)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
