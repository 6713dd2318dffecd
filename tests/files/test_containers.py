"""Matrix Market, MATLAB, Octave and HDF5 files, and who is blamed when a read fails."""

import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from pipeline.errors import RunError
from pipeline.files.reading import read_array, read_system
from pipeline.files.source import Hints, Source
from pipeline.files.text import builder
from pipeline.matrices import File

A, Y = np.array([[1.5, 0], [0, -250], [0.125, 4]]), np.array([0.5, -2, 7])
ENTRIES = "3 2 4\n1 1 1.5\n3 1 0.125\n2 2 -250\n3 2 4\n"


def read(a, y=None):
    found = read_system(Source.parse("A", a), y and Source.parse("y", y), Hints())
    return np.c_[found.a.toarray() if sparse.issparse(found.a) else found.a, found.y].tolist()


def matrix(text, name="A.mtx"):
    Path(name.partition(":")[0]).write_text(text)
    return read_array("A", name, Hints())[0]


def market(body, kind="coordinate real general"):
    return f"%%MatrixMarket matrix {kind}\n% a remark, 1.5\n{body}"


@pytest.mark.parametrize(
    "text",
    [
        market("3 2\n1.5D+00\n0.0D0\n1.25D-01\n0\n-2.5d2\n4.\n", "array real general"),
        market(ENTRIES.replace("-250", "-0.25D+03")),
        market(ENTRIES.replace(".", ",")),
        market(ENTRIES, "coordinate integer general"),
        market(ENTRIES.replace(" ", "\t") + "\n\n").replace("\n", "\r\n"),
    ],
)
def test_matrix_market_numbers_are_never_cut_short(text):
    np.testing.assert_array_equal(matrix(text), A)
    np.testing.assert_array_equal(matrix(text, "A.txt"), A)


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
def test_matrix_market_agrees_with_scipy(symmetry, form):
    b = np.random.default_rng(0).standard_normal((4, 4, 2)) @ [1, 1j]
    b = (
        b
        + {"general": 0, "symmetric": b.T, "skew-symmetric": -b.T, "hermitian": b.conj().T}[
            symmetry
        ]
    )
    io.mmwrite("A.mtx", form(b), symmetry=symmetry)
    np.testing.assert_array_equal(read_array("A", "A.mtx", Hints())[0], b)
    assert matrix(market("2 2 1\n2 1\n", "coordinate pattern symmetric")).tolist() == [
        [0, 1],
        [1, 0],
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (market(ENTRIES.replace("0.125", "0.1x5")), "line 5: '0.1x5' is not"),
        (market(ENTRIES.replace("0.125", "0.125 3")), "line 5 has 4 cells"),
        (market(ENTRIES, "coordinate complex general"), "line 4: a number is missing"),
        (market(ENTRIES, "coordinate pattern general"), "line 4 has 3 cells"),
        (market(ENTRIES.replace("3 1", "0 1")), "line 5 names no place"),
        (market(ENTRIES.replace("3 1", "2.5 1")), "line 5 names no place"),
        (market(ENTRIES + "1 2 9\n"), "states 4 entries, but holds 5"),
        (market("2 2 2\n1 2 5\n2 1 5\n", "coordinate real symmetric"), "both triangles"),
        (market("3 2\n"), "line of sizes"),
        (ENTRIES, "Start it with"),
    ],
)
def test_a_bad_matrix_market_file_is_refused(text, words):
    with pytest.raises(ValueError, match=words):
        matrix(text)


def test_fortrans_own_ways():
    text = "  0.1234567-100  (1.5,-2.0)\n  0.25D+01  ( 0.0 , 1.0 )\n"
    assert matrix(text, "A.txt").tolist() == [[0.1234567e-100, 1.5 - 2j], [2.5, 1j]]
    for bad in ("-0.736-0.163 1.5\n-0.500-0.250 2.5\n", "0.5 1.5\n****** 2.5\n"):
        with pytest.raises(ValueError, match="is not a finite number"):
            matrix(bad, "A.txt")


def string_object(name):
    """Return the element that MATLAB writes for a string: flags, then names and no dimensions."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    flags = element(6, struct.pack("<II", 17, 0))
    names = b"".join(element(1, each) for each in (name, b"MCOS", b"string"))
    return element(14, flags + names + element(14, b""))


def test_mat_files_with_structs_objects_and_scalars():
    problem = {"A": sparse.csc_array(A), "b": Y, "id": 3, "name": "x", "aux": {"note": "n"}}
    io.savemat("struct.mat", {"Problem": problem}, do_compression=True)
    io.savemat("scalar.mat", {"a": 2.0, "A": 3.0, "Phi": A, "y": Y})
    io.savemat("old.mat", {"A": A, "y": Y}, format="4")
    io.savemat("mixed.mat", {"A": A, "y": Y, "c": np.array([1, "a"], object), "s": "text"})
    Path("mixed.mat").write_bytes(Path("mixed.mat").read_bytes() + string_object(b"title"))
    np.savetxt("ascii.mat", A, "%16.7e")
    for places in (
        ["struct.mat:Problem.A", "struct.mat:Problem.b"],
        ["struct.mat:Problem"],
        ["ascii.mat", "mixed.mat"],
        *([f"{name}.mat"] for name in ("struct", "scalar", "old", "mixed")),
    ):
        assert read(*places) == np.c_[A, Y].tolist(), places
    with pytest.raises(ValueError, match="'s' is text"):
        read("mixed.mat:s")
    io.savemat("none.mat", {"a": 2.0, "name": "x"})
    with pytest.raises(ValueError, match=r"no numeric variable that can be A.*a \(one number\)"):
        read("none.mat", "old.mat")


def test_a_stack_in_a_struct_lies_along_its_last_axis():
    io.savemat("run.mat", {"Link": {"H": np.ones((8, 4, 30))}})
    assert File("run.mat:Link.H").shape == (8, 4)


def octave(name, kind, body, **keys):
    lines = [f"# {key}: {value}\n" for key, value in {"name": name, "type": kind, **keys}.items()]
    return "".join(lines) + body + "\n\n\n"


def test_octaves_text():
    dense = octave("A", "matrix", " 1.5 0\n 0 -250\n 0.125 4", rows=3, columns=2)
    right = octave("y", "matrix", " 0.5 -2 7", rows=1, columns=3)
    spare = octave("a", "scalar", "3") + octave("s", "string", "# length: 3\n1 2", elements=1)
    cell = octave("c", "cell", "", rows=1, columns=1) + dense.replace(": A", ": <cell-element>")
    inner = octave("P", "scalar struct", " 1 1\n# length: 2", ndims=2) + dense + right
    thin = octave("A", "sparse matrix", ENTRIES[6:], nnz=4, rows=3, columns=2)
    for text in (spare + cell + dense + right, inner + spare, thin + right):
        for name in ("both.txt", "both.mat"):
            Path(name).write_text("# Created by Octave 8.4.0\n" + text)
            assert read(name) == np.c_[A, Y].tolist()
    for text, values in (
        (octave("Z", "complex matrix", " (1,2) (0,-4.5)", rows=1, columns=2), [[1 + 2j, -4.5j]]),
        (octave("I", "int32 matrix", " 2 2\n 1\n 3\n 2\n 4", ndims=2), [[1, 2], [3, 4]]),
        (octave("D", "diagonal matrix", "2\n3", rows=2, columns=2), [[2, 0], [0, 3]]),
    ):
        assert matrix(text, "A.txt").tolist() == values
    with pytest.raises(ValueError, match="should have 3 lines of numbers, but has 2"):
        matrix(dense.replace(" 0.125 4", ""), "A.txt")


def test_hdf5_and_records():
    records = pd.DataFrame({"name": list("pqr"), "u": A[:, 0], "y": Y, "v": A[:, 1]}).to_records(
        index=False, column_dtypes={"name": "S1"}
    )
    np.save("records.npy", records)
    with h5py.File("records.h5", "w") as file:
        file["table"] = records
    with h5py.File("plain.h5", "w") as file:
        file.update({"run/A": A, "run/y": Y, "a": 3.0, "note": "text"})
        file["elsewhere"] = h5py.ExternalLink("records.h5", "table")
    with h5py.File("v73.mat", "w", userblock_size=512) as file:
        file.create_group("Problem").attrs["MATLAB_class"] = np.bytes_("struct")
        for name, values in (("Problem/A", A.T), ("Problem/b", Y[None])):
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
    for places in (
        ["plain.h5"],
        ["plain.h5:/run/A", "plain.h5:run/y"],
        ["records.h5"],
        ["records.npy"],
        ["v73.mat:Problem.A", "v73.mat:Problem.b"],
    ):
        assert read(*places) == np.c_[A, Y].tolist(), places
    with h5py.File("pandas.h5", "w") as file:
        file.update({"df/block0_values": A, "df/axis1": np.arange(3)})
        file["df"].attrs["pandas_type"] = "frame"
    with pytest.raises(ValueError, match="to_parquet"):
        read("pandas.h5")


def test_parquet_names_a_missing_value_and_its_extra(monkeypatch):
    pd.DataFrame({"a": pd.array([1, None, 3]), "y": Y}).to_parquet("t.parquet")
    with pytest.raises(ValueError, match="row 2, column 1: the cell is empty"):
        read("t.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match="`parquet` extra"):
        read("t.parquet")


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError, "memory ran out"),
        (TypeError, "internal error"),
        (ValueError, "internal error"),
    ],
)
@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_our_own_failure_is_not_blamed_on_the_file(monkeypatch, error, words, name):
    def fail(*_):
        raise error

    frame = pd.DataFrame({"a": A[:, 0], "y": Y})
    (frame.to_csv if name == "t.csv" else frame.to_excel)(name)
    monkeypatch.setattr(builder.TableBuilder, "table", fail)
    with pytest.raises(RunError, match=words) as caught:
        read(name)
    assert "complete" not in str(caught.value)
