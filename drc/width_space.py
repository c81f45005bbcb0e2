"""The deck for rule files. It needs only KLayout: the application or the Python module.

    klayout -b -r drc/width_space.py -rd input=IN [-rd rules=ebeam] [-rd cell=NAME] [-rd report=OUT.lyrdb]
    python drc/width_space.py IN [--rules ebeam] [--cell NAME] [--layer 1/100] [--report OUT.lyrdb]

`rules` is a rule file, or the name of one in tech/siepic_rules. `layer` checks that layer alone, with the
rules for its layer number. Run in the main window without `input`, the deck checks the current cell.
The exit status is 0 for a clean layout, 1 for violations and 2 for bad input. It cannot check a
minimum radius, and gives 2 in place of 0 if there is one.
"""

from __future__ import annotations

import argparse
import ast
import codecs
import configparser
import math
import operator
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import pya

RULE_FOLDER = Path(__file__).resolve().parents[1] / "tech" / "siepic_rules"
SETTINGS = ("input", "rules", "cell", "layer", "report")
NUMBERS = [
    "width",
    "space",
    "angle",
    "space_angle",
    "tolerance",
    "min_area",
    "min_hole_area",
    "min_radius",
    "grid",
]
LAYER_KEYS = {"version", "pins", "layer", "use", "snap", *NUMBERS}
RULE_KEYS = {"rule", "value", "angle", "length", "marker_area", "metric", "on", "other", "near", "waived"}
BETWEEN = ("separation", "enclosed", "enclosing", "inside", "meets", "outside", "covers")
METRICS = {
    "euclidean": pya.Region.Euclidian,
    "square": pya.Region.Square,
    "projection": pya.Region.Projection,
}
OPERATORS = {
    ast.Sub: operator.sub,
    ast.BitAnd: operator.and_,
    ast.BitXor: operator.xor,
    ast.BitOr: operator.or_,
}


def read_rules(name: str) -> list[tuple[str, str, list[dict]]]:
    """For each layer its name, its number and its rules, each with the keys of a rule's own heading."""
    built_in = {path.stem: path for path in RULE_FOLDER.glob("*.ini")}
    if name not in built_in and not Path(name).is_file():
        raise ValueError(f"There is no rule set {name}. Give {', '.join(sorted(built_in))} or a rule file.")
    content = built_in.get(name, Path(name)).read_bytes()
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = content.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines()
    parser = configparser.ConfigParser(inline_comment_prefixes=("#", ";"), interpolation=None)
    parser.read_file(["[\0]", *(re.sub("[\"']", "", line.strip()) for line in lines)], name)
    top, *sections = ((heading.strip(), dict(parser[heading])) for heading in parser.sections())
    if top[1].get("version") not in ("1", "2") or not sections:
        raise ValueError(f"{name} needs the line 'version = 2' at its top, and a heading for each layer.")
    layers = {heading: {**top[1], **keys} for heading, keys in sections if "rule" not in keys}
    needed = {"layer", "width", "space"} if top[1]["version"] == "1" else {"layer"}
    for keys in layers.values():
        for key in sorted(keys.keys() - LAYER_KEYS) + sorted(needed - keys.keys()):
            raise ValueError(f"The key '{key}' is {'unknown' if key in keys else 'missing'} in {name}.")
    rules = {heading: list(plain_rules(keys)) for heading, keys in layers.items()}
    for heading, keys in sections:
        if "rule" in keys:
            owner = heading.partition(":")[0].strip()
            if owner not in rules or keys.keys() - RULE_KEYS:
                raise ValueError(f"The rule [{heading}] in {name} has no layer, or a key that is unknown.")
            rules[owner].append({**keys, "rule": keys["rule"].lower().replace("_", " ")})
    return [(heading, keys["layer"], rules[heading]) for heading, keys in layers.items()]


def plain_rules(keys: dict) -> Iterator[dict]:
    angle = number(keys, "angle", 80)
    for kind, limit in (("width", angle), ("space", number(keys, "space_angle") or angle)):
        if kind in keys:
            yield {"rule": kind, "value": number(keys, kind) - number(keys, "tolerance"), "angle": limit}
    kinds = {"min_area": "area", "min_hole_area": "hole area", "min_radius": "radius"}
    if keys.get("snap", "no").lower() not in ("no", "false", "off", "0"):
        kinds["grid"] = "ongrid"
    yield from ({"rule": kind, "value": keys[key]} for key, kind in kinds.items() if number(keys, key))


def number(keys: dict, key: str, default: float = 0) -> float:
    try:
        return float(re.sub(r"\s*(nm(\^?2|²)?|deg(rees)?|°)$", "", str(keys.get(key, default))))
    except ValueError:
        raise ValueError(f"The key '{key}' is {keys[key]!r}. Give a number.") from None


def drawn_on(cell: pya.Cell, info: pya.LayerInfo) -> pya.Region:
    index = cell.layout().find_layer(info)
    return pya.Region() if index is None else pya.Region(cell.begin_shapes_rec(index))


def derived(text: str, cell: pya.Cell, own: pya.Region) -> pya.Region:
    """A layer such as `(10/0 - self) & sized(7/0, 200)`."""

    def value(node: ast.expr) -> pya.Region:
        if isinstance(node, ast.Name) and node.id == "self":
            return own
        if isinstance(node, ast.Call) and node.func.id == "sized":
            return value(node.args[0]).sized(round(ast.literal_eval(node.args[1]) / cell.layout().dbu / 1000))
        if isinstance(node.op, ast.Div):
            return drawn_on(cell, pya.LayerInfo(ast.literal_eval(node.left), ast.literal_eval(node.right)))
        return OPERATORS[type(node.op)](value(node.left), value(node.right))

    try:
        return value(ast.parse(text, mode="eval").body)
    except (SyntaxError, AttributeError, LookupError, TypeError):
        raise ValueError(f"{text!r} is not a layer. Give one such as 5/0, or self & 5/0.") from None


def markers(own: pya.Region, rule: dict, cell: pya.Cell) -> pya.EdgePairs | pya.Region | None:
    """One rule's reports, or None if this deck cannot check its kind."""
    kind, nm = rule["rule"], cell.layout().dbu * 1000

    def scaled(key: str, power: int = 1) -> int:
        return math.ceil(number(rule, key) / nm**power - 1e-6)

    drawn = derived(rule.get("on", "self"), cell, own)
    merged, other = drawn.merged(), derived(rule["other"], cell, own) if "other" in rule else None
    angle, metric = number(rule, "angle", 90), METRICS.get(rule.get("metric", "euclidean"))
    arguments = scaled("value"), False, metric, angle, scaled("length") or None
    pairs = {
        "width": lambda: merged.width_check(*arguments),
        # KLayout's space check depends on how the shapes are cut.
        "space": lambda: max(
            (each.space_check(*arguments) for each in (merged, drawn)), key=lambda found: not found.is_empty()
        ),
        "notch": lambda: merged.notch_check(*arguments),
        "isolation": lambda: merged.isolated_check(*arguments),
        "separation": lambda: merged.separation_check(other, *arguments),
        "enclosed": lambda: other.enclosing_check(merged, *arguments),
        "enclosing": lambda: merged.enclosing_check(other, *arguments),
    }
    others = {
        "area": lambda: merged.with_area(0, scaled("value", 2), False),
        "hole area": lambda: holes_of(merged).with_area(0, scaled("value", 2), False),
        "grid": pya.Region,  # it binds only the vertices that a repair makes
        "ongrid": lambda: merged.grid_check(scaled("value"), scaled("value")),
        "inside": lambda: merged - other,
        "meets": lambda: merged.outside(other),
        "outside": lambda: merged & other,
        "covers": lambda: other - merged,
    }
    if kind in BETWEEN and other is None:
        raise ValueError(f"The rule '{kind}' needs another layer. Give one, such as other = 5/0.")
    if kind in pairs:
        if scaled("value") < 2 or not 0 < angle <= 90 or metric is None:
            raise ValueError(f"Give '{kind}' in nm, such as 70, an 'angle' up to 90 and a known 'metric'.")
        found = pairs[kind]()
        found = found.with_area(0, scaled("marker_area", 2), True) if scaled("marker_area", 2) else found
    elif kind in others:
        found = others[kind]()
    else:
        return None
    for key, select in (("near", "interacting"), ("waived", "not_interacting")):
        if rule.get(key):
            if not hasattr(found, select):  # on edge pairs, in older versions
                found = found.polygons(1)
                found.merged_semantics = False
            found = getattr(found, select)(derived(rule[key], cell, own))
    return found


def holes_of(merged: pya.Region) -> pya.Region:
    holes = merged.holes()
    holes.merged_semantics = False
    return holes


def check(cell: pya.Cell, settings: dict, report: pya.ReportDatabase) -> None:
    """Print the counts, and add the markers to `report`."""
    layout = cell.layout()
    rule_set = read_rules(settings["rules"] or "siepic")
    layers = [(pya.LayerInfo.from_string(layer), (name, rules)) for name, layer, rules in rule_set]
    if settings["layer"]:
        chosen = pya.LayerInfo.from_string(settings["layer"])
        fitting = [rules for info, rules in layers if info.is_equivalent(chosen)]
        fitting += [rules for info, rules in layers if info.layer == chosen.layer or len(layers) == 1]
        if not fitting:
            raise ValueError(f"The rule set has no rules for layer {chosen}.")
        layers = [(chosen, fitting[0])]
    report.top_cell_name = cell.name
    place = report.create_cell(cell.name).rdb_id()
    checked, skipped = False, []
    for info, (name, rules) in layers:
        drawn = drawn_on(cell, info)
        if drawn.is_empty():
            continue
        checked = True
        for position, rule in enumerate(rules):
            earlier = sum(each["rule"] == rule["rule"] for each in rules[:position])
            title = f"{name} {rule['rule']}" + (f" {earlier + 1}" if earlier else "")
            found = markers(drawn, rule, cell)
            if found is None:
                skipped.append(title)
                print(f"{title}: not checked")
                continue
            category = report.create_category(title)
            report.create_items(place, category.rdb_id(), pya.CplxTrans(layout.dbu), found)
            print(f"{category.name()}: {found.count()}")
    if not checked:
        wanted = " or ".join(str(info) for info, _ in layers)
        present = ", ".join(map(str, layout.layer_infos()))
        raise ValueError(f"The cell {cell.name} has no shapes on {wanted}. The layers are: {present}.")
    if skipped and not report.num_items():
        raise ValueError(f"This deck cannot check: {', '.join(skipped)}. Use 'opticlear check'.")


def check_file(settings: dict) -> int:
    """Check a layout file, and give the exit status."""
    layout, report = pya.Layout(), pya.ReportDatabase("Width and space")
    try:
        if not settings["input"]:
            raise ValueError("Give the layout with -rd input=FILE.")
        layout.read(str(Path(settings["input"]).resolve()))
        cells = [layout.cell(settings["cell"])] if settings["cell"] else layout.top_cells()
        if len(cells) != 1 or cells[0] is None:
            raise ValueError(f"Choose a cell, such as: {', '.join(top.name for top in layout.top_cells())}.")
        check(cells[0], settings, report)
        if settings["report"]:
            report.save(settings["report"])
    except (ValueError, OverflowError, RuntimeError, OSError, configparser.Error) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    return 1 if report.num_items() else 0


def main() -> None:
    if not hasattr(pya, "Application"):
        parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
        for name in SETTINGS:
            parser.add_argument(name if name == "input" else f"--{name}")
        sys.exit(check_file(vars(parser.parse_args())))
    settings = {name: globals().get(name) for name in SETTINGS}
    view = pya.LayoutView.current()
    if settings["input"] or view is None:
        sys.exit(check_file(settings))
    report = pya.ReportDatabase("Width and space")
    check(view.active_cellview().cell, settings, report)
    view.show_rdb(view.add_rdb(report), view.active_cellview().index())


main()
