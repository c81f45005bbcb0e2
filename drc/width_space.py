"""The width, space and area deck. It needs only KLayout: the application or the Python module.

    klayout -b -r drc/width_space.py -rd input=IN [-rd rules=ebeam] [-rd cell=NAME] [-rd report=OUT.lyrdb]
    python drc/width_space.py IN [--rules ebeam] [--cell NAME] [--layer 1/100] [--report OUT.lyrdb]

`rules` is a rule file, or the name of one in tech/siepic_rules. `layer` checks that layer alone, with the
rules for its layer number. Run in the main window without `input`, the deck checks the current cell.
The exit status is 0 for a clean layout, 1 for violations and 2 for bad input.
"""

from __future__ import annotations

import argparse
import codecs
import configparser
import math
import re
import sys
from pathlib import Path

import pya

RULE_FOLDER = Path(__file__).resolve().parents[1] / "tech" / "siepic_rules"
SETTINGS = ("input", "rules", "cell", "layer", "report")
OPTIONAL = {"angle": "80", "tolerance": "0", "min_area": "0", "min_hole_area": "0", "grid": "0", "pins": ""}


def read_rules(name: str) -> list[configparser.SectionProxy]:
    """One section for each layer."""
    built_in = {path.stem: path for path in RULE_FOLDER.glob("*.ini")}
    if name not in built_in and not Path(name).is_file():
        raise ValueError(f"There is no rule set {name}. Give {', '.join(sorted(built_in))} or a rule file.")
    content = built_in.get(name, Path(name)).read_bytes()
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = content.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines()
    parser = configparser.ConfigParser(OPTIONAL, inline_comment_prefixes=("#", ";"), interpolation=None)
    parser.read_file(["[DEFAULT]", *(re.sub("[\"']", "", line.strip()) for line in lines)], name)
    if parser["DEFAULT"].get("version") != "1" or not parser.sections():
        raise ValueError(f"{name} needs the line 'version = 1' at its top, and a heading for each layer.")
    sections = [parser[heading] for heading in parser.sections()]
    for section in sections:
        for key in sorted(set(section) ^ {"version", "layer", "width", "space", *OPTIONAL}):
            raise ValueError(f"The key '{key}' is {'unknown' if key in section else 'missing'} in {name}.")
    return sections


def number(rules: configparser.SectionProxy, key: str) -> float:
    try:
        return float(re.sub(r"\s*(nm(\^?2|²)?|deg(rees)?|°)$", "", rules[key]))
    except ValueError:
        raise ValueError(f"The key '{key}' is {rules[key]!r}. Give a number.") from None


def markers(drawn: pya.Region, rules: configparser.SectionProxy, dbu: float) -> dict:
    """The reports by rule, as edge pairs or polygons."""
    nm = dbu * 1000
    width, space = (
        math.ceil((number(rules, key) - number(rules, "tolerance")) / nm - 1e-6) for key in ("width", "space")
    )
    area, hole_area = (math.ceil(number(rules, key) / nm**2 - 1e-6) for key in ("min_area", "min_hole_area"))
    angle = number(rules, "angle")
    if min(width, space) < 2 or not 0 < angle <= 90:
        raise ValueError("Give 'width' and 'space' in nm, such as 70, and an 'angle' above 0 and up to 90.")
    merged = drawn.merged()
    found = {
        "width": merged.width_check(width, False, pya.Region.Euclidian, angle),
        "space": merged.space_check(space, False, pya.Region.Euclidian, angle),
    }
    if found["space"].is_empty():  # KLayout's space check depends on how the shapes are cut
        found["space"] = drawn.space_check(space, False, pya.Region.Euclidian, angle)
    if area:
        found["area"] = merged.with_area(0, area, False)
    if hole_area:
        holes = merged.holes()
        holes.merged_semantics = False
        found["hole area"] = holes.with_area(0, hole_area, False)
    return found


def check(cell: pya.Cell, settings: dict, report: pya.ReportDatabase) -> None:
    """Print the counts, and add the markers to `report`."""
    layout = cell.layout()
    rule_set = read_rules(settings["rules"] or "siepic")
    layers = [(pya.LayerInfo.from_string(rules["layer"]), rules) for rules in rule_set]
    if settings["layer"]:
        chosen = pya.LayerInfo.from_string(settings["layer"])
        fitting = [rules for info, rules in layers if info.is_equivalent(chosen)]
        fitting += [rules for info, rules in layers if info.layer == chosen.layer or len(layers) == 1]
        if not fitting:
            raise ValueError(f"The rule set has no rules for layer {chosen}.")
        layers = [(chosen, fitting[0])]
    report.top_cell_name = cell.name
    place = report.create_cell(cell.name).rdb_id()
    checked = False
    for info, rules in layers:
        index = layout.find_layer(info)
        drawn = pya.Region() if index is None else pya.Region(cell.begin_shapes_rec(index))
        if drawn.is_empty():
            continue
        checked = True
        for rule, found in markers(drawn, rules, layout.dbu).items():
            category = report.create_category(f"{rules.name} {rule}")
            report.create_items(place, category.rdb_id(), pya.CplxTrans(layout.dbu), found)
            print(f"{category.name()}: {found.count()}")
    if not checked:
        wanted = " or ".join(str(info) for info, _ in layers)
        present = ", ".join(map(str, layout.layer_infos()))
        raise ValueError(f"The cell {cell.name} has no shapes on {wanted}. The layers are: {present}.")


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
