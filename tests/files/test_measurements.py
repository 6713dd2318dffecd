"""Missing values and weights: which rows are used, and what they are called afterwards."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from pipeline.files.reading import read_array, read_system
from pipeline.files.source import Hints, Source

RNG = np.random.default_rng(0)
FULL = pd.DataFrame(RNG.uniform(1, 9, (12, 4)).round(2), columns=list("abwy"))
HOLED = FULL.copy()
HOLED.loc[0, "a"] = HOLED.loc[4, "y"] = HOLED.loc[9, "w"] = HOLED.loc[9, "b"] = np.nan
KEPT = np.delete(np.arange(12), [0, 4, 9])


def read(a, y=None, **hints):
    return read_system(Source.parse("A", a), y and Source.parse("y", y), Hints(**hints))


def csv(frame, name="t.csv", **options):
    frame.to_csv(name, index=False, **options)
    return name


def check(found, rows=KEPT):
    a = found.a.toarray() if sparse.issparse(found.a) else found.a
    np.testing.assert_array_equal(np.c_[a, found.weights, found.y], FULL.values[rows])
    assert found.naming.positions.tolist() == list(rows)
    assert not found.warnings


@pytest.mark.parametrize("mark", ["", "NA", "nan", "#N/A", "?", "-"])
def test_rows_keep_their_lines_and_ids(mark):
    frame = HOLED.assign(name=[f"S{k}" for k in range(12)])
    found = read(csv(frame, na_rep=mark), weights="w", drop_missing=True)
    check(found)
    assert found.naming.measurement(3) == "line 7 (S5)"
    assert "t.csv: skipped lines 2, 6, 11: missing values, 1 in column 1 ('a')" in found.notes[2]
    with pytest.raises(ValueError, match=r"missing on lines 2, 6, 11.*--drop-missing"):
        read("t.csv", weights="w")


def test_every_kind_of_file():
    a, y, w = HOLED[list("ab")].values, HOLED.y.values, HOLED.w.values
    HOLED.to_parquet("t.parquet")
    HOLED.to_excel("t.xlsx")
    np.save("t.npy", HOLED.values)
    np.save("y.npy", y)
    np.savetxt("row.csv", y[None], delimiter=",")
    io.savemat("t.mat", {"Phi": sparse.csc_array(a), "b": y, "w": w})
    io.mmwrite("A.mtx", sparse.coo_array(np.c_[a, w]))
    features = csv(HOLED[list("abw")], "A.csv")
    for files, hints in (
        (["t.parquet"], {"weights": "W"}),
        (["t.xlsx"], {"weights": "w"}),
        (["t.npy"], {"weights": "3", "target": "4"}),
        (["t.mat"], {"weights": "w"}),
        (["A.mtx", "y.npy"], {"weights": "3"}),
        ([features, "row.csv"], {"weights": "3"}),
        ([features, csv(HOLED[["y"]], "y.csv")], {"weights": "w"}),
        ([features, csv(HOLED[list("yw")], "yw.csv")], {"weights": "w"}),
        ([csv(HOLED[list("ab")], "ab.csv"), "yw.csv"], {"weights": "2"}),
    ):
        check(read(*files, **hints, drop_missing=True))
        with pytest.raises(ValueError, match="--drop-missing"):
            read(*files, **hints)


def test_the_refusal_names_the_lines_of_both_files():
    np.save("y.npy", HOLED.y)
    with pytest.raises(ValueError, match=r"lines 2, 11 of t\.csv and row 5 of y\.npy"):
        read(csv(HOLED[list("ab")]), "y.npy")
    with pytest.raises(ValueError, match="lines 2, 11: fill them in, or remove"):
        read_array("A", "t.csv", Hints())


def test_empty_rows_in_different_places_are_paired_by_position():
    a, y = FULL[list("abw")].copy(), FULL[["y"]].copy()
    a.loc[2] = y.loc[7] = np.nan
    found = read(csv(a, "A.csv"), csv(y, "y.csv"), weights="w", drop_missing=True)
    check(found, np.delete(np.arange(12), [2, 7]))


def test_only_used_columns_count():
    found = read(csv(HOLED.assign(note=["x", None] * 6)), drop=("b,w",), drop_missing=True)
    assert found.y.tolist() == FULL.y.drop([0, 4]).tolist()


@pytest.mark.parametrize("cell", ["5%", "<0.1", "1.2.3", "inf", "1e999"])
def test_a_malformed_number_is_not_missing(cell):
    frame = HOLED.astype(object)
    frame.loc[[2, 6], "b"] = cell
    with pytest.raises(ValueError, match=r"line 4, column 2.*lines 4, 8.*missing values only"):
        read(csv(frame), drop_missing=True)


def test_infinity_in_an_array_is_not_missing():
    np.save("t.npy", HOLED.fillna(np.inf).values)
    Path("t.txt").write_text(
        "# name: A\n# type: matrix\n# rows: 3\n# columns: 2\n 1 NA\n Inf 2\n 3 4\n"
    )
    for name, row in (("t.npy", 1), ("t.txt", 2)):
        with pytest.raises(ValueError, match=f"row {row}, column 1: 'inf'"):
            read(name, target="2", drop_missing=True)


def test_the_other_checks_see_past_missing_values():
    frame = HOLED.assign(
        id=[None, None, *range(2, 12)], one=[np.nan] + [1] * 11, Y=HOLED.y, name="x"
    )
    total = frame.sum(numeric_only=True).to_frame().T.assign(name="Total", id=None)
    frame = pd.concat([frame, total])[["name", *frame.columns[:-1]]]
    found = read(csv(frame), weights="w", intercept=True, drop_missing=True)
    np.testing.assert_array_equal(found.a, FULL.values[KEPT, :2])
    assert ["summary" in found.warnings[0], "y itself" in found.warnings[1]] == [True, True]


@pytest.mark.parametrize(
    ("column", "name", "words"),
    [
        (
            [np.nan, 1, -2, 1, 1, -1] * 2,
            "w",
            r"line 4, column 3 \('w'\).*-2 is negative.*4, 7, 10, 13",
        ),
        ([1, "1+2j"] * 6, "w", "line 3.*is complex"),
        (0, "w", "all 0"),
        ("high", "w", "is text. Choose a column of numbers for the weights"),
        (1, "y", "'y' is y"),
        (1, "ww", "Did you mean 'w'.*--weights"),
    ],
)
def test_bad_weights(column, name, words):
    with pytest.raises(ValueError, match=words):
        read(csv(FULL.assign(w=column)), weights=name, drop_missing=True)


def test_a_variable_of_weights_is_not_y_and_has_the_right_length():
    np.savez("t.npz", A=FULL.values[:, :2], y=FULL.y, w=FULL.w[1:])
    for name, words in (("y", "it is A or y"), ("w", "11 x 1.*12 rows")):
        with pytest.raises(ValueError, match=words):
            read("t.npz", weights=name)


def test_no_complete_row():
    with pytest.raises(ValueError, match=r"none is left.*6 in column 1.*--drop"):
        read(csv(FULL.assign(a=[1, None] * 6, b=[None, 2] * 6)), drop_missing=True)
