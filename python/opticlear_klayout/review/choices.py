"""The steps that lead to a result, as the backend's file of choices has them."""

import contextlib
import json
from pathlib import Path
from typing import Any, Dict, List, Optional

import pya

from .. import store
from ..problem import Problem
from ..scope import Scope

Step = Dict[str, Any]

REPAIR = "repair"
KEEP_ORIGINAL = "keep-original"
KEEP_TOPOLOGY = "keep-topology"
LEAST_CHANGE = "least-change"

_FORMAT = {"format": "opticlear-choices", "version": 1}
_REMEMBERED = 100


def of_area(area: Scope) -> Step:
    if area.box is None:
        return {"action": REPAIR}
    dbu = area.cell.layout().dbu
    step: Step = {"action": REPAIR, "box_um": _micrometres([area.box.p1, area.box.p2], dbu)}
    outlines = [polygon.to_simple_polygon().each_point() for polygon in area.surroundings().each()]
    if outlines:
        step["keep_um"] = [_micrometres(list(points), dbu) for points in outlines]
    return step


def _micrometres(points: List[pya.Point], dbu: float) -> List[float]:
    return [round(value * dbu, 7) for point in points for value in (point.x, point.y)]


def areas(steps: List[Step]) -> Optional[List[pya.DBox]]:
    """The boxes that were repaired, or None if the whole cell was."""
    repairs = [step for step in steps if step["action"] == REPAIR]
    return [pya.DBox(*step["box_um"]) for step in repairs] if all("box_um" in s for s in repairs) else None


def surroundings(steps: List[Step]) -> List[pya.DPolygon]:
    """What lies around the selections that were repaired."""
    outlines = [outline for step in steps for outline in step.get("keep_um", [])]
    return [pya.DPolygon(list(map(pya.DPoint, each[::2], each[1::2]))) for each in outlines]


def originals(steps: List[Step]) -> List[pya.DBox]:
    """The places where the original is kept, and no later choice says otherwise."""
    kept: List[pya.DBox] = []
    for step in steps:
        if step["action"] != REPAIR:
            box = pya.DBox(*step["box_um"])
            kept = [other for other in kept if not other.touches(box)]
            kept += [box] * (step["action"] == KEEP_ORIGINAL)
    return kept


def write(path: Path, cell_name: str, layer: str, steps: List[Step], command: str = "") -> None:
    """`command` is a note on how to repeat the steps."""
    head = dict(_FORMAT, cell=cell_name, layer=layer, **({"command": command} if command else {}))
    lines = [f" {json.dumps(key)}: {json.dumps(value)}," for key, value in head.items()]
    lines += [' "steps": [', ",\n".join("  " + json.dumps(step) for step in steps), " ]"]
    path.write_text("\n".join(["{", *lines, "}", ""]), encoding="utf-8")


def read(path: str) -> Dict[str, Any]:
    """A file of choices, with its `layer` and `steps`. The backend checks each step."""
    try:
        content = json.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise Problem(f"{path} cannot be read: {error}. Choose a file from Save Choices.") from error
    if not (
        isinstance(content, dict)
        and _FORMAT.items() <= content.items()
        and isinstance(content.get("steps"), list)
        and isinstance(content.get("layer"), str)
    ):
        raise Problem(f"{path} holds no choices that this version can read. Choose a file from Save Choices.")
    return content


def remember(state: str, steps: List[Step]) -> None:
    """Keep the steps in KLayout's home, so that they can be added to after saving and reopening."""
    earlier = [entry for entry in _history() if entry[0] != state]
    with contextlib.suppress(OSError):  # the only loss is that the next run starts again
        store.save("choices", {"results": earlier[1 - _REMEMBERED :] + [[state, steps]]})


def recall(state: str) -> List[Step]:
    """The steps that led to the result with that digest, if it is one."""
    return next((steps for known, steps in _history() if known == state), [])


def _history() -> List[Any]:
    entries = store.load("choices").get("results")
    return [e for e in entries if isinstance(e, list) and len(e) == 2] if isinstance(entries, list) else []
