"""What it costs to take the rules from a deck, against the same numbers in a rule file.

    python benchmarks/decks.py [DECK [LAYOUT]] [--against NAME|FILE]

Without --against, the rule file is the one that `opticlear rules DECK -o` writes.
"""

import argparse
import json
import os
import shutil
import tempfile
from pathlib import Path

from _harness import EXAMPLES, OPTICLEAR, Run, best_time, machine, note, run_process, table
from opticlear_backend.drc.deck.application import SECONDS, Deck, execute


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("deck", nargs="?", default=str(EXAMPLES / "foundry.lydrc"))
    parser.add_argument("layout", nargs="?", default=str(EXAMPLES / "bend.gds"))
    parser.add_argument("--against", help="a rule set with the deck's numbers")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["XDG_CACHE_HOME"] = str(cache := folder / "cache")
        against = arguments.against or folder / "rules.ini"
        run_process(*OPTICLEAR, "rules", arguments.deck, "-o", folder / "rules.ini")

        def legalized(rules: object, cached: bool = True) -> tuple[Run, float]:
            note(f"Legalizing with {rules}")
            runs, report = [], folder / "report.json"
            for _ in range(3):
                if not cached:
                    shutil.rmtree(cache / "opticlear" / "decks")
                words = arguments.layout, "-o", folder / "out.gds", "--rules", rules, "--report", report
                runs.append(run_process(*OPTICLEAR, "legalize", *words, "--replace", allowed=(0, 1)))
            layers = json.loads(report.read_text())["layers"]
            return sorted(runs, key=lambda run: run.seconds)[1], sum(each["changed_nm2"] for each in layers)

        results = {
            "the same numbers, as a rule set": legalized(against),
            "the deck, the first time": legalized(arguments.deck, cached=False),
            "the deck, once it has been read": legalized(arguments.deck),
        }
        alone = best_time(lambda: execute(Deck(arguments.deck), Path(arguments.layout), folder, SECONDS), 3)
    plain, area = next(iter(results.values()))
    rows = [
        (
            label,
            f"{changed:,.0f}",
            f"{changed / area:.3f}" if area else "",
            f"{run.seconds:.1f}",
            f"{(run.seconds - plain.seconds) / alone:.1f}",
        )
        for label, (run, changed) in results.items()
    ]
    print(table(("rules from", "changed nm²", "ratio", "seconds", "extra time, in runs of the deck"), rows))
    print(f"\nOne run of the deck takes {alone:.1f} s. {machine()}")


if __name__ == "__main__":
    main()
