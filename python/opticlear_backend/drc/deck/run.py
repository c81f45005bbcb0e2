"""Run a foundry's own deck, unedited, in the KLayout application."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import klayout.db as db

from ...errors import InputError
from ...geometry.layers import layer_label
from ..rule import GridRules
from .reports import Category, read_reports, revalidated

_DRIVER = Path(__file__).with_name("driver.py")
_USUAL_PLACES = (
    "/Applications/klayout.app/Contents/MacOS/klayout",
    "/Applications/KLayout/klayout.app/Contents/MacOS/klayout",
    r"%APPDATA%\KLayout\klayout_app.exe",
    r"%ProgramFiles%\KLayout\klayout_app.exe",
    r"%ProgramFiles(x86)%\KLayout\klayout_app.exe",
)
_LOG_LINES = 6


@dataclass(frozen=True)
class DeckLayer:
    """The deck reads `source`, and must find the shapes of `geometry` there."""

    source: db.LayerInfo
    geometry: db.LayerInfo
    rules: GridRules


def find_klayout() -> str | None:
    """The KLayout application: the one that OPTICLEAR_KLAYOUT names, else on the PATH or in a usual place."""
    chosen = os.environ.get("OPTICLEAR_KLAYOUT")
    names = [chosen] if chosen else ["klayout", "klayout_app", *map(os.path.expandvars, _USUAL_PLACES)]
    return next((os.path.abspath(found) for found in map(shutil.which, names) if found), None)


def check_deck(path: str | Path) -> None:
    """Refuse a deck that cannot be run, before the work and not after it."""
    if not os.path.isfile(path):
        raise InputError(f"There is no file {path}. Check its name and its folder.")
    if Path(path).suffix not in (".lydrc", ".drc", ".lym"):
        raise InputError(f"KLayout does not take {path} for a deck. Give a file that ends in .lydrc or .drc.")
    _application()


def _application() -> str:
    application = find_klayout()
    if application is None:
        chosen = os.environ.get("OPTICLEAR_KLAYOUT")
        cause = f"OPTICLEAR_KLAYOUT is {chosen}, which is no program" if chosen else "none was found"
        raise InputError(
            f"A deck needs the KLayout application, and {cause}. Install it from klayout.de, and put it on "
            "the PATH or give its path in OPTICLEAR_KLAYOUT."
        )
    return application


def run_deck(
    path: str | Path,
    layout: db.Layout,
    cell: db.Cell,
    layers: Sequence[DeckLayer],
    within: db.Box | None = None,
) -> list[Category]:
    """The deck's markers on `cell` by category, in the deck's order, with width and space revalidated.

    Args:
        path: The deck.
        layout: The layout, which is not changed.
        cell: The deck's top cell.
        layers: What the deck is to see on the layers that were checked or legalized.
        within: Leave out the markers that lie outside this box, in database units.
    """
    check_deck(path)
    try:
        with tempfile.TemporaryDirectory(prefix="opticlear-deck-") as name:
            folder = Path(name)
            shown = _write_shown(layout, cell, layers, folder)
            _run(Path(path), shown, folder)
            categories = read_reports(sorted(folder.glob("report.lyrdb*")))
    except OSError as error:
        raise InputError(
            f"Cannot run the deck {path}: {error}. Check that KLayout starts, and that the folder for "
            "temporary files has room."
        ) from error
    if not categories:
        raise InputError(
            f"The deck {path} reported no category, so it checked nothing. "
            'Its rules must end in .output("name"), and it must not set a target.'
        )
    for layer in layers:
        index = layout.find_layer(layer.geometry.layer, layer.geometry.datatype)
        if index is not None:
            categories = [revalidated(category, cell, index, layer.rules) for category in categories]
    return categories if within is None else [each.within(within.to_dtype(layout.dbu)) for each in categories]


def _write_shown(layout: db.Layout, cell: db.Cell, layers: Sequence[DeckLayer], folder: Path) -> Path:
    """Write the cell with the geometry on the deck's layers."""
    options = db.SaveLayoutOptions()
    options.format = "GDS2"  # OASIS cannot hold every path as it is
    options.gds2_multi_xy_records = True
    options.write_context_info = False  # or KLayout would draw PCells anew
    options.select_cell(cell.cell_index())
    options.deselect_all_layers()
    moved = {layer_label(layer.geometry): layer.source for layer in layers}
    hidden = {layer_label(layer.source) for layer in layers}
    for index in layout.layer_indexes():
        info = layout.get_info(index)
        if layer_label(info) in moved or layer_label(info) not in hidden:
            options.add_layer(index, moved.get(layer_label(info), info))
    shown = folder / "layout.gds"
    try:
        shown.write_bytes(layout.write_bytes(options))
    except RuntimeError as error:
        raise InputError(f"Cannot hand the layout to the deck: {error}. Run the deck in KLayout.") from error
    return shown


def _run(deck: Path, layout: Path, folder: Path) -> None:
    environment = {key: value for key, value in os.environ.items() if key not in ("PYTHONHOME", "PYTHONPATH")}
    finished = folder / "finished"
    environment |= {"OPTICLEAR_DECK": os.path.abspath(deck), "OPTICLEAR_DECK_FINISHED": str(finished)}
    variables = {"input": layout, "report": folder / "report.lyrdb"}
    command = [_application(), "-b", "-r", str(_DRIVER)]
    command += [word for name, value in variables.items() for word in ("-rd", f"{name}={value}")]
    done = subprocess.run(
        command, cwd=deck.parent, env=environment, stdin=subprocess.DEVNULL, capture_output=True, check=False
    )
    if done.returncode or not finished.exists():
        log = (done.stderr or done.stdout).decode(errors="replace").splitlines()
        errors = [line for line in log if line.startswith("ERROR")] or log[-_LOG_LINES:]
        said = "\n  ".join(errors[:_LOG_LINES]) or f"It ended early, with status {done.returncode}."
        raise InputError(f"The deck {deck} failed in KLayout. Check that it runs there by itself.\n  {said}")
