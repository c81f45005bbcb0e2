"""`opticlear doctor`: what is installed, and which device will be used."""

import importlib
import json
import platform
import sys
from importlib import metadata
from typing import Any

from .. import __version__
from ..options import Options
from .console import say

_REQUIRED = {
    "klayout": "klayout.db",
    "numpy": "numpy",
    "numba": "numba",
    "pillow": "PIL.Image",
    "contourpy": "contourpy",
}
_OPTIONAL = {  # package: what needs it, and the extra that installs it
    "ceviche": ("--keep-optics", "optics"),
    "distributed": ("--scheduler", "dask"),
    "torch": ("--device cuda and the torch operators", "gpu"),
    "triton": ("--device cuda", "gpu"),
}


def doctor(as_json: bool) -> bool:
    """Print the findings, and return whether the main job can run."""
    findings = _examine()
    say(json.dumps(findings) if as_json else "\n".join(_lines(findings)), sys.stdout)
    return bool(findings["ok"])


def _examine() -> dict[str, Any]:
    problems = []
    for package, module in _REQUIRED.items():
        try:
            importlib.import_module(module)
        except Exception as error:  # a damaged package can raise anything
            problems.append(f"{package} does not load ({error}). Reinstall it with pip.")
    device, reason, application, rule_sets = "cpu", "not examined", None, []
    if not problems:
        from ..drc.deck.run import find_klayout
        from ..morphology.device import describe
        from ..rule_files import built_in

        device, reason = describe()
        application = find_klayout()
        rule_sets = built_in()
        if not rule_sets:
            problems.append("The built-in rule files are missing. Reinstall OptiClear.")
    return {
        "version": __version__,
        "ok": not problems,
        "problems": problems,
        "python": platform.python_version(),
        "executable": sys.executable,
        "system": platform.platform(),
        "cores": Options().workers,
        "device": device,
        "device_reason": reason,
        "klayout_application": application and str(application),
        "rule_sets": rule_sets,
        "packages": {package: _version(package) for package in (*_REQUIRED, *_OPTIONAL)},
    }


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _lines(findings: dict[str, Any]) -> list[str]:
    rows = [
        ("opticlear", findings["version"]),
        ("python", f"{findings['python']} at {findings['executable']}"),
        ("system", f"{findings['system']}, {findings['cores']} cores"),
    ]
    for package, version in findings["packages"].items():
        if version is None and package in _OPTIONAL:
            use, extra = _OPTIONAL[package]
            version = f"not installed; needed only for {use} (the '{extra}' extra)"
        rows.append((package, version or "not installed"))
    rows += [
        ("KLayout app", findings["klayout_application"] or "not found; needed only for --deck"),
        ("rule sets", ", ".join(findings["rule_sets"])),
        ("device", f"{findings['device']}: {findings['device_reason']}"),
    ]
    return [*(f"{name:<12} {value}" for name, value in rows), "", *(findings["problems"] or ["Ready."])]
