"""How inner loops are compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, version_info
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

_QUICK_LOAD_TESTED = {(0, 68)}  # Numba releases; the others load the ordinary way


@cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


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
        # what the function calls. The name is part of the cache key: it takes in the files imported from.
        imported = [value.py_func for value in function.__globals__.values() if is_jitted(value)]
        foreign = [each for each in imported if each.__module__ != function.__module__]
        stamps = sorted(each.__qualname__ + _digest(each.__code__.co_filename) for each in foreign)
        function.__qualname__ += "_" + hashlib.sha256("".join(stamps).encode()).hexdigest()[:8]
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
