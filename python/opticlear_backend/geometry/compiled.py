"""How geometry code is compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _compiler(**settings: bool) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        # Numba's cache watches only a function's own file, so after an upgrade it would keep stale copies of
        # what the function calls. The name is part of the cache key: it takes in the files imported from.
        imported = [value.py_func for value in function.__globals__.values() if is_jitted(value)]
        foreign = [each for each in imported if each.__module__ != function.__module__]
        stamps = sorted(each.__qualname__ + _digest(each.__code__.co_filename) for each in foreign)
        function.__qualname__ += "_" + hashlib.sha256("".join(stamps).encode()).hexdigest()[:8]
        return cast(Function, njit(cache=True, nogil=True, error_model="numpy", **settings)(function))

    return decorate


kernel = _compiler()
"""For functions that Python calls, from any thread."""

hot = _compiler(_nrt=False, no_cpython_wrapper=True)
"""For inner loops that only compiled code calls. They cannot allocate, and skip reference counting."""

tiny = _compiler(_nrt=False, no_cpython_wrapper=True, forceinline=True)
"""Like `hot`, and always inlined."""
