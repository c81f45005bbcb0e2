"""Where the package lives, and what it remembers between sessions."""

import json
import os
from pathlib import Path
from typing import Any, Dict

import pya

PACKAGE = Path(os.path.abspath(__file__)).parents[2]

_VERSION = 1


def state_folder() -> Path:
    """A folder in KLayout's home. It is not in the package, which an update replaces."""
    home = pya.Application.instance().application_data_path()
    return Path(home or os.path.expanduser("~/.klayout"), "opticlear").absolute()


def load(name: str) -> Dict[str, Any]:
    """What was saved under `name`. A missing or damaged file, or one of another version, is empty."""
    try:
        content = json.loads((state_folder() / f"{name}.json").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) and content.pop("version", None) == _VERSION else {}


def save(name: str, content: Dict[str, Any]) -> None:
    folder = state_folder()
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f"{name}.{os.getpid()}.partial"
    partial.write_text(json.dumps(dict(content, version=_VERSION), indent=1), encoding="utf-8")
    partial.replace(folder / f"{name}.json")
