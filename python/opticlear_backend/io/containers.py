"""Files that hold several named arrays: .npz, MATLAB, HDF5 and JSON."""

import base64
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, is_finite
from .planes import Plane, check_form, long_axes, plane_of
from .sources import decoding, listed

HDF5 = b"\x89HDF"

_DENSITY = {"array", "lower_bound", "upper_bound"}


@dataclass(frozen=True)
class _Member:
    """An array that is not loaded yet. An auxiliary one is read only by its name."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], Any]
    is_auxiliary: bool = False
    levels: tuple[float, float] | None = None


def _chosen(found: Iterator[_Member], key: str | None) -> Plane:
    """The array called `key`, or else the only plane, the only volume or the only row."""
    members = {member.name: member for member in found}
    usable = [each for each in members.values() if each.dtype.kind in "biufc" and 0 not in each.shape]
    ranked = (
        [each for each in usable if len(long_axes(each.shape)) == axes and not each.is_auxiliary]
        for axes in (2, 3, 1)
    )
    likely = next(filter(None, ranked), list(members.values()))
    if not members:
        raise InputError("It holds no arrays. Save the design in it as a 2D array of numbers.")
    if key is None and len(likely) == 1:
        member = likely[0]
    elif key is not None and (named := members.get(key) or members.get(key.lstrip("/"))):
        member = named
    else:
        cause = "It holds several arrays" if key is None else f"It has no array {key!r}"
        shown = likely if key is None else members.values()
        choices = listed(f"{each.name!r} {each.shape}" for each in shown)
        raise InputError(f"{cause}. Choose one with --array-key: {choices}.")
    check_form(member.shape, member.dtype)
    plane = replace(plane_of(member.load()), levels=member.levels)
    if key is None and member.name:
        return plane.noting(f"The array {member.name!r} was read, of the shape {member.shape}.")
    return plane


def _library(name: str, kind: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"Reading {kind} file needs {name.partition('.')[0]}, which does not load ({error}). "
            'Run pip install ".[arrays]" in OptiClear\'s folder.'
        ) from error


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    is_first = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (
        np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    )(file)
    return shape, dtype


def read_npy(file: IO[bytes]) -> NDArray[Any]:
    with decoding(".npy"):
        check_form(*_npy_header(file))
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def read_npz(file: IO[bytes], key: str | None) -> Plane:
    import zipfile

    def read(name: str, reader: Callable[[IO[bytes]], Any]) -> Any:
        with archive.open(name) as member:
            return reader(member)

    def member(name: str) -> _Member:
        shape, dtype = read(name, _npy_header)
        return _Member(name.removesuffix(".npy"), shape, dtype, partial(read, name, read_npy))

    with decoding(".npz"), zipfile.ZipFile(file) as archive:
        return _chosen((member(name) for name in archive.namelist() if name.endswith(".npy")), key)


def read_hdf5(file: IO[bytes], key: str | None) -> Plane:
    """MATLAB's v7.3 is HDF5 behind a header, with the axes in reverse."""
    h5py = _library("h5py", "an HDF5 or MATLAB v7.3")
    is_matlab = file.read(len(HDF5)) != HDF5

    def member(name: str, data: Any) -> _Member:
        if not is_matlab:
            return _Member(name, data.shape, data.dtype, lambda: data[()])
        is_text = data.attrs.get("MATLAB_class") == b"char"
        return _Member(name.replace("/", "."), data.shape[::-1], data.dtype, lambda: data[()].T, is_text)

    with decoding("HDF5"), h5py.File(file, "r") as root:
        items: list[tuple[str, Any]] = []
        root.visititems(lambda name, item: items.append((name, item)))
        # The data of an external or a virtual dataset lies in other files.
        own = (
            member(name, item)
            for name, item in items
            if isinstance(item, h5py.Dataset) and item.shape and not (item.external or item.is_virtual)
        )
        return _chosen(own, key)


def read_matlab(file: IO[bytes], key: str | None) -> Plane:
    """Versions 4 to 7. A struct's arrays are named as in MATLAB, such as result.rho."""
    scipy_io = _library("scipy.io", "a MATLAB")

    def load(name: str) -> Any:
        value = scipy_io.loadmat(file, variable_names=[name])[name]
        return value.toarray() if hasattr(value, "toarray") else value

    def within(name: str, value: Any) -> Iterator[_Member]:
        if not isinstance(value, np.ndarray):
            return
        if not value.dtype.hasobject:
            yield _Member(name, value.shape, value.dtype, lambda: value)
            return
        for number, item in enumerate(value.ravel("F"), 1):
            if value.dtype.names is None:
                yield from within(f"{name}{{{number}}}", item)
            for field in value.dtype.names or ():
                yield from within(f"{name}{f'({number})' if value.size > 1 else ''}.{field}", item[field])

    def members() -> Iterator[_Member]:
        for name, shape, kind in scipy_io.whosmat(file):
            if kind in ("struct", "cell"):
                yield from within(name, load(name))
            elif kind not in ("char", "function", "object", "opaque") and not name.startswith("__"):
                yield _Member(name, shape, np.dtype(float), partial(load, name))

    with decoding("MATLAB"):
        return _chosen(members(), key)


def read_json(text: str, key: str | None) -> Plane:
    """Lists of numbers, and arrays as invrs-io's totypes writes them: a shape, a dtype and base64 bytes."""
    with decoding("JSON"):
        return _chosen(_json_members((), json.loads(text)), key)


def _json_members(path: tuple[str, ...], node: Any) -> Iterator[_Member]:
    name = "/".join(path)
    if isinstance(node, dict) and {"shape", "dtype", "bytes"} <= node.keys():
        shape, dtype = tuple(node["shape"]), np.dtype(node["dtype"])
        yield _Member(
            name, shape, dtype, lambda: np.frombuffer(base64.b64decode(node["bytes"]), dtype).reshape(shape)
        )
    elif isinstance(node, dict):
        for field, child in node.items():
            for member in _json_members((*path, field), child):
                yield _of_density(member, field, node) if node.keys() >= _DENSITY else member
    elif isinstance(node, list) and node:
        first = node
        while isinstance(first, list) and first:
            first = first[0]
        if isinstance(first, int | float):
            yield _of_lists(name, node)
        elif isinstance(node[0], str) and node[0].startswith("\x93"):  # the name of the next item's type
            yield from _json_members(path, node[-1])
        else:
            for number, child in enumerate(node):
                yield from _json_members((*path, str(number)), child)


def _of_lists(name: str, lists: list[Any]) -> _Member:
    try:
        values = np.array(lists, float)
    except (ValueError, TypeError):  # uneven rows are an error only if this array is the one
        return _Member(name, (len(lists), 2), np.dtype(float), lambda: lists)
    return _Member(name, values.shape, values.dtype, lambda: values)


def _of_density(member: _Member, field: str, density: dict[str, Any]) -> _Member:
    """A field of a Density2DArray, which holds the design beside its bounds and its masks of fixed pixels."""
    if field != "array":
        return replace(member, is_auxiliary=True)
    low, high = density["lower_bound"], density["upper_bound"]
    return replace(member, levels=(low, high) if is_finite(low) and is_finite(high) else None)
