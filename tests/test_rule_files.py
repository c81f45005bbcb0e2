"""Rule files as people write them, and what a rule set does in a run."""

from pathlib import Path

import klayout.db as db
import pytest
from commands import draw, opticlear, read, region, report, same
from hypothesis import given
from hypothesis import strategies as st
from layouts import raw_violations
from opticlear_backend.drc.kinds import KINDS
from opticlear_backend.errors import InputError
from opticlear_backend.rule_files import LayerRules, RuleSet, Use, built_in, load_rules
from opticlear_backend.rule_files.ini import text_of
from opticlear_backend.rules import Rules

FIVE_LINES = "version = 1\n[Si]\nlayer = 3/0\nwidth = 80\nspace = 90.5\n"


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("rules") / "rules.ini"

    def of(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_rules(path)

    return of


def table(rule_set):
    return [(entry.name, str(entry.layer), entry.rules) for entry in rule_set.layers]


def test_the_built_in_sets():
    assert built_in() == ["ebeam", "siepic"]
    assert table(load_rules()) == [("Si", "1/0", Rules(70, 70, 80))]
    assert table(load_rules("EBeam")) == [
        ("Si", "1/0", Rules(60, 70, 80, 2)),
        ("SiN", "4/0", Rules(120, 120, 80, 2)),
    ]
    assert {str(load_rules(name).pins) for name in built_in()} == {"1/10"}
    with pytest.raises(InputError, match="Give ebeam, siepic or a rule file"):
        load_rules("amf")


@pytest.mark.parametrize(
    "content",
    [
        FIVE_LINES,
        FIVE_LINES.encode("utf-8-sig"),
        FIVE_LINES.replace("\n", "\r\n").encode("utf-16"),
        FIVE_LINES.encode("utf-16-be"),
        ("# 0.08 µm\n" + FIVE_LINES).encode("cp1252"),
        FIVE_LINES.replace("\n", "\r").rstrip(),
        FIVE_LINES.replace("\n", "  # a note\n\n\t").replace(" = ", ": "),
        FIVE_LINES.replace("3/0", '"3/0"').replace("80", "80 nm").replace("width", "Width"),
        "version=1\nwidth=80\n[Si]\nlayer=3\nspace=9.05e1",
    ],
)
def test_forms_of_the_same_file(content, load):
    assert (table(load(content)), load(content).pins) == ([("Si", "3/0", Rules(80, 90.5))], None)


def test_every_key(load):
    text = "version = 1\npins = 3/10\ngrid = 5\nangle = 70\n" + FIVE_LINES[12:]
    text += "angle = 85°\ntolerance = 1\nmin_area = 9000 nm2\nmin_hole_area = 8000"
    assert (table(load(text)), str(load(text).pins)) == (
        [("Si", "3/0", Rules(80, 90.5, 85, 1, 9000, 8000, 5))],
        "3/10",
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1\n", "", "'version' is missing"),
        ("version = 1", "version = 3", "'version' is '3'.*update"),
        ("[Si]\n", "", r"no layer.*\[Si\]"),
        ("space = 90.5\n", "", r"'space' is missing in \[Si\]"),
        ("space", "spacing", "'spacing' is unknown.*Did you mean 'space'"),
        ("90.5", "90,5", "'space' is '90,5'.*point"),
        ("90.5", "0.09 um", "'space' is '0.09 um'.*in nm"),
        ("90.5", "-90", "'space' is -90"),
        ("90.5", "1e999", "'space' is inf"),
        ("90.5", "", "'space' is ''"),
        ("3/0", "Si", "'layer' is 'Si'"),
        ("width = 80", "width 80", "Line 4 is 'width 80'"),
        ("width = 80", "width = 80\nwidth = 60", "Line 5 sets 'width' again"),
        ("[Si]", "[Si] angle = 90", "Line 2"),
        ("90.5", "90\n[Si]", r"two headings \[Si\]"),
        ("90.5", "90\nangle = 120", "'angle' is 120"),
        ("90.5", "90\n[B]\nlayer = 3\nwidth = 5\nspace = 5", r"'layer' of \[B\] is 3/0, like that of \[Si\]"),
        ("[Si]", "pins = 3/0\n[Si]", "like 'pins'"),
    ],
)
def test_an_error_names_the_file_and_the_key(old, new, message, load):
    with pytest.raises(InputError, match=rf"rules\.ini: .*{message}"):
        load(FIVE_LINES.replace(old, new))


def test_a_layer_that_the_set_does_not_name():
    other = db.LayerInfo(7, 0)
    assert load_rules().for_layer(other).rules == Rules(70, 70)
    assert load_rules("ebeam").for_layer(db.LayerInfo(4, 0)).name == "SiN"
    assert load_rules("ebeam").for_layer(other, fallback=True).layer == other
    with pytest.raises(InputError, match=r"1/0 \(Si\), 4/0 \(SiN\)"):
        load_rules("ebeam").for_layer(other)


PIECES = [
    *FIVE_LINES.split(),
    "\n",
    "\n",
    " ",
    "[",
    "]",
    "#",
    ":",
    "%(a)s",
    "[DEFAULT]",
    "pins",
    "grid",
    "nan",
    "\f",
]


@given(
    st.binary(max_size=80) | st.lists(st.sampled_from(PIECES)).map(lambda words: "".join(words).encode()),
    st.integers(0, 60),
)
def test_any_bytes_give_rules_or_a_clear_error(load, junk, place):
    for content in (junk, FIVE_LINES.encode()[:place] + junk + FIVE_LINES.encode()[place:]):
        try:
            assert all(entry.rules.width > 0 for entry in load(content).layers)
        except InputError as error:
            assert "rules.ini" in str(error)


@pytest.mark.usefixtures("in_tmp_path")
class TestInARun:
    def test_each_layer_gets_its_own_rules(self):
        bars = [db.Box(0, 0, 900, 300), db.Box(0, 400, 900, 700)]  # 100 apart
        draw("in.gds", {"1/0": bars, "4/0": bars})
        assert opticlear("legalize", "in.gds", "-o", "out.gds", "--rules", "ebeam").status == 0
        assert same(read("out.gds", "1/100"), region(bars))
        assert (
            raw_violations(read("out.gds", "4/100"), 118, 118) == 0 < raw_violations(region(bars), 118, 118)
        )

    @pytest.mark.parametrize(("width", "gap", "accepted"), [(58, 68, True), (57, 68, False), (58, 67, False)])
    def test_what_the_tolerance_accepts_is_left_alone(self, width, gap, accepted):
        bars = [db.Box(0, 0, 900, width), db.Box(0, width + gap, 900, 700)]
        assert opticlear("legalize", draw("in.gds", bars), "-o", "out.gds", "--rules", "ebeam").status == 0
        assert same(read("out.gds"), region(bars)) == accepted

    def test_areas_and_grid_from_a_file(self):
        Path("rules.ini").write_text(FIVE_LINES + "min_area = 20000\nmin_hole_area = 15000\ngrid = 5")
        plate = region([db.Box(1, 1, 901, 901)]) - region([db.Box(400, 400, 510, 510)])
        draw("in.gds", {"3/0": [*plate.each(), db.Box(1200, 0, 1330, 130), db.Box(100, 950, 700, 1300)]})
        assert opticlear("check", "in.gds", "--rules", "rules.ini", "--report", "report.json").status == 1
        assert {each["kind"] for each in report()["layers"][0]["violations"]} == {
            "space",
            "area",
            "hole area",
        }
        assert opticlear("legalize", "in.gds", "-o", "out.gds", "--rules", "rules.ini").status == 0
        result = read("out.gds", "3/100").merged()
        assert raw_violations(result, 80, 91) == 0 < result.area()
        assert (
            result.with_area(0, 20000, False).is_empty()
            and result.holes().with_area(0, 15000, False).is_empty()
        )
        off_grid = {(edge.x1, edge.y1) for edge in result.edges().each() if edge.x1 % 5 or edge.y1 % 5}
        assert {(1, 1), (901, 1)} <= off_grid <= {(1, 1), (901, 1), (1, 901), (901, 901)}


VERSION_2 = """version = 2
[Si]
layer = 1/0
space = 70
space_angle = 90
grid = 5
snap = yes
[Si: under a window]
rule = width
value = 120 nm
angle = 80
on = self & sized(7/0, 10)
[Metal]
layer = 5/0
use = named
min_radius = 500
"""


def test_version_2(load):
    silicon, metal = load(VERSION_2).layers
    plain = Rules(None, 70, space_angle=90, grid=5, snap=True)
    assert silicon.rules == plain.with_rule("width", 120, angle=80, on="self & sized(7/0, 10)")
    assert (metal.rules, metal.use) == (Rules(None, None, min_radius=500), Use.NAMED)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_written_and_read_back_with_every_key(kind, load):
    values = {"on": "self - 2/0", "metric": "square", "near": "3/0", "waived": "4/0 | 5/0", "other": "6/0"}
    rules = Rules(None, None).with_rule(kind, **{key: values.get(key, 12.5) for key in KINDS[kind].units()})
    rule_set = RuleSet("mine", (LayerRules("Si", db.LayerInfo(1, 0), rules),))
    assert table(load(text_of(rule_set, ["two\nlines"]))) == table(rule_set)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[Si: under", "[SiN: under", "belongs to no layer"),
        ("rule = width", "rule = breadth", "no kind of rule 'breadth'"),
        ("rule = width", "rule = separation", "needs another layer"),
        ("angle = 80", "angel = 80", "Did you mean 'angle'"),
        ("value = 120 nm\n", "", "Give one above 0"),
        ("self & sized", "self && sized", "is not a layer"),
        ("snap = yes", "snap = 5", "yes or no"),
        ("use = named", "use = never", "'named'"),
        ("min_radius = 500", "", r"\[Metal\]: There is no rule"),
        ("version = 2", "version = 1", "version = 2"),
    ],
)
def test_errors_of_version_2(old, new, message, load):
    with pytest.raises(InputError, match=message):
        load(VERSION_2.replace(old, new))
