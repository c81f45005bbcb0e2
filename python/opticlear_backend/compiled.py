"""How inner loops are compiled and cached."""

import contextlib
import hashlib
import io
import os
import pickle
import re
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

from llvmlite import binding as llvm
from numba import config, njit, version_info
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])

_QUICK_LOAD_TESTED = {(0, 68)}  # Numba releases; the others load the ordinary way
_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _module(path: Path) -> tuple[bytes, set[Path]]:
    """A module's hash, and the modules that it imports from this package at its top."""
    text, imports = path.read_text("utf-8"), set()
    for dots, module, names in _IMPORT.findall(text):
        origin = path.parents[len(dots) - 1].joinpath(*module.split("."))
        for name in re.findall(r"\w+", names):
            homes = origin / f"{name}.py", origin / name / "__init__.py", origin / "__init__.py"
            imports.add(next((home for home in homes if home.is_file()), origin.with_suffix(".py")))
    return hashlib.sha256(text.encode()).digest(), {file for file in imports if file.is_file()}


@cache
def _digest(path: Path) -> str:
    """Of a module and all that it imports, directly or not."""
    modules = [path]
    for module in modules:  # the list grows as it is read
        modules += _module(module)[1].difference(modules)
    return hashlib.sha256(b"".join(sorted(_module(module)[0] for module in modules))).hexdigest()


class _CheckedCode(CompileResultCacheImpl):
    """Machine code with a checksum. Damaged code would crash the process, or compute something else."""

    def reduce(self, result: Any) -> tuple[bytes, int]:
        payload, symbols = super().reduce(result), None
        if version_info.short in _QUICK_LOAD_TESTED:
            module = result.library._get_module_for_linking()
            symbols = {
                each.name for each in (*module.functions, *module.global_variables) if not each.is_declaration
            }
        code = dumps((payload, symbols))
        return code, zlib.crc32(code)

    def rebuild(self, context: Any, stored: tuple[bytes, int]) -> Any:
        code, checksum = stored
        if zlib.crc32(code) != checksum:
            return None
        payload, symbols = _Unpickler(io.BytesIO(code)).load()
        if symbols is None:
            return super().rebuild(context, payload)
        # Reading the bitcode takes most of the time, and only compiling a caller needs it.
        (name, kind, (machine_code, bitcode)), *rest = payload
        context.codegen()._engine._defined_symbols |= symbols
        result = super().rebuild(context, ((name, kind, (machine_code, _no_bitcode())), *rest))
        result.library._get_module_for_linking = cache(partial(llvm.parse_bitcode, bitcode))
        return result


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        quick = version_info.short in _QUICK_LOAD_TESTED and name == "_rebuild_env"
        return _environment if quick else super().find_class(module, name)


def _environment(module: str, constants: list[Any], name: str) -> Any:
    """As Numba restores it, but without importing the function's module, which only object mode reads."""
    from numba.core import environment

    found = environment.lookup_environment(name)
    if found is None:
        found = environment.Environment(
            vars(sys.modules[module]) if module in sys.modules else {"__name__": module}
        )
        found.consts[:], found.env_name = constants, name
        environment.Environment._memo[name] = found
    return found


@cache
def _link_runtime() -> None:
    """Cached code has its own copy of the runtime's compiled part, so it needs only the part that is in C."""
    from numba.core.runtime._nrt_python import c_helpers

    for name, address in c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


@cache
def _no_bitcode() -> bytes:
    return bytes(llvm.parse_assembly("").as_bitcode())


class _HealingCache(FunctionCache):
    """What cannot be loaded is compiled and stored anew, and what cannot be stored is used all the same."""

    _impl_class = _CheckedCode

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):  # a damaged pickle can raise anything
            if version_info.short not in _QUICK_LOAD_TESTED:
                return super().load_overload(signature, context)
            _link_runtime()  # loading the whole compiler would take a third of a short run
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception:  # the index is damaged, or the disk is full
            with contextlib.suppress(OSError):
                self.flush()
                super().save_overload(signature, result)


def _cache_of(function: Callable[..., Any]) -> Any:
    """In Numba's usual places, or else among the temporary files, or else nowhere."""
    with contextlib.suppress(RuntimeError):  # Numba found no folder to write to
        return _HealingCache(function)
    settings: Any = config
    chosen = settings.CACHE_DIR
    try:
        settings.CACHE_DIR = _private_folder()
        return _HealingCache(function)
    except (OSError, RuntimeError):
        return NullCache()
    finally:
        settings.CACHE_DIR = chosen


def _private_folder() -> str:
    """Cached code is run, so nobody else may be able to write there."""
    user = os.getuid() if hasattr(os, "getuid") else None  # on Windows, the parent is the user's own
    folder = Path(tempfile.gettempdir(), f"opticlear-cache-{user or 0}")
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if user is not None and (found.st_uid != user or not stat.S_ISDIR(found.st_mode) or found.st_mode & 0o22):
        raise PermissionError(folder)
    return str(folder)


def cache_folder() -> str | None:
    """Where this module's compiled code would be kept, or None if every run has to compile."""
    return cast(str | None, _cache_of(cache_folder).cache_path)


def _compiler(**settings: Any) -> Callable[[Function], Function]:
    settings |= {"no_cfunc_wrapper": True, "error_model": "numpy"}

    def decorate(function: Function) -> Function:
        # Numba's cache watches only a function's own file, so after an upgrade it would keep stale copies of
        # the functions and constants that it imports. So those go into its name, which is in the cache key.
        function.__qualname__ += "_" + _digest(Path(function.__globals__["__file__"]))[:8]
        dispatcher: Any = njit(**settings)(function)
        if hasattr(dispatcher, "_cache"):  # not under NUMBA_DISABLE_JIT
            dispatcher._cache = _cache_of(function)
        return cast(Function, dispatcher)

    return decorate


kernel = _compiler(nogil=True)
"""For functions that Python calls, from any thread."""

brief = _compiler()
"""Like `kernel`, for calls of some microseconds. Letting another thread run would take longer than that."""

hot = _compiler(_nrt=False, no_cpython_wrapper=True)
"""For inner loops that only compiled code calls. They cannot allocate, and skip reference counting."""

tiny = _compiler(_nrt=False, no_cpython_wrapper=True, forceinline=True)
"""Like `hot`, and always inlined."""


def twin(function: Function, names: dict[str, Any]) -> Function:
    """A plain function, compiled as `tiny`. The functions that it calls are looked up in `names`."""
    return cast(Function, tiny(FunctionType(function.__code__, names)))


def twins(function: Function, **replaced: Any) -> Function:
    """A plain function and its module's helpers, compiled as `kernel`, with some names `replaced`."""
    names = dict(function.__globals__)
    for name, each in function.__globals__.items():
        if isinstance(each, FunctionType) and each.__module__ == function.__module__ and name not in replaced:
            compiler = kernel if each is function else _compiler(no_cpython_wrapper=True)
            names[name] = compiler(FunctionType(each.__code__, names))
    names |= replaced
    return cast(Function, names[function.__name__])
