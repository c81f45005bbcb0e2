"""The file of choices: which areas to repair and which cure to take where, as steps in order."""

import json
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any

import klayout.db as db

from ...errors import InputError, is_finite
from ...geometry.layers import parse_layer

FORMAT = "opticlear-choices"
VERSION = 1

_FARTHEST = 2**30  # database units


class Action(str, Enum):
    REPAIR = "repair"
    KEEP_ORIGINAL = "keep-original"
    KEEP_TOPOLOGY = "keep-topology"
    LEAST_CHANGE = "least-change"


@dataclass(frozen=True)
class Step:
    """One choice, in database units.

    Attributes:
        box: The area to repair, or the change that gets another cure. None is the whole cell.
        keep: The parts of an area that must not change.
    """

    action: Action
    box: db.Box | None
    keep: tuple[db.Polygon, ...] = ()


@dataclass(frozen=True)
class Choices:
    """`cell` is the name of the cell in whose coordinates the steps are, if the file gives it."""

    layer: db.LayerInfo
    cell: str | None
    steps: tuple[Step, ...]


def read_choices(path: str, dbu: float) -> Choices:
    remedy = "Save the choices again from the review window in KLayout."
    try:
        content = json.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its name and its folder.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is no JSON file: {error}. {remedy}") from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is not a file of choices: its format is not '{FORMAT}'. {remedy}")
    if content.get("version") != VERSION:
        raise InputError(
            f"The choices in {path} have version {content.get('version')!r}, and this OptiClear reads "
            f"version {VERSION}. Update OptiClear."
        )
    layer, cell, entries = map(content.get, ("layer", "cell", "steps"))
    if not (
        isinstance(layer, str) and isinstance(cell, str | None) and isinstance(entries, list) and entries
    ):
        raise InputError(f"The choices in {path} need a layer and a list of steps. {remedy}")
    steps = []
    for number, entry in enumerate(entries, 1):
        try:
            steps.append(_step(entry, dbu))
        except ValueError as error:
            raise InputError(f"Step {number} in {path} {error}. {remedy}") from error
    return Choices(parse_layer(layer), cell, tuple(steps))


def _step(entry: Any, dbu: float) -> Step:
    actions = [action.value for action in Action]
    if not isinstance(entry, dict) or entry.get("action") not in actions:
        raise ValueError(f"has none of the actions {', '.join(actions)}")
    action = Action(entry["action"])
    known = {"action", "box_um", "keep_um"} if action is Action.REPAIR else {"action", "box_um"}
    if unknown := sorted(entry.keys() - known):
        raise ValueError(f"has the unknown key {unknown[0]!r}")
    if action is Action.REPAIR and entry.keys() == {"action"}:
        return Step(action, None)
    corners, outlines = _points(entry.get("box_um"), dbu), entry.get("keep_um", [])
    if len(corners) != 2:
        raise ValueError("has a box_um that is not four numbers")
    if not isinstance(outlines, list):
        raise ValueError("has a keep_um that is no list of outlines")
    return Step(action, db.Box(*corners), tuple(db.Polygon(_points(outline, dbu)) for outline in outlines))


def _points(values: Any, dbu: float) -> list[db.Point]:
    """The points of a list x1, y1, x2, y2 and so on, in µm."""
    if (
        not isinstance(values, list)
        or len(values) % 2
        or not all(is_finite(value) and abs(value) < _FARTHEST * dbu for value in values)
    ):
        raise ValueError("needs its place as pairs of coordinates in µm")
    return [db.DPoint(x, y).to_itype(dbu) for x, y in zip(values[::2], values[1::2], strict=True)]
