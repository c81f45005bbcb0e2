"""What a deck computes and reports, recorded by `tracer.rb` while it runs, and cached by content."""

import hashlib
import json
import os
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import klayout.db as db

from ...geometry.layers import parse_layer
from .application import (
    DRIVER,
    SECONDS,
    Deck,
    DeckFailed,
    application_for,
    checked_nothing,
    execute,
    workspace,
)

_BRIEF = 60  # seconds on the stand-in layout, where the largest decks take a few
_SIDE = 20.0  # µm, of the square on each of its layers


@dataclass(frozen=True, eq=False)
class Step:
    """One operation, by the name and with the arguments that KLayout's `Region` takes, the subject first."""

    name: str
    args: tuple[Any, ...]

    @property
    def operands(self) -> list["Step"]:
        return [each for each in self.args if isinstance(each, Step)]


@dataclass(frozen=True)
class Output:
    """A step that the deck reports as markers of the category `name`, at `place` in its text."""

    name: str
    description: str
    place: str
    step: Step


@dataclass(frozen=True)
class Trace:
    """
    Attributes:
        dbu: The unit of the steps' lengths, in µm.
        asks: Whether the deck looks at what the layout has, so that its checks may differ between layouts.
    """

    outputs: tuple[Output, ...]
    dbu: float
    asks: bool


@dataclass(frozen=True)
class Sample:
    """What is known of the user's layout.

    Attributes:
        layers: The labels of those that hold shapes, or None to take every layer for filled.
        path, cell: The file itself, for a deck that refuses any other.
    """

    dbu: float = 0.001
    layers: tuple[str, ...] | None = None
    path: str | None = None
    cell: str | None = None


def trace(deck: Deck, sample: Sample) -> Trace:
    """Run the deck on a small stand-in for the layout, unless the cache has that run."""
    entry = _entry(deck, sample)
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        seal, _, text = entry.read_bytes().partition(b"\n")
        answer = json.loads(text)
        if seal == _seal(deck, answer, text):
            return _trace_of(answer)
    try:
        answer = _run(deck, sample, pretend=True)
    except DeckFailed as first:
        try:
            answer = _run(deck, sample, pretend=False)
        except DeckFailed as second:  # without a place, it may be the layout that KLayout refuses
            raise (second if second.place else first) from None
        if sample.path is not None:
            return _trace_of(answer | {"asks": False})
    with suppress(OSError):
        text = json.dumps(answer).encode()
        entry.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=entry.parent) as folder:
            Path(folder, "entry").write_bytes(_seal(deck, answer, text) + b"\n" + text)
            os.replace(Path(folder, "entry"), entry)
    return _trace_of(answer)


def _run(deck: Deck, sample: Sample, pretend: bool) -> dict[str, Any]:
    stand_in = pretend or sample.path is None
    settings = {"pretend": pretend, "stand_in": stand_in, "layers": sample.layers}
    with workspace(deck) as folder:
        if stand_in:
            answer = execute(deck, _stand_in(sample, folder), folder, _BRIEF, trace=settings)
        else:
            answer = execute(deck, Path(sample.path or ""), folder, SECONDS, trace=settings, cell=sample.cell)
        files = {Path(name) for name in answer["files"] if not Path(name).is_relative_to(folder)}
    if not answer["outputs"]:
        raise checked_nothing(deck)
    home = Path(deck.path).absolute()
    near = (
        file.relative_to(home.parent) if file.is_relative_to(home.parent) else file for file in files - {home}
    )
    return answer | {"files": sorted(map(str, near))}


def _stand_in(sample: Sample, folder: Path) -> Path:
    layout = db.Layout()
    layout.dbu = sample.dbu
    top = layout.create_cell("TOP")
    for label in sample.layers or ("0/0",):
        top.shapes(layout.layer(parse_layer(label))).insert(db.DBox(0, 0, _SIDE, _SIDE))
    options = db.SaveLayoutOptions()
    options.format = "OASIS"
    (folder / "layout.oas").write_bytes(layout.write_bytes(options))
    return folder / "layout.oas"


def _trace_of(answer: dict[str, Any]) -> Trace:
    steps: list[Step] = []
    for step in answer["steps"]:
        args = (steps[each["step"]] if isinstance(each, dict) else each for each in step["args"])
        steps.append(Step(step["name"], tuple(args)))
    outputs = (
        Output(each["name"], each["description"], each["place"] or "", steps[each["step"]])
        for each in answer["outputs"]
    )
    return Trace(tuple(outputs), float(f"{answer['dbu']:.9g}"), answer.get("asks", False))


def _entry(deck: Deck, sample: Sample) -> Path:
    """The cache file for this deck's text, run in this way by this KLayout and this tracer."""
    application = application_for(deck)
    texts = [_digest(path) for path in (Path(deck.path), DRIVER, DRIVER.with_name("tracer.rb"))]
    way = Path(deck.path).suffix, sorted(deck.variables.items()), sample.dbu, sample.layers
    key = repr((texts, way, application, os.path.getmtime(application)))
    return _cache() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"


def _seal(deck: Deck, answer: dict[str, Any], text: bytes) -> bytes:
    """It changes if the entry is damaged, or if a file or an environment variable that the deck read does."""
    files = [_digest(Path(deck.path).parent / name) for name in answer["files"]]
    variables = [os.environ.get(name) for name in answer["environment"]]
    return hashlib.sha256(repr((files, variables)).encode() + text).hexdigest().encode()


def _digest(path: Path) -> str:
    with suppress(OSError):
        if path.is_file():
            return hashlib.sha256(path.read_bytes()).hexdigest()
    return ""


def _cache() -> Path:
    usual = {"win32": os.environ.get("LOCALAPPDATA"), "darwin": "~/Library/Caches"}.get(sys.platform)
    return Path(
        os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or usual or "~/.cache"), "opticlear", "decks"
    )
