"""Round trips through every format, and files that must be refused."""

import gzip
import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import io, sparse

from pipeline.files.reading import read_system
from pipeline.files.source import Hints, Source
from pipeline.files.writing import FORMATS, write_estimate


def read(a, y=None):
    return read_system(Source.parse("A", a), Source.parse("y", y or a), Hints())[:2]


def save_v73(path, **variables):
    """Lay arrays out as MATLAB's -v7.3 does."""

    def stored(values):
        return (
            np.rec.fromarrays([values.real, values.imag], names="real,imag")
            if np.iscomplexobj(values)
            else values
        )

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            if sparse.issparse(values):
                item, values = file.create_group(name), sparse.csc_array(values)
                item.attrs["MATLAB_sparse"] = np.uint64(values.shape[0])
                item.update(
                    data=stored(values.data),
                    ir=values.indices.astype("u8"),
                    jc=values.indptr.astype("u8"),
                )
            else:
                item = file.create_dataset(name, data=stored(values.T))
            item.attrs["MATLAB_class"] = np.bytes_("double")


def save_mtx_gz(path, values):
    with gzip.open(path, "wb") as file:
        io.mmwrite(file, sparse.coo_array(values))


WRITERS = {
    "a.npy": np.save,
    "fortran.npy": lambda path, values: np.save(path, np.asfortranarray(values)),
    "a.npz": np.savez_compressed,
    "sparse.npz": lambda path, values: sparse.save_npz(path, sparse.csr_array(values)),
    "v5.mat": lambda path, values: io.savemat(path, {"M": values, "note": "text"}),
    "sparse5.mat": lambda path, values: io.savemat(path, {"M": sparse.csc_array(values)}),
    "v73.mat": lambda path, values: save_v73(path, M=values),
    "sparse73.mat": lambda path, values: save_v73(path, M=sparse.csc_array(values)),
    "a.mtx": io.mmwrite,
    "a.mtx.gz": save_mtx_gz,
    "a.xlsx": lambda path, values: pd.DataFrame(values).to_excel(path),
    "a.txt": np.savetxt,
    "a.csv.gz": lambda path, values: np.savetxt(path, values, delimiter=","),
    "pandas.csv": lambda path, values: pd.DataFrame(values).to_csv(path),
    "a.tsv": lambda path, values: (
        pd.DataFrame(values).add_prefix("c").to_csv(path, sep="\t", index=False, encoding="utf-16")
    ),
}


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=12, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(m=st.integers(2, 7), n=st.integers(1, 5), seed=st.integers(0, 999), is_complex=st.booleans())
def test_round_trip(name, m, n, seed, is_complex):
    rng = np.random.default_rng(seed)
    values = (
        rng.standard_normal((m, n + 1, 2))
        @ [1, 1j if is_complex else 0]
        * 10.0 ** rng.integers(-20, 20, (m, n + 1))
    )
    WRITERS[name](f"A{name}", values[:, 1:])
    WRITERS[name](f"y{name}", values[:, :1])
    a, y = read(f"A{name}", f"y{name}")
    assert sparse.issparse(a) == name.startswith(("sparse", "a.mtx.gz"))
    a = a.toarray() if sparse.issparse(a) else a
    np.testing.assert_allclose(np.c_[y, a], values, rtol=1e-15)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(
    "x", [np.array([1 / 3, -2e-30, 0]), np.array([[1 - 2j, 3], [0.1j, 4], [-1e-9j, 5]])]
)
def test_what_is_written_reads_back(suffix, x):
    write_estimate(Path(f"x{suffix}"), {"x": x, "x_var": np.abs(x)}, full=False)
    np.save("A.npy", np.eye(3))
    np.testing.assert_array_equal(
        read("A.npy", f"x{suffix}" + ":x" * (suffix in (".npz", ".mat")))[1], x
    )


A, Y = np.arange(6.0).reshape(3, 2) + 0.5, np.array([1.5, -2, 7])


def test_one_file_can_hold_both():
    np.savez("named.npz", A=A, y=Y, x=np.ones(2))
    io.savemat("shapes.mat", {"Phi": A, "b": Y, "sigma": 0.1})
    save_v73("two.mat", B=A, C=2 * A, b=Y[None])
    table = pd.DataFrame({"u": A[:, 0], "y": Y, "v": A[:, 1]})
    table.to_csv("table.csv")
    table.rename(columns={"y": "loss"}).to_excel("table.xlsx", index=False)
    with pd.ExcelWriter("sheets.xlsx") as book:
        for name, values in (("y", Y), ("A", A)):
            pd.DataFrame(values).to_excel(book, sheet_name=name, index=False, header=False)
    for names in (
        ["named.npz"],
        ["shapes.mat"],
        ["two.mat:B", "two.mat"],
        ["table.csv"],
        ["table.xlsx", "table.xlsx:loss"],
        ["sheets.xlsx"],
    ):
        a, y = read(*names)
        np.testing.assert_array_equal(np.c_[a, y], np.c_[A, Y], err_msg=names[0])
    with pytest.raises(ValueError, match=r"which variable is A\? Name it as two\.mat:NAME"):
        read("two.mat")
    with pytest.raises(ValueError, match="Did you mean 'Phi'"):
        read("shapes.mat:phi")


class Unpickled:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled():
    np.save("a.npy", np.array([Unpickled()]))
    np.savez("a.npz", A=np.array([Unpickled()]))
    for name in ("a.pkl", "plain.npy"):
        Path(name).write_bytes(pickle.dumps(Unpickled()))
    for name in ("a.npy", "a.npz", "a.pkl", "plain.npy"):
        with pytest.raises(ValueError, match=name):
            read(name)
    assert not Path("unpickled").exists()


def test_sizes_are_refused_from_the_header():
    with open("a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        )
    Path("a.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n1000000 1000000 1\n1 1 1\n"
    )
    huge = sparse.eye(10**5, format="csc")
    io.savemat("v5.mat", {"A": huge})
    save_v73("v73.mat", A=huge)
    sparse.save_npz("a.npz", huge)
    np.save("small.npy", np.eye(2))
    for name in ("a.npy", "a.mtx", "v5.mat", "v73.mat", "a.npz"):
        with pytest.raises(ValueError, match=f"{name} is 100000.* at most 100,000,000"):
            read("small.npy", name)


@pytest.mark.parametrize(
    "name", ["a.npy", "a.npz", "v5.mat", "v73.mat", "a.mtx", "a.mtx.gz", "a.xlsx"]
)
def test_a_cut_off_file_is_named(name):
    WRITERS[name](name, np.random.default_rng(0).random((30, 30)))
    Path(name).write_bytes(Path(name).read_bytes()[:3000])
    with pytest.raises(ValueError, match=f"^{name}: "):
        read(name)
