"""`opticlear doctor`: what is installed, whether a repair works, and which device will be used."""

import importlib
import json
import platform
import sys
from importlib import metadata
from typing import Any

from .. import __version__
from ..options import Device, Options
from .console import say

_REQUIRED = {
    "klayout": "klayout.db",
    "numpy": "numpy",
    "numba": "numba",
    "pillow": "PIL.Image",
    "contourpy": "contourpy",
    "shapely": "shapely",
}
_OPTIONAL = {  # package: what needs it, and the extra that installs it
    "scipy": ("--keep-optics and MATLAB files", "optics"),
    "h5py": ("HDF5 and MATLAB v7.3 files", "arrays"),
    "distributed": ("--scheduler", "dask"),
    "torch": ("--device cuda and the torch operators", "gpu"),
    "triton": ("--device cuda", "gpu"),
}


def doctor(as_json: bool) -> bool:
    """Print the findings, and return whether the main job can run."""
    if not as_json and sys.stderr.isatty():
        say("Trying a small repair. The first one compiles for about half a minute.", sys.stderr)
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
    cache = repaired = None
    if not problems:
        from ..compiled import cache_folder
        from ..drc.deck.run import find_klayout
        from ..morphology.device import describe
        from ..rule_files import built_in

        device, reason = describe()
        application = find_klayout()
        rule_sets = built_in()
        if not rule_sets:
            problems.append("The built-in rule files are missing. Reinstall OptiClear.")
        cache, failure = cache_folder(), _trial_repair()
        repaired = failure is None
        if failure:
            problems.append(f"A trial repair failed: {failure}. Reinstall OptiClear.")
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
        "compiled_code": cache,
        "trial_repair": repaired,
        "packages": {package: _version(package) for package in (*_REQUIRED, *_OPTIONAL)},
    }


def _trial_repair() -> str | None:
    """Why a neck and a narrow gap could not be legalized, if so. This loads or compiles the inner loops."""
    try:
        import klayout.db as db

        from ..drc.check import check
        from ..repair.legalize import legalize_region
        from ..rules import Rules

        discs = [db.Polygon.ellipse(db.Box(300).moved(x, 0), 32) for x in (0, 295, 630)]
        source, rules = db.Region(discs).merged(), Rules(70, 70).on_grid(0.001)
        result = legalize_region(source, rules, Options(device=Device.CPU, jobs=1)).region
        if left := check(result, rules):
            return f"{len(left)} violations were left"
        return None if (result ^ source).area() < source.area() / 10 else "it changed far too much"
    except Exception as error:  # a damaged installation can raise anything
        return f"{type(error).__name__}: {str(error).strip()[:300]}"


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
        ("large masks", f"{findings['device']}: {findings['device_reason']}"),
    ]
    if findings["trial_repair"] is not None:
        nowhere = "no folder can be written, so every run compiles. Set NUMBA_CACHE_DIR to one"
        rows.append(("code cache", findings["compiled_code"] or nowhere))
        rows.append(("trial repair", "clean" if findings["trial_repair"] else "failed"))
    return [*(f"{name:<12} {value}" for name, value in rows), "", *(findings["problems"] or ["Ready."])]
