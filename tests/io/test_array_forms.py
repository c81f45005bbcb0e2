"""Arrays as solvers store them: among others in one file, extruded, as points, or not from 0 to 1."""

import base64
import json
import sys
from pathlib import Path

import h5py
import klayout.db as db
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from commands import opticlear, read, region, same
from opticlear_backend import InputError, Rules
from opticlear_backend.io.density import Sampling, material_of, read_material
from PIL import Image

pytestmark = pytest.mark.usefixtures("in_tmp_path")

RULES = Rules(70, 70)
X, Y = np.mgrid[:12, :8]
GRAY = np.rint(127.5 + 127.5 * np.sin(X / 2 + 1) * np.cos(Y / 3)).astype(np.uint8)
GRAY[0, 0], GRAY[0, -1] = 255, 0
VALUES = GRAY / 255
EXPECTED = material_of(VALUES, Sampling(20), RULES).region


def material(name, pitch=20, key=None, **settings):
    return read_material(name, Sampling(pitch, **settings), RULES, key)


def hdf5(name, arrays):
    with h5py.File(name, "w") as file:
        file.update(arrays)


def matlab_73(name, arrays):
    with h5py.File(name, "w", userblock_size=512) as file:
        file.update({key: np.atleast_2d(array).T for key, array in arrays.items()})
        file["title"] = np.full((9, 2), 65, np.uint16)
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def packed(array):
    text = base64.b64encode(array.tobytes()).decode()
    return ["\x93TYPES.ARRAY", {"shape": array.shape, "dtype": str(array.dtype), "bytes": text}]


def invrs(name, array, low, high):
    fields = {
        "array": packed(array),
        "lower_bound": low,
        "upper_bound": high,
        "fixed_void": packed(array < 0),
    }
    density = ["\x93TOTYPES.REGISTERED_CUSTOM_TYPE.<class 'totypes.types.Density2DArray'>", fields]
    Path(name).write_text(json.dumps({"density": density, "thickness": packed(np.array(0.2))}))


def image(name, *channels):
    Image.fromarray(np.dstack([np.broadcast_to(each, GRAY.shape).T[::-1] for each in channels])).save(name)


BESIDE = {"pitch": 20.0, "history": np.arange(9.0)}
FILES = {
    "v4.mat": (lambda name: scipy.io.savemat(name, {"rho": VALUES, **BESIDE}, format="4"), "'rho'"),
    "v7.mat": (
        lambda name: scipy.io.savemat(name, {"rho": VALUES, "by": "me"}, do_compression=True),
        "'rho'",
    ),
    "struct.mat": (lambda name: scipy.io.savemat(name, {"run": {"rho": VALUES, **BESIDE}}), "'run.rho'"),
    "sparse.mat": (lambda name: scipy.io.savemat(name, {"rho": scipy.sparse.csc_array(VALUES)}), "'rho'"),
    "v73.mat": (lambda name: matlab_73(name, {"run/rho": VALUES, **BESIDE}), "'run.rho'"),
    "group.h5": (lambda name: hdf5(name, {"design/rho": VALUES, "by": "me", **BESIDE}), "'design/rho'"),
    "meep.h5": (lambda name: hdf5(name, {"eps": np.dstack([1 + 11 * VALUES] * 2)}), "threshold is 6.5"),
    "invrs.json": (lambda name: invrs(name, VALUES, 0, 1), "'density/array'"),
    "bounds.json": (
        lambda name: invrs(name, 2 + VALUES, 1, 4),
        "threshold is 2.5, halfway between the bounds",
    ),
    "lists.json": (
        lambda name: Path(name).write_text(json.dumps({"a": VALUES.tolist(), "b": [1, 2]})),
        "'a'",
    ),
    "permittivity.npy": (lambda name: np.save(name, 2 + 10 * VALUES), "from 2 to 12, so the threshold is 7"),
    "level.npy": (lambda name: np.save(name, 30 * VALUES - 15), "threshold is 0, as for a level set"),
    "extruded.npy": (lambda name: np.save(name, np.stack([VALUES] * 3)), "3 equal slices along its first"),
    "veiled.png": (lambda name: image(name, GRAY, GRAY, GRAY, np.uint8(249)), "transparency was ignored"),
    "stencil.png": (lambda name: image(name, np.uint8(0), GRAY), "opacity"),
}


@pytest.mark.parametrize("name", FILES)
def test_each_gives_the_same_layout_and_says_what_was_chosen(name):
    write, says = FILES[name]
    write(name)
    found = material(name)
    assert same(found.region, EXPECTED)
    assert says in " ".join(found.notes)


@pytest.mark.parametrize(
    ("name", "write"), [("a.mat", scipy.io.savemat), ("b.mat", matlab_73), ("a.h5", hdf5)]
)
def test_several_candidates_are_listed(name, write):
    write(name, {"final": VALUES, "start": VALUES[:5], **BESIDE})
    with pytest.raises(InputError, match=r"--array-key: 'final' \(12, 8\), 'start' \(5, 8\)\.$"):
        material(name)
    found = material(name, key="final")
    assert same(found.region, EXPECTED) and not found.notes


@pytest.mark.parametrize("name", ["v4.mat", "v7.mat", "v73.mat", "group.h5", "invrs.json"])
def test_a_file_cut_short_is_refused(name):
    FILES[name][0](name)
    Path(name).write_bytes(Path(name).read_bytes()[: Path(name).stat().st_size // 2])
    with pytest.raises(InputError, match=f"{name}.*damaged"):
        material(name)


def test_a_huge_dataset_is_refused_unread_and_a_missing_library_is_named(monkeypatch):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("rho", (10**6, 10**6), float, chunks=True)
    with pytest.raises(InputError, match="limit is 100,000,000"):
        material("a.h5")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"needs h5py.*pip install"):
        material("a.h5")


def points(heading, *columns, rows=slice(None), delimiter=","):
    table = np.column_stack([np.broadcast_to(column, X.shape).ravel() for column in columns])[rows]
    np.savetxt("points.csv", table, "%.6g", delimiter, header=heading, comments="")
    return "points.csv"


@pytest.mark.parametrize(
    ("heading", "columns", "says"),
    [
        ("x,y,value", (X * 0.02 - 1, Y * 0.02, VALUES), "taken to be in µm"),
        ("", (X * 2e-8, Y * 2e-8, VALUES), "taken to be in m,"),
        ("", (X * 20, Y * 20, 110, VALUES), "taken to be in nm"),
        ("# rho,Y (mm),X (mm)", (VALUES, Y * 2e-5, X * 2e-5), "are in mm"),
        ("x_um,y_um,z_um,eps", (X * 0.02, Y * 0.02, 0, 2 + VALUES), "are in µm"),
    ],
)
def test_rows_of_coordinates_give_the_array_and_its_pitch(heading, columns, says):
    for rows in (slice(None), np.random.default_rng(0).permutation(X.size)):
        found = material(points(heading, *columns, rows=rows), None)
        assert same(found.region, EXPECTED) and says in " ".join(found.notes)


def test_a_given_pitch_wins_and_unequal_steps_keep_their_ratio():
    found = material(points("x y v", X * 0.01, Y * 0.03, VALUES > 0.5, delimiter=" "), 20)
    assert found.region.bbox() == db.Box(0, 0, 240, 480)
    assert found.notes[1].startswith("Warning: in µm, the coordinates are 10 nm apart")


@pytest.mark.parametrize(
    ("heading", "columns", "rows", "says"),
    [
        ("", (X, Y, VALUES), slice(None), "1 apart, in no known unit.*--pitch"),
        ("", (X, Y, VALUES), slice(3, None), "3 points of their grid are missing"),
        ("", (X**2, Y, VALUES), slice(None), "unevenly spaced"),
        ("x,y,z,re,im", (X, Y, 0, VALUES, 0), slice(None), "x, y and one value"),
        ("x,y", (X, Y), slice(None), "x, y and one value"),
    ],
)
def test_doubtful_coordinates_are_not_read_as_a_picture(heading, columns, rows, says):
    with pytest.raises(InputError, match=says):
        material(points(heading, *columns, rows=rows), None)


def test_scattered_points_bring_a_warning():
    found = material(points("", *np.random.default_rng(0).random((3, *X.shape))))
    assert found.notes[0].startswith("Warning: the array was read as a picture only 3 cells wide")


def test_coordinates_around_a_table_are_not_read_as_values():
    np.savetxt("a.csv", np.column_stack([np.arange(12) * 0.02, VALUES]))
    with pytest.raises(InputError, match="first column goes 0.02, 0.04, 0.06.*coordinates"):
        material("a.csv")


def test_one_row_or_column_is_a_grating_whose_teeth_need_a_length():
    profile = np.repeat([1, 0, 1, 0], [10, 10, 15, 5])
    np.savetxt("row.csv", profile[None], delimiter=",")
    np.savetxt("column.csv", profile)
    np.savetxt("pairs.csv", np.column_stack([np.arange(40) * 0.01, profile]), header="x y")
    for name, pitch in (("row.csv", ["--pitch", 10]), ("column.csv", ["--pitch", 10]), ("pairs.csv", [])):
        ran = opticlear("legalize", name, *pitch, "-o", "out.gds")
        assert ran.status == 2 and "--tooth-length" in ran.err
        assert opticlear("legalize", name, *pitch, "-o", "out.gds", "--tooth-length", 900).status == 0
        assert same(read("out.gds"), region([db.Box(0, 0, 100, 900), db.Box(200, 0, 350, 900)]))
