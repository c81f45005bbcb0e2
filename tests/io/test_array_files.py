"""Every form of an array file gives the same values, or a message that names the cause."""

import io
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from opticlear_backend import bounds
from opticlear_backend.errors import InputError
from opticlear_backend.io.arrays import read_array
from opticlear_backend.io.planes import plane_of
from PIL import Image

VALUES = np.array([[0, 0.2, 1, 0.4], [0.6, 1, 0, 0], [1, 0.8, 0.2, 0]])
CSV = "0,0.2,1,0.4\n0.6,1,0,0\n1,0.8,0.2,0\n"
GRAY = np.rint(VALUES * 255).astype(np.uint8)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arrays")

    def of(content, name="design.csv", key=None):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_array(folder / name, key)

    return of


def saved(save, *positional, **named):
    file = io.BytesIO()
    save(file, *positional, **named)
    return file.getvalue()


def png(pixels, mode=None):
    image = Image.fromarray(pixels)
    return saved((image.convert(mode) if mode else image).save, "PNG")


TEXTS = {
    "plain": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-le"),
    "UTF-32": CSV.encode("utf-32"),
    "tabs": CSV.replace(",", "\t"),
    "spaces": CSV.replace(",", "   ").replace("\n", " \n  "),
    "commas and spaces": CSV.replace(",", ", "),
    "semicolons": CSV.replace(",", ";"),
    "semicolons and decimal commas": CSV.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CSV.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CSV.replace(",", " ").replace(".", ","),
    "quoted decimal commas": '"0","0,2","1","0,4"\n"0,6","1","0","0"\n"1","0,8","0,2","0"',
    "Windows line ends": CSV.replace("\n", "\r\n"),
    "old Mac line ends": CSV.replace("\n", "\r"),
    "blank lines": "\n\n" + CSV.replace("\n", "\n \n,,,\n"),
    "a title": "Final design, run 3 of 12\n\n" + CSV,
    "a title padded by a spreadsheet": "Run 3,,,\n,,,\n" + CSV,
    "a title in a code page": ("Dichte, 0.01 µm\n" + CSV).encode("cp1252"),
    "a title above spaces": "design 3\n" + CSV.replace(",", " "),
    "column names": "y0,y1,y2,y3\n" + CSV,
    "comments": "# pitch 10\n" + CSV + "% end",
    "Excel's separator line": "sep=;\n" + CSV.replace(",", ";"),
    "empty columns at both sides": "," + CSV.rstrip().replace("\n", ",\n,"),
    "numpy.savetxt": saved(np.savetxt, VALUES),
    "Fortran": CSV.replace("0.2", "2.0D-01"),
    "truth values": CSV.replace("1,", "True,"),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_forms(form, load):
    assert np.array_equal(load(TEXTS[form]), VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1,0\n0,1\n1,1,1", "Line 2 has 2 values, where other lines have 3"),
        ("Title\n0,1\n0,1,0\n1,1,1", "Line 2 has 2 values"),
        (CSV.replace("0.6,1", "0.6,NaN"), "Line 2, column 2 is NaN"),
        (CSV.replace("0.8", "-inf"), "Line 3, column 2 is -inf"),
        (CSV.replace("0.8", "1e999"), "Line 3, column 2 is 1e999"),
        ("nan,nan,nan,nan\n" + CSV, "Line 1, column 1 is nan"),
        (CSV.replace("0.6,1", "0.6,"), "Line 2, column 2 is empty"),
        (CSV.replace("0.6", "#N/A"), "Line 2, column 1 is '#N/A'"),
        (CSV.replace("0.4", "O.4"), "Line 1, column 4 is 'O.4'"),
        (CSV.replace("0.8", "1_0"), "Line 3, column 2 is '1_0'"),
        ("0;1;1;0\n" + CSV, "Line 1, column 1 is '0;1;1;0'"),
        ("5%,6%\n7%,8%", "Line 1, column 1 is '5%'"),
        (CSV + "Total,3,2,1", "Line 4, column 1 is 'Total'"),
        ("0.5;1,234\n0;1", "decimal point.*comma inside a number"),
        (",0,1,2,3\n0,0,1,1,0\n1,1,1,0,0", "Line 1, column 1 is empty"),
        ("0,1,2,3\n" + CSV, "Line 1 counts 0, 1, 2.*header=False"),
        ("0,0,1\n1,1,0\n2,0,0\n3,1,1", "first column counts"),
        ("0.5\n0.25\n1", r"shape \(3, 1\)"),
        ("", "no rows of numbers"),
        ("only\nwords", "no rows of numbers.*'words'"),
        (b"PK\x03\x04" + bytes(30), "spreadsheet"),
        (CSV.encode("utf-16")[:-1], "not whole UTF-16"),
    ],
)
def test_a_faulty_text_is_refused_with_its_position(content, message, load):
    with pytest.raises(InputError, match=f"design.csv.*{message}"):
        load(content)


BINARIES = {
    "a.npy": saved(np.save, VALUES),
    "B.NPY": saved(np.save, np.asfortranarray(VALUES).astype(">f4")[None, :, :, None]),
    "complex.npy": saved(np.save, VALUES.astype(complex)),
    "a.npz": saved(np.savez_compressed, rho=VALUES, history=np.arange(5), notes=np.array({"a": 1})),
    "gray.png": png(GRAY),
    "rgba.PNG": png(GRAY, "RGBA"),
    "palette.png": png(GRAY, "P"),
    "deep.png": png(GRAY.astype(np.uint16) * 257),
}


@pytest.mark.parametrize("name", BINARIES)
def test_binary_forms(name, load):
    assert load(BINARIES[name], name) == pytest.approx(VALUES)


def test_choosing_among_arrays(load):
    archive = saved(np.savez, start=VALUES / 2, final=VALUES)
    assert np.array_equal(load(archive, "a.npz", "final"), VALUES)
    for key in (None, "last"):
        with pytest.raises(InputError, match=r"--array-key: 'start' \(3, 4\), 'final' \(3, 4\)"):
            load(archive, "a.npz", key)


def header_only(shape):
    return saved(
        np.lib.format.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )


def zipped(member):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("rho.npy", member)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.npy", saved(np.save, np.where(VALUES == 0.8, np.nan, VALUES)), r"at \[2, 1\] is nan"),
        ("a.npy", saved(np.save, VALUES * 1j), r"at \[0, 1\] is 0.2j"),
        ("a.npy", saved(np.save, np.zeros((3, 4, 5))), r"shape \(3, 4, 5\).*slice"),
        ("a.npy", saved(np.save, VALUES)[:-9], "damaged"),
        ("a.npy", header_only((10**6, 10**6)), "limit is 100,000,000"),
        ("a.npz", zipped(header_only((10**6, 10**6))), "limit is 100,000,000"),
        ("a.png", png(GRAY)[:-30], "damaged"),
        ("a.png", png(np.dstack([GRAY, GRAY * 0, GRAY])), "row 1, column 2 is coloured"),
        ("a.png", png(np.dstack([GRAY] * 4)), "row 1, column 1 is transparent"),
    ],
    ids=range(9),
)
def test_a_faulty_binary_is_refused(name, content, message, load):
    with pytest.raises(InputError, match=message):
        load(content, name)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("The file was unpickled.",)


def test_nothing_is_unpickled(load):
    objects = np.full((2, 2), Tripwire())
    for name, content in (
        ("a.npy", saved(np.save, objects)),
        ("a.npz", saved(np.savez, objects)),
        ("a.npy", pickle.dumps(Tripwire())),
    ):
        with pytest.raises(InputError, match="pickl"):
            load(content, name)


def test_the_limits_on_text(load, monkeypatch):
    monkeypatch.setattr(bounds, "MAX_ARRAY_CELLS", 11)
    with pytest.raises(InputError, match="limit of 11 values"):
        load(CSV)
    monkeypatch.setattr(bounds, "MAX_TEXT_ARRAY_BYTES", 20)
    with pytest.raises(InputError, match=r"larger than the limit.*\.npy"):
        load(CSV)


@pytest.mark.parametrize(
    "array", [[[0, 1], [1]], "text", None, np.ma.masked_equal(VALUES, 1), np.zeros((0, 4))]
)
def test_what_is_no_array_in_memory_is_refused(array):
    with pytest.raises(InputError):
        plane_of(array)


@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(-1, 1)),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", "."), (" ", ","), (" ; ", ".")]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from(["", "Density\n", "run 7, final\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_array_survives_any_dialect(load, values, marks, end, title, encoding):
    rows = (marks[0].join(repr(value).replace(".", marks[1]) for value in row) for row in values.tolist())
    assert np.array_equal(load((title + end.join(rows)).encode(encoding)), values)


def test_a_title_as_wide_as_the_rows_is_a_title_and_a_row_with_gaps_is_not(load):
    assert load(b"run 7, final\n0 1 0\n1 0 1").tolist() == [[0, 1, 0], [1, 0, 1]]
    with pytest.raises(InputError, match="Line 1, column 1 is 'NA'"):
        load(b"NA 1 NA\n0 1 0\n1 0 1")


SAMPLES = {"design.csv": CSV.encode(), **{name: BINARIES[name] for name in ("a.npy", "a.npz", "gray.png")}}


@pytest.mark.parametrize("name", SAMPLES)
@given(
    st.binary(max_size=40) | st.text('01.,; \t\n"e-#', max_size=40).map(str.encode),
    st.floats(0, 1),
    st.integers(0, 3),
)
def test_any_bytes_give_an_array_or_a_clear_error(load, name, junk, share, overwritten):
    place = int(share * len(SAMPLES[name]))
    for content in (junk, SAMPLES[name][:place] + junk + SAMPLES[name][place + overwritten :]):
        try:
            values = load(content, name)
            assert values.ndim == 2 and np.isfinite(values).all()
        except InputError as error:
            assert name in str(error)
