"""What is read from a deck by running it."""

import json
from pathlib import Path

import klayout.db as db
import pytest
from commands import CLOSE, LEGAL, draw, opticlear, snapshot
from opticlear_backend.drc.deck import trace
from opticlear_backend.drc.deck.application import find_klayout
from opticlear_backend.rule_files import Use, load_rules
from opticlear_backend.rule_files.ini import rule_set_of, text_of
from opticlear_backend.rules import Rules

pytestmark = [
    pytest.mark.usefixtures("in_tmp_path", "quick_decks"),
    pytest.mark.skipif(not find_klayout(), reason="needs the KLayout application"),
]

# Ruby, and the rules of layer 1/0 that it comes to. A star marks one that counts only at the deck's markers.
CHECKS = {
    "si.width(0.07 - 1.nm, angle_limit(80))": "width 69 nm below 80°",
    "space(si, 90)": "space 90 nm",
    "input('1/0').merge.iso(0.1, projection)": "isolation 100 nm by the projection metric",
    "polygons(1).notch(0.1, projection_limits(2.0, nil))": "notch 100 nm along 2000 nm or more",
    "si.space(0.1, projection_limits(0.0, 2.0))": "space 100 nm*",
    "si.space(0.1, not_opposite)": "space 100 nm*",
    "si.edges.width(0.06)": "width 60 nm",
    "si.drc(width(angle_limit(10)) <= 0.08)": "width 81 nm below 10°",
    "si.drc(sep(metal) < 0.3)": "separation 300 nm with 5/0",
    "si.drc(width > 3.0)": "",
    "si.drc(area < 0.01)": "area 10000 nm²",
    "si.holes.with_area(0..0.02)": "hole area 20000 nm²",
    "si.without_area(0.03, nil)": "area 30000 nm²",
    "si.with_area(5.0, nil)": "",
    "si.ongrid(5.nm)": "ongrid 5 nm",
    "si.width(0.2).polygons.with_area(4.0, nil)": "width 200 nm for markers of 4000000 nm² or more",
    "si.width(0.21).polygons.not_interacting(exempt)": "width 210 nm waived at 91/0",
    "si.width(0.22).polygons & metal": "width 220 nm only at 5/0",
    "si.width(0.23).select { |pair| pair.first.length > 1 }": "width 230 nm*",
    "si.width(0.05) + si.space(0.04)": "width 50 nm, space 40 nm",
    "si.smoothed(0.01).space(0.11)": "space 110 nm",
    "si.interacting(metal).space(0.13)": "space 130 nm*",
    "si.dup.size(0.01).space(0.1)": "space 120 nm*",
    "si.not(exempt).space(0.12)": "space 120 nm on self - 91/0",
    "(si & metal.sized(0.5)).width(0.3)": "width 300 nm on self & sized(5/0, 500)",
    "(extent - si).width(0.13)": "space 130 nm",
    "metal.sep(si, 0.2)": "separation 200 nm with 5/0",
    "metal.enc(si, 0.2)": "enclosed 200 nm with 5/0",
    "si.enclosing(metal, 0.2)": "enclosing 200 nm with 5/0",
    "si.sized(0.4) & metal": "separation 400 nm with 5/0, outside with 5/0",
    "si.dup.select_not_inside(metal)": "inside with 5/0",
    "si.outside(metal)": "meets with 5/0",
    "metal - si": "covers with 5/0",
    "(si - exempt).odd_polygons": "",
    "si.merged(2)": "",
    "si.with_angle(0, 45)": "",
}


def described(check):
    readings = [each for each in check.readings if each.layer == "1/0"]
    return ", ".join(each.rule.describe() + "*" * each.filtered for each in readings)


def test_each_way_to_write_a_check_and_its_rule_file():
    lines = [f"({check}).output({json.dumps(check)})" for check in CHECKS]
    Path("all.drc").write_text("\n".join(["si, metal, exempt = input(1, 0), input(5), input(91, 0)", *lines]))
    rule_set = load_rules("all.drc")
    assert {check.name: described(check) for check in rule_set.deck.checks} == CHECKS
    assert [check.place for check in rule_set.deck.checks[:2]] == ["all.drc:2", "all.drc:3"]
    again = rule_set_of("again", text_of(rule_set))
    assert [(each.rules, each.use) for each in again.layers] == [(e.rules, e.use) for e in rule_set.layers]


def test_conventions_included_files_variables_and_the_cache(monkeypatch):
    Path("numbers.rb").write_text("WIDTH = 0.07")
    Path("table.txt").write_text("0.09")
    Path("deck.drc").write_text(
        """# %include numbers.rb
        source($input, $input.top_cell)
        raise "no layout" unless File.exist?($in_gds) && $top_cell == $input.top_cell.name && $topcell
        raise "no report" unless $report && $report_file
        raise "altered" unless $text == 'a "b" \\#{c}'.delete("\\\\")
        r = report("mine", $report_file)
        tiles(50.um); threads(2)
        si, metal = input(1, 0), input(11, 0)
        unless si.is_empty?
          thin = si.width(WIDTH, angle_limit(80))
          thin.output(r, "W") if thin.count > 0
          si.space(File.read("table.txt").to_f).output("S")
        end
        metal.width(3.0).output("M")
        si.outside(input(99, 0)).output("Boundary")
        target("debug.gds"); si.output(100, 0)
        """
    )
    words = "rules", "deck.drc", "--deck-var", 'text=a "b" #{c}'
    ran = opticlear(*words, "--json", "-o", "rules.ini")
    (listed,) = json.loads(ran.out)["rule_sets"]
    assert [(each["name"], each["treatment"]) for each in listed["checks"]] == [
        ("W", "repaired"),
        ("S", "repaired"),
        ("M", "verified"),
        ("Boundary", "held"),
    ]
    silicon, metal = load_rules("rules.ini").layers
    assert silicon.rules == Rules(70, 90, 80, space_angle=90).with_rule("meets", other="99/0")
    assert (metal.use, listed["pin_layer"], Path("debug.gds").exists()) == (Use.NAMED, "1/10", False)

    runs = []
    monkeypatch.setattr(trace, "execute", lambda *args, **order: runs.append(args) or 1 / 0)

    def runs_again(*more):
        runs.clear()
        opticlear(*words, *more)
        return bool(runs)

    assert "only verified  M" in opticlear(*words).out and not runs_again()
    assert runs_again("--deck-var", "other=1")
    for path in (*map(Path, ("numbers.rb", "table.txt", "deck.drc")), *trace._cache().iterdir()):
        content = path.read_bytes()
        path.write_bytes(content + b" ")
        assert runs_again(), path
        path.write_bytes(content)
    assert not runs_again()


def test_a_deck_is_read_for_the_layout_at_hand_and_without_a_cache(monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path(draw("in.gds", LEGAL, dbu=0.002)).absolute()))
    Path("deck.drc").write_text('input(1, 0).width(input(7, 0).is_empty? ? 40 : 400).output("W")')
    ran = opticlear("check", "in.gds", "--rules", "deck.drc", "--report", "report.json")
    assert (ran.status, json.loads(Path("report.json").read_text())["layers"][0]["rules"]["width"]) == (0, 80)


@pytest.mark.parametrize(
    ("flag", "text", "says"),
    [
        ("--deck", "# %include part.rb\n\nbroken", ("at part.rb:2", "no_such_rule")),
        ("--rules", 'input(1, 0).width(0.07).output("W")\nloop { }', ("at deck.drc:2 after 1 s",)),
    ],
)
def test_a_deck_that_fails_or_hangs_writes_nothing(flag, text, says):
    draw("in.gds", LEGAL)
    Path("part.rb").write_text("def broken\n  no_such_rule\nend")
    Path("deck.drc").write_text(text)
    before, seconds = snapshot(), 1 if "loop" in text else 600
    ran = opticlear("legalize", "in.gds", "-o", "out.gds", flag, "deck.drc", "--deck-timeout", seconds)
    assert ran.status == 2 and all(part in ran.err for part in says) and snapshot() == before


def test_the_layer_that_draws_the_offending_edges_is_the_one_that_changes():
    text = "version = 2\n" + "".join(
        f"[{name}]\nlayer = {name}\nuse = offending\n[{name}: w]\nrule = width\nvalue = 70\non = {on}\n"
        for name, on in (("10/0", "self - 11/0"), ("11/0", "10/0 - self"))
    )
    Path("rules.ini").write_text(text)
    for layers, changed in (
        ({"10/0": [db.Box(-500, -500, 2000, 2000)], "11/0": CLOSE}, "11/0"),
        (
            {
                "10/0": [db.Box(0, 0, 900, 50)],
                "11/0": [db.Box(2000 * n, 900, 2000 * n + 900, 1800) for n in range(3)],
            },
            "10/0",
        ),
    ):
        ran = opticlear("check", draw("in.gds", layers), "--rules", "rules.ini", "--report", "report.json")
        assert ran.status == 1
        assert [each["layer"] for each in json.loads(Path("report.json").read_text())["layers"]] == [changed]
