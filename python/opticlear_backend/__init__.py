"""OptiClear: make free-form photonic layouts pass a foundry's design rules.

The names in `__all__` and the module `opticlear_backend.operators` are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .api import Result, legalize
    from .errors import InputError
    from .optics import KeepOptics, Objective, Sensitivity
    from .rules import Rules

__version__ = "0.2.0"
__all__ = ["InputError", "KeepOptics", "Objective", "Result", "Rules", "Sensitivity", "legalize"]

# Imported on first use, so that `opticlear --help` loads neither NumPy nor KLayout.
_MODULES = {
    "InputError": "errors",
    "KeepOptics": "optics",
    "Objective": "optics",
    "Result": "api",
    "Rules": "rules",
    "Sensitivity": "optics",
    "legalize": "api",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
