"""How inner loops are compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

from numba import njit, version_info

Function = TypeVar("Function", bound=Callable[..., Any])

_QUICK_LOAD_TESTED = {(0, 68)}  # Numba releases; the others load the ordinary way


@cache
def _digest(path: Path) -> str:
    """Of a module, and all that it imports from this package at its top, directly or not."""
    text = path.read_text("utf-8")
    digest = hashlib.sha256(text.encode())
    for dots, module, name in re.findall(r"^from (\.+)([\w.]*) import (\w*)", text, re.MULTILINE):
        imported = path.parents[len(dots) - 1].joinpath(*(module or name).split("."))
        file = imported / "__init__.py" if imported.is_dir() else imported.with_suffix(".py")
        digest.update(_digest(file).encode() if file.is_file() else b"")
    return digest.hexdigest()


def _load_quickly(store: Any) -> None:
    """Load cached code without first loading Numba's whole compiler, which takes a third of a short run.

    Cached code needs only the runtime. On a cache miss, the compiler still loads itself.
    """
    from numba.core.runtime import rtsys

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with store._guard_against_spurious_io_errors():
            return store._load_overload(signature, context)

    store.load_overload = load


def _compiler(**settings: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        # Numba's cache watches only a function's own file, so after an upgrade it would keep stale copies of
        # the functions and constants that it imports. So those go into its name, which is in the cache key.
        function.__qualname__ += "_" + _digest(Path(function.__globals__["__file__"]))[:8]
        dispatcher: Any = njit(cache=True, nogil=True, error_model="numpy", **settings)(function)
        if version_info.short in _QUICK_LOAD_TESTED and hasattr(dispatcher, "_cache"):
            _load_quickly(dispatcher._cache)
        return cast(Function, dispatcher)

    return decorate


kernel = _compiler()
"""For functions that Python calls, from any thread."""

hot = _compiler(_nrt=False, no_cpython_wrapper=True)
"""For inner loops that only compiled code calls. They cannot allocate, and skip reference counting."""

tiny = _compiler(_nrt=False, no_cpython_wrapper=True, forceinline=True)
"""Like `hot`, and always inlined."""


def twin(function: Function, names: dict[str, Any]) -> Function:
    """A plain function, compiled as `tiny`. The functions that it calls are looked up in `names`."""
    return cast(Function, tiny(FunctionType(function.__code__, names)))
