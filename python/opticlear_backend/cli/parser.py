"""The command line's grammar. It imports nothing heavy, so that --help answers at once."""

import argparse
import re
from collections.abc import Callable, Sequence
from enum import Enum
from functools import partial
from typing import TYPE_CHECKING, NoReturn

from .. import __version__
from ..options import Device, Engine, Symmetry
from .reading import FORMATS, add_reading
from .values import count, number, numbers

if TYPE_CHECKING:
    Add = Callable[..., argparse.Action]

DEFAULT_RULES = "siepic"

_EXAMPLES = """examples:
  opticlear legalize device.gds -o clean.gds
  opticlear legalize chip.oas -o tapeout.oas --rules ebeam --replace --html review.html
  opticlear legalize design.csv --pitch 10 -o clean.gds
  opticlear check device.gds --width 60 --space 80 --markers device.lyrdb
"""
_STATUSES = "exit status: 0 clean, 1 violations remain, 2 bad input or usage, 3 internal error"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # The full usage would push the message off the screen.
        self.exit(2, f"{self.prog}: {message}\nSee '{self.prog} --help'.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="opticlear",
        description="Make free-form photonic layouts pass width and spacing rules, changing them least.",
        epilog=f"{_EXAMPLES}\n{_STATUSES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"opticlear {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")

    def command(name: str, usage: str, text: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            prog=f"opticlear {name}",
            usage=f"%(prog)s {usage}",
            help=text,
            description=f"{text[0].upper()}{text[1:]}.",
            epilog=epilog,
            allow_abbrev=False,
        )

    legalize = command("legalize", "IN -o OUT [options]", "repair a layout's violations", _STATUSES)
    for section in (
        _selection,
        _output,
        _rules,
        _method,
        _limits,
        add_reading,
        _optics,
        _reports,
        _work,
        _resume,
    ):
        section(legalize)
    check = command("check", "IN [options]", "count and locate a layout's violations", _STATUSES)
    for section in (_selection, _rules, add_reading, _reports, _work):
        section(check)
    rules = command(
        "rules", "[NAME|FILE|DECK] [options]", "show the built-in rule sets, a rule file or a deck"
    )
    rules.add_argument("rules", nargs="?", metavar="NAME|FILE|DECK", help="one rule set to show")
    rules.add_argument("-o", "--output", metavar="FILE.ini", help="write its rules as a rule file")
    _deck_settings(rules.add_argument)
    doctor = command("doctor", "[--json]", "show what is installed and which device will be used")
    for listing in (rules, doctor):
        listing.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def parse(words: Sequence[str]) -> argparse.Namespace:
    joined: list[str] = []
    for word in words:
        # argparse would take the value in `--region -1,-1,2,2` for a flag.
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-[\d.].*,", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    parser = build_parser()
    arguments = parser.parse_args(joined)
    if arguments.command is None:
        parser.exit(2, parser.format_help())
    return arguments


def checkpoint_of(arguments: argparse.Namespace) -> str | None:
    """The folder for solved windows, if this run keeps any."""
    if arguments.command != "legalize" or arguments.no_resume:
        return None
    return arguments.checkpoint or f"{arguments.output}.resume"


def _group(parser: argparse.ArgumentParser, title: str) -> "Add":
    return parser.add_argument_group(title).add_argument


def _selection(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "input")
    add("input", metavar="IN", help=FORMATS)
    add("--cell", metavar="NAME", help="the cell to work on (default: the only top cell)")
    add("--layer", metavar="L/D", action="append", help="repeatable (default: the rule set's layers)")
    add("--region", metavar="X1,Y1,X2,Y2", type=numbers(4), help="work only in this box, in um")
    add(
        "--skip-cell",
        metavar="PATTERN",
        action="append",
        help="leave matching cells as they are, and report what they violate; repeatable",
    )


def _output(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "output")
    add("-o", "--output", metavar="OUT", required=True, help="IN plus the new layer: .gds, .gds.gz or .oas")
    add("--output-layer", metavar="L/D", action="append", help="one per layer (default: datatype 100)")
    add("--replace", action="store_true", help="write the result onto the source layer, for tape-out")
    add("--overwrite-layer", action="store_true", help="discard what the output layer holds in IN")
    add("--overwrite-input", action="store_true", help="allow OUT to be IN")


def _rules(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "rules (each number overrides the rule set's)")
    add(
        "--rules",
        metavar="NAME|FILE|DECK",
        default=DEFAULT_RULES,
        help="siepic (default), ebeam, a rule file, or a foundry's deck (.lydrc or .drc)",
    )
    numeric = partial(add, type=number)
    numeric("--width", metavar="NM", help="minimum width")
    numeric("--space", metavar="NM", help="minimum space")
    numeric("--angle", metavar="DEG", help="edges that meet at this angle or more are not checked")
    numeric("--space-angle", metavar="DEG", help="the same for space alone (default: --angle)")
    numeric("--tolerance", metavar="NM", help="how far a width or space may fall short")
    numeric("--min-area", metavar="NM2", help="minimum area of an island")
    numeric("--min-hole-area", metavar="NM2", help="minimum area of a hole")
    numeric("--min-radius", metavar="NM", help="minimum radius of convex and concave corners")
    numeric("--grid", metavar="NM", help="manufacturing grid for new vertices")
    add("--snap", action="store_true", default=None, help="put every vertex on the grid, the source's too")
    add(
        "--period",
        metavar="X,Y",
        type=numbers(2),
        help="in nm: the cell is one period, from the origin; 0 for none",
    )
    add("--deck", metavar="FILE.lydrc", help="also run this foundry deck in the KLayout application")
    _deck_settings(add)


def _deck_settings(add: "Add") -> None:
    add(
        "--deck-var", metavar="NAME=VALUE", action="append", help="a variable that the deck reads; repeatable"
    )
    add("--deck-timeout", metavar="SECONDS", type=number, help="give up on a deck that runs longer")


def _method(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "method")
    add("--engine", choices=_values(Engine), default="rule", help="rule-based (default) or differentiable")
    add("--paper", action="store_true", help="the published flow: redraw the whole mask, with no polish")
    add("--pixel", metavar="NM", type=number, help="the masks' pixel size")
    add("--device", choices=_values(Device), default="auto", help="where masks are worked on (default: auto)")


def _limits(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "what must not move")
    add("--keep-layer", metavar="L/D", action="append", help="change nothing under this layer; repeatable")
    add(
        "--keep-topology",
        action="store_true",
        help="widen and part features; never remove, cut, fill or join",
    )
    add("--choices", metavar="FILE.json", help="repeat the areas and cures that were chosen in KLayout")
    add("--pin-layer", metavar="L/D|none", help="the pins to hold in place (default: the rule set's)")
    add(
        "--symmetry",
        metavar="KIND",
        choices=_values(Symmetry),
        default="auto",
        help="the symmetry to hold: %(choices)s (default: auto, those that the source has)",
    )


def _optics(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "optics")
    numeric = partial(add, type=number)
    add("--keep-optics", action="store_true", help="steer towards the source's S-parameters in a 2D model")
    numeric("--wavelength", metavar="NM", action="append", help="repeatable (default: 1550)")
    numeric("--core-index", metavar="N", help="the slab's effective index (default: 2.85)")
    numeric("--cladding-index", metavar="N", help="the index where the layer is etched (default: 1.444)")
    add("--field", choices=("hz", "ez"), help="hz for TE light (default), ez for TM")
    add("--port", metavar="[NAME=]X,Y", action="append", help="in um; repeatable (default: find the ports)")
    numeric("--optics-pitch", metavar="NM", help="the model's cell size (default: from the wavelength)")
    add("--solves", metavar="N", type=count, help="how many designs may be simulated (default: 40)")
    numeric("--max-move", metavar="NM", help="how far the light may move an edge (default: half a rule)")
    add("--sensitivity", metavar="FILE", help="steer by this array of merit gradients instead")
    numeric("--sensitivity-pitch", metavar="NM", help="the side of one of its cells")
    add("--sensitivity-origin", metavar="X,Y", type=numbers(2), help="its lower left corner in um")


def _reports(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "reports")
    add("--report", metavar="FILE.json", help="figures, rules, versions and hashes")
    add("--markers", metavar="FILE.lyrdb", help="violations and changes for KLayout's marker browser")
    add("--html", metavar="FILE.html", help="one self-contained page for a design review")
    add(
        "--progress",
        choices=("auto", "json", "none"),
        default="auto",
        help="auto shows it on a terminal only; json prints events for another program",
    )
    add("-v", "--verbose", action="store_true", help="say what each round did, and give all figures")
    add("-q", "--quiet", action="store_true", help="print only warnings if the layout is clean")


def _work(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "cores")
    add("-j", "--jobs", metavar="N", type=count, help="how many to use (default: all)")


def _resume(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "long runs")
    add("--scheduler", metavar="ADDRESS", help="solve windows on this Dask scheduler's workers")
    add("--checkpoint", metavar="DIR", help="where solved windows are kept (default: OUT.resume, until done)")
    add("--no-resume", action="store_true", help="neither keep nor reuse solved windows")


def _values(modes: type[Enum]) -> list[str]:
    return [mode.value for mode in modes]
