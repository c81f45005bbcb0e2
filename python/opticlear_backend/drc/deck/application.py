"""Start the KLayout application on a deck, with `driver.rb` around it."""

import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...errors import InputError, is_finite

SUFFIXES = (".lydrc", ".drc", ".lym")
SECONDS = 7200  # for a run on the user's layout, unless the deck has a timeout
DRIVER = Path(__file__).with_name("driver.rb")

_USUAL_PLACES = (
    "/Applications/klayout.app/Contents/MacOS/klayout",
    "/Applications/KLayout/klayout.app/Contents/MacOS/klayout",
    r"%APPDATA%\KLayout\klayout_app.exe",
    r"%ProgramFiles%\KLayout\klayout_app.exe",
    r"%ProgramFiles(x86)%\KLayout\klayout_app.exe",
)
_LOG_LINES = 6
_START = 10  # seconds for KLayout to start and to say where the deck is stuck, before it is killed
_LONGEST = 1_000_000  # seconds: timers overflow


class DeckFailed(InputError):
    """The deck stopped with an error of its own."""

    place = ""


@dataclass(frozen=True)
class Deck:
    """A deck, and how to run it.

    Attributes:
        variables: Its own switches, as `klayout -rd` sets them.
        timeout: Seconds, or None for the default.
    """

    path: str
    variables: Mapping[str, str] = field(default_factory=dict)
    timeout: float | None = None


def find_klayout() -> str | None:
    """The KLayout application: the one that OPTICLEAR_KLAYOUT names, else on the PATH or in a usual place."""
    chosen = os.environ.get("OPTICLEAR_KLAYOUT")
    names = [chosen] if chosen else ["klayout", "klayout_app", *map(os.path.expandvars, _USUAL_PLACES)]
    return next((os.path.abspath(found) for found in map(shutil.which, names) if found), None)


def application_for(deck: Deck) -> str:
    """The program that will run the deck. One that cannot be run is refused."""
    if not os.path.isfile(deck.path):
        raise InputError(f"There is no file {deck.path}. Check its name and its folder.")
    if Path(deck.path).suffix not in SUFFIXES:
        raise InputError(
            f"KLayout does not take {deck.path} for a deck. Give a file that ends in .lydrc or .drc."
        )
    if deck.timeout is not None and not (is_finite(deck.timeout) and deck.timeout > 0):
        raise InputError(f"The deck's timeout is {deck.timeout!r}. Give seconds above 0, such as 600.")
    application = find_klayout()
    if application is None:
        chosen = os.environ.get("OPTICLEAR_KLAYOUT")
        cause = f"OPTICLEAR_KLAYOUT is {chosen}, which is no program" if chosen else "none was found"
        raise InputError(
            f"A deck needs the KLayout application, and {cause}. Install it from klayout.de, and put it on "
            "the PATH or give its path in OPTICLEAR_KLAYOUT."
        )
    return application


@contextmanager
def workspace(deck: Deck) -> Iterator[Path]:
    """A folder for one run's layout and reports."""
    try:
        with tempfile.TemporaryDirectory(prefix="opticlear-deck-", ignore_cleanup_errors=True) as name:
            yield Path(name)
    except OSError as error:
        raise InputError(
            f"Cannot run the deck {deck.path}: {error}. Check that KLayout starts, and that the folder for "
            "temporary files has room."
        ) from error


def execute(deck: Deck, layout: Path, folder: Path, seconds: float, **order: object) -> dict[str, Any]:
    """Run the deck for up to its timeout or else `seconds`, and give the driver's answer.

    Its reports are then in `folder`, under names that start with "report.lyrdb".
    """
    seconds = min(deck.timeout or seconds, _LONGEST)
    files = {
        "deck": deck.path,
        "layout": layout,
        "report": folder / "report.lyrdb",
        "answer": folder / "answer",
    }
    order |= {"seconds": seconds, **{key: os.path.abspath(str(path)) for key, path in files.items()}}
    (folder / "order").write_bytes(json.dumps(order, ensure_ascii=False).encode("utf-8", "surrogateescape"))
    environment = {key: value for key, value in os.environ.items() if key not in ("PYTHONHOME", "PYTHONPATH")}
    command = [application_for(deck), "-b", "-r", str(DRIVER)]
    command += [word for name, value in deck.variables.items() for word in ("-rd", f"{name}={value}")]
    try:
        with open(folder / "log", "wb") as log:
            status = subprocess.run(
                command,
                cwd=Path(deck.path).absolute().parent,
                env=environment | {"OPTICLEAR_ORDER": str(folder / "order")},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                timeout=seconds + _START,
                check=False,
            ).returncode
        answer = json.loads((folder / "answer").read_bytes())
    except subprocess.TimeoutExpired:
        answer = {"late": True}
    except (FileNotFoundError, ValueError):
        answer = {"error": _last_words(folder / "log") or f"It ended early, with status {status}."}
    place = f" at {answer['place']}" if answer.get("place") else ""
    if answer.get("late"):
        raise InputError(
            f"The deck {deck.path} was still running{place} after {seconds:g} s, and was stopped. "
            "If it needs longer, give a larger --deck-timeout."
        )
    if "error" in answer:
        raise failure(deck, answer["error"], place)
    return answer


def failure(deck: Deck, error: str, place: str = "") -> DeckFailed:
    said = "\n  ".join(line[:300] for line in error.strip().splitlines()[:_LOG_LINES])
    failed = DeckFailed(
        f"The deck {deck.path} failed in KLayout{place}. Check that it runs there by itself, and give the "
        f"variables that it needs with --deck-var.\n  {said}"
    )
    failed.place = place
    return failed


def checked_nothing(deck: Deck) -> DeckFailed:
    return DeckFailed(
        f"The deck {deck.path} reported no category, so it checked nothing. Its rules must end in "
        '.output("name"), and it must not set a target. If it has switches, set them with --deck-var.'
    )


def _last_words(log: Path) -> str:
    lines = log.read_bytes().decode(errors="replace").splitlines()
    return "\n".join([line for line in lines if line.startswith("ERROR")] or lines[-_LOG_LINES:])
