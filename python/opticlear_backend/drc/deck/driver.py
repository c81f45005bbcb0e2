"""Run inside the KLayout application, in batch mode: run a deck on our layout, into our report file.

A foundry's deck counts on the main window for its input and its report, or names files of its own. So its
text, in memory, gets a first line in the DRC language that sets both and keeps the deck from setting them
again. `run.py` starts this script, and gives the variables `$input` and `$report`.
"""

import os
import re

import pya

_OPENING = (
    "source($input); report('deck', $report); "
    "def self.source(*) super() end; "
    "def self.report(*) end; "
    "def self.new_report(title, *) super(title, $report + (@reports = @reports.to_i + 1).to_s) end; "
)


def run(deck: str) -> None:
    macro = pya.Macro(deck)
    if not macro.dsl_interpreter.startswith("drc"):
        raise RuntimeError("This file is no DRC deck, or this KLayout was built without its DRC engine.")
    # On the deck's own first line, the opening leaves the line numbers in error messages right.
    needs_own_line = re.match(r"=begin|\s*#\s*%include", macro.text)
    macro.text = _OPENING + ("\n" if needs_own_line else "") + macro.text.lstrip("\ufeff")
    macro.run()
    with open(os.environ["OPTICLEAR_DECK_FINISHED"], "w"):
        pass


if __name__ == "__main__":
    run(os.environ["OPTICLEAR_DECK"])
