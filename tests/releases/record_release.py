"""Record what a release promises, as VERSION.json beside this file. test_releases.py holds later code to it.

    python tests/releases/record_release.py [CHECKOUT]

First set the version, and add the release's new keys and options to `RULE_FILE` and `RUNS`. Recording needs
the `dev` extra and the KLayout application. A record is never edited or replaced, and nor are the inputs
that its runs read.
"""

import inspect
import json
import os
import sys
import tempfile
from pathlib import Path
from unittest import mock

HERE = Path(__file__).resolve().parent

RULE_FILE = """version = 2
pins = 1/10
angle = 75 deg
[Si]
layer = 1/0
width = 80 nm  # a comment
space = 100
tolerance = 1
min_area = 9000 nm²
min_hole_area = 8000
grid = 2
space_angle = 60
[Si: long slots]
rule = space
value = 130
angle = 1
length = 2000
metric = projection
[Si: away from metal]
rule = separation
value = 200
other = 5/0 | 6/0
[SiN]
layer = 4/0
width = 120
space = 130
grid = 5
snap = yes
min_radius = 40
use = named
"""
DECK = 'report("A deck")\ninput(1, 0).space(0.07, angle_limit(80)).output("space", "Too close")\n'
CHOICES = {
    "format": "opticlear-choices",
    "version": 1,
    "layer": "1/0",
    "steps": [{"action": "repair"}, {"action": "keep-original", "box_um": [0.5, -0.3, 0.7, 0.3]}],
}
RUNS = [
    "check in.gds",
    "check in.gds --rules rules.ini --layer 1/0 --region 0,0,1,1 --skip-cell TOP",
    "check in.gds --space 50",
    "check in.gds --deck deck.drc",
    "check in.npy --pitch 10 --threshold 0.4 --invert --axes yx --outside continue",
    "check in.gds --rules deck.drc --deck-var feol=true",
    "check in.gds --period 1300,900 --min-radius 30 --space-angle 70",
    "check missing.gds",
    "legalize in.gds -o out.gds",
    "legalize in.gds -o out.gds --keep-topology --grid 5 --snap",
    "legalize in.gds -o out.gds --space 150",
    "legalize in.gds -o out.gds --choices choices.json",
    "legalize in.gds -o out.oas --replace --keep-layer 50/0 --pin-layer none --symmetry none",
    "legalize in.gds -o out.gds --keep-optics --optics-pitch 60 --solves 2",
]
_SETTLED = ("format", "version", "command", "clean", "settings")  # a report's keys whose values are promised


def flags():
    """For each command, its options, with their numbers of values and their choices."""
    from opticlear_backend.cli.parser import build_parser

    commands = next(action for action in build_parser()._actions if action.dest == "command").choices
    return {
        name: {
            flag: {"switch": action.nargs == 0, "choices": dict.fromkeys(action.choices or (), True)}
            for flag, action in command._option_string_actions.items()
        }
        for name, command in commands.items()
        if name in ("legalize", "check", "rules", "doctor")
    }


def signatures(module):
    """For each public callable, its parameters' defaults and places, and how many of them are required."""
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            found[name] = {"is": {base.__name__: True for base in value.__mro__}}
            continue
        parameters = inspect.signature(value).parameters.values()
        found[name] = {
            each.name: {"default": None if each.default is each.empty else repr(each.default)}
            | ({} if each.kind is each.KEYWORD_ONLY else {"place": place})
            for place, each in enumerate(parameters)
        } | {"(required)": sum(each.default is each.empty for each in parameters)}
    return found


def attributes():
    """The public attributes of a `Result` and of what it holds, with their types."""
    import numpy as np
    from commands import CLOSE, region
    from opticlear_backend import Rules, Sensitivity, legalize

    source, rules = region(CLOSE), Rules(70, 70)
    held = legalize(source, rules, 0.001, keep=source.sized(50), jobs=1)
    steered = legalize(source, rules, 0.001, objective=Sensitivity(np.ones((9, 3)), pitch=100), jobs=1)
    things = {
        "result": held,
        "counts": held.before,
        "violation": held.violations[0],
        "optics": steered.optics,
    }
    return {
        name: {key: _type(getattr(thing, key)) for key in dir(thing) if not key.startswith("_")}
        for name, thing in things.items()
    }


def run(words, rule_file):
    """A command's status, and the form of its events, its report and its markers. It writes files here."""
    import klayout.db as db
    import numpy as np
    from commands import draw, markers, opticlear, report

    guide = [db.Box(0, -250, 575, 250), db.Box(625, -250, 1200, 250)]
    pins = [db.Path([db.Point(x - 10, 0), db.Point(x + 10, 0)], 500) for x in (0, 1200)]
    draw("in.gds", {"1/0": guide, "1/10": pins, "50/0": guide})
    np.save("in.npy", np.eye(8))
    Path("rules.ini").write_text(rule_file, "utf-8")
    Path("deck.drc").write_text(DECK)
    Path("choices.json").write_text(json.dumps(CHOICES))
    outputs = ["--report", "report.json", "--markers", "markers.lyrdb", "--progress", "json", "-j", "1"]
    ran = opticlear(*words.split(), *outputs)
    events = [json.loads(line) for line in ran.out.splitlines()]
    found = {
        "status": ran.status,
        "protocol": events[0]["protocol"],
        "events": {event["event"]: _form(event) for event in reversed(events)},
    }
    if ran.status < 2:
        record = report()
        found["report"] = _form(record) | {key: record[key] for key in _SETTLED}
        found["rules"] = {layer["layer"]: layer["rules"] for layer in record["layers"]}
        found["markers"] = {"/".join(path): True for path in markers()}
    return found


def listing(rule_file):
    """What `opticlear rules --json` reads from a rule file, and from the built-in ones."""
    from commands import opticlear

    Path("rules.ini").write_text(rule_file, "utf-8")
    return [json.loads(opticlear("rules", *name, "--json").out) for name in (["rules.ini"], [])]


def stored_settings():
    """The file that the dialog stores, with no field at its default."""
    from opticlear_klayout import store
    from opticlear_klayout.request import Request

    texts = {"scope": "selection", "engine": "diff", "device": "cpu", "field": "ez", "rules": "ebeam"}
    other = {
        bool: lambda _: True,
        float: lambda name: 60.5 + len(name),
        str: lambda name: texts.get(name, name),
    }
    with mock.patch.object(store, "state_folder", Path.cwd):
        store.save(
            "settings", {name: other[type(value)](name) for name, value in Request()._asdict().items()}
        )
    return json.loads(Path("settings.json").read_text("utf-8"))


def _type(value):
    if isinstance(value, int | float) and not isinstance(value, bool):
        return "number"
    name = type(value).__name__.removesuffix("WithProperties")  # which depends on KLayout's version
    return "callable" if callable(value) else None if value is None else name


def _form(value):
    """JSON with types in place of values. A list stands for its first item."""
    if isinstance(value, dict):
        return {key: _form(item) for key, item in value.items()}
    return [_form(item) for item in value[:1]] if isinstance(value, list) else _type(value)


def main():
    checkout = Path(sys.argv[1]).resolve() if sys.argv[1:] else HERE.parents[1]
    sys.path[:0] = [str(checkout / "python"), str(HERE.parent)]
    import opticlear_backend
    from opticlear_backend import operators
    from opticlear_klayout import batch

    path = HERE / f"{opticlear_backend.__version__}.json"
    if path.exists():
        raise SystemExit(f"{path} is there already. Raise the version first.")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        record = {
            "flags": flags(),
            "macro_lists": sorted(batch.LISTS),
            "library": signatures(opticlear_backend),
            "operators": signatures(operators),
            "attributes": attributes(),
            "rule_file": RULE_FILE,
            "listing": listing(RULE_FILE),
            "runs": {words: run(words, RULE_FILE) for words in RUNS},
            "settings": stored_settings(),
        }
        os.chdir(HERE)
    parts = (f" {json.dumps(key)}: {_lines(value)}" for key, value in record.items())
    path.write_text("{\n" + ",\n".join(parts) + "\n}\n", "utf-8")


def _lines(value):
    """JSON with a line for each entry."""
    if not isinstance(value, dict):
        return json.dumps(value)
    return (
        "{\n" + ",\n".join(f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in value.items()) + "\n }"
    )


if __name__ == "__main__":
    main()
