"""Ordinary tables: what becomes y and A, and what is said about the rest."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipeline.files.reading import read_system
from pipeline.files.source import Hints, Source
from pipeline.matrices import File

RNG = np.random.default_rng(0)
A = RNG.standard_normal((8, 3)).round(2)
Y = (A @ [2, 0, -1] + 0.01 * RNG.standard_normal(8)).round(3)
FRAME = pd.DataFrame(np.c_[A, Y], columns=list("abcy"))
TABLE, BARE = FRAME.to_csv(index=False), FRAME.to_csv(index=False, header=False)
HEADER, *ROWS = TABLE.splitlines(keepends=True)
A_TEXT, Y_TEXT = (FRAME[c].to_csv(index=False, header=False) for c in (list("abc"), "y"))
NAMES, COUNT = [f"S{k}" for k in range(8)], list(range(1, 9))


def read(a, y=None, **hints):
    """Each of ``a`` and ``y`` is a file's text, or else FILE or FILE:NAME."""
    sources = []
    for role, text in (("A", a), ("y", y)):
        if text and "\n" in text:
            Path(f"{role}.csv").write_text(text)
        sources.append(text and Source.parse(role, f"{role}.csv" if "\n" in text else text))
    return read_system(*sources, Hints(**hints))


def said(a, y=None, **hints):
    """Check the numbers, and return all that was said about them."""
    found = read(a, y, **hints)
    np.testing.assert_array_equal(np.c_[found.a, found.y], np.c_[A, Y])
    return "\n".join([*found.notes, *(f"warning: {each}" for each in found.warnings)])


def beside(place=0, frame=FRAME, **columns):
    parts = [frame.iloc[:, :place], pd.DataFrame(columns), frame.iloc[:, place:]]
    return pd.concat(parts, axis=1).to_csv(index=False)


def by_r(values, labels, header=""):
    rows = (
        f'"{label}" {" ".join(map(str, row))}\n' for label, row in zip(labels, values, strict=True)
    )
    return header + "".join(rows)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TABLE, "y is column 'y' of A.csv.\nA is columns 'a', 'b', 'c' of A.csv."),
        ("# " + TABLE, "line 1 is the header"),
        ("# " + TABLE.replace(",", " "), "columns 'a', 'b', 'c'"),
        (TABLE.replace("a,", "%RH,"), "columns '%RH', 'b'"),
        (TABLE.replace("y\n", "Y (V)\n"), "y is column 'Y (V)'"),
        (HEADER + "m,s,kg,V\n" + BARE, "skipped line 2: above the numbers"),
        (HEADER + "%,,(kg),1/s\n" + BARE, "columns 'a', 'b', 'c'"),
        ("Inputs,,,Output\n" + TABLE, "line 2 is the header"),
        ("Rate,44100\nSamples,8\n\n" + TABLE, "skipped lines 1-2"),
        ("400,450,500,y\n" + BARE, "columns '400', '450', '500'"),
        ("7,3,12,y\n" + BARE, "columns '7', '3', '12'"),
        ("400,450,500,y\nnm,nm,nm,V\n" + BARE, "columns '400', '450', '500'"),
        ("1.5 GHz,2.5 GHz,3.5 GHz,y\n" + BARE, "'2.5 GHz'"),
        (TABLE + "\nSource: the lab\nN = 8\n", "skipped lines 11-12: below the numbers"),
        ("".join([HEADER, *ROWS[:3], HEADER, *ROWS[3:]]), "skipped line 5: the header again"),
        ("".join([HEADER, *ROWS[:3], ",,,\n", *ROWS[3:]]), "skipped line 5: an empty row"),
        ("".join([HEADER, *ROWS[:3], "#1,2,3,4\n", *ROWS[3:]]), "skipped line 5: a comment"),
        (beside(name=["pump", "#4 pump"] * 4), "kept lines 3, 5, 7, 9"),
        (beside(name=[f"#{k}" for k in COUNT]), "skipped column 1 ('name')"),
        (beside(day=[f"1/{k}/2024" for k in COUNT]), "('day'), which is dates or times"),
        (beside(2, at=[f"{k}:30 PM" for k in COUNT]), "column 3 ('at'), which is dates or times"),
        (
            beside(1, batch=["A", "B"] * 4),
            "column 2 ('batch'), which is text in categories ('A', 'B')",
        ),
        (beside(4, note=[""] * 7 + ["see 5"]), "column 5 ('note'), which is text"),
        (beside(**{f"t{k}": ["12 Main St, NY"] * 8 for k in range(9)}), "column 9 ('t8')"),
        (beside(date=["2024-01-01"] * 8, id=COUNT), "column 2 ('id'), which is an index"),
        (FRAME.reset_index(names="Unnamed: 0").to_csv(), "column 2 ('Unnamed: 0')"),
        (FRAME.reset_index(names="X").to_csv(), "column 2 ('X'), which are each an index"),
        (FRAME.set_axis(pd.date_range("2024", periods=8, freq="7h")).to_string(), "dates"),
        (by_r(FRAME.values, np.arange(8) / 2, '"a" "b" "c" "y"\n'), "an index"),
        (beside(name=NAMES).replace("\n", ",\n").replace("y,\n", "y\n"), "columns 'a', 'b', 'c'"),
    ],
)
def test_one_table(text, words):
    assert words in (everything := said(text))
    assert "warning" not in everything


@pytest.mark.parametrize(
    ("a", "y", "words"),
    [
        (A_TEXT, by_r(Y[:, None], range(2, 18, 2), '"x"\n'), "y is column 'x' of y.csv"),
        (by_r(A, NAMES), by_r(Y[:, None], range(2, 18, 2)), "y is column 2 of y.csv"),
        ("400,450,500\n" + A_TEXT, Y_TEXT, "line 1 is the header"),
        ("400,450,500\n" + A_TEXT, "0\n" + Y_TEXT, "warning: A.csv: line 1 may be labels"),
        ("8 3\n" + A_TEXT.replace(",", " "), "8\n" + Y_TEXT, "line 1: it states the size"),
        ("# y = A x\n" + A_TEXT.replace(",", " "), Y_TEXT, "A is A.csv."),
        (TABLE, "y\n" + Y_TEXT, "warning: A.csv: column 4 ('y') is y itself"),
        (A_TEXT, TABLE, "y.csv: skipped column 1 ('a'), column 2 ('b'), column 3 ('c')"),
        (
            beside(frame=FRAME[list("abc")], name=NAMES),
            beside(frame=FRAME[["y"]], name=NAMES[::-1]),
            "warning: A.csv: line 2 is labelled 'S0', but its y in y.csv is labelled 'S7'",
        ),
    ],
)
def test_two_tables(a, y, words):
    assert words in said(a, y)


@pytest.mark.parametrize(
    ("a", "y", "hints"),
    [
        (TABLE.replace("y\n", "price\n"), None, {"target": "price"}),
        (
            beside(y2=Y + 1).replace("y2", "y"),
            None,
            {"target": "5", "drop": ("y",)},
        ),
        (BARE, None, {"target": "4"}),
        ("0,1,2,3\n" + BARE, None, {"target": "3"}),
        ("9,4,7,5\n" + BARE, None, {"target": "5", "header": True}),
        ("4.5,1.5,3.5\n" + A_TEXT, "0.5\n" + Y_TEXT, {"header": True}),
        ("400,450,500\n" + A_TEXT, "0\n" + Y_TEXT, {"header": True}),
        ("0,1,2\n" + A_TEXT, Y_TEXT, {"header": True}),
        (beside(t=Y**2), None, {"index": True}),
        (beside(name=NAMES), None, {"index": True}),
        (
            beside(0, FRAME[list("abc")], t=Y**2),
            beside(0, pd.DataFrame({"v": Y}), t=Y**2),
            {"index": True},
        ),
        (beside(date=["2024-01-01"] * 8, sample=COUNT), None, {"index": True}),
        (beside(2, u=Y**2, v=["NA", *COUNT[1:]]), None, {"drop": ("u, v",)}),
        (beside(2, **{"u,v": Y**2, "w": Y**3}), None, {"drop": ("u,v", "4")}),
        (beside(const=[1] * 8), None, {"intercept": True}),
        (A_TEXT, beside(frame=FRAME[["y"]], t=Y**2).replace("y", "out"), {"target": "out"}),
        (A_TEXT, beside(frame=FRAME[["y"]], t=Y**2).replace("y", "out"), {"drop": ("t",)}),
        (A_TEXT, Y_TEXT.replace(".", ","), {"decimal": ","}),
    ],
)
def test_a_flag_is_obeyed(a, y, hints):
    assert "warning" not in said(a, y, **hints)


def test_no_means_no():
    assert read(beside(id=COUNT), index=False).a[:, 0].tolist() == COUNT
    assert not read(beside(patient=COUNT), index=False).warnings
    assert read("0,1,2\n" + A_TEXT, "0\n" + Y_TEXT, header=False).a.shape == (9, 3)
    assert read(A_TEXT, beside(frame=FRAME[["a"]], t=COUNT), index=False).y.shape == (8, 2)
    assert read("1.500\t2\n3.250\t4\n", "1\n7\n", decimal=",", header=False).a[0, 0] == 1500


def test_flags_serve_arrays_too():
    np.save("all.npy", np.c_[COUNT, Y, A, Y**2])
    np.savez("both.npz", A=A, first=Y, second=-Y)
    assert "A is columns 3-5" in said("all.npy", target="2", drop=("6",), index=True)
    assert "y is both.npz:first" in said("both.npz", target="first")


@pytest.mark.parametrize(
    ("text", "shape", "words"),
    [
        (beside(patient=COUNT), (8, 4), r"'patient'\) looks like an ID.*--drop patient"),
        (beside(2, SampleID=[7, 7, 3, 9, 9, 12, 5, 5]), (8, 4), "looks like an ID"),
        (beside(2, q=np.arange(20240101, 20240125, 3)), (8, 4), "looks like an ID"),
        (beside(1, copy=Y), (8, 4), r"y is also column 2 \('copy'\)"),
        (beside(1, lost=["NA"] * 8), (8, 3), "holds no value"),
        (beside(1, lead=["ND"] * 5 + [0.5, 0.7, 2]), (8, 3), "3 of its cells are numbers"),
        (
            TABLE + ",".join(f"{v:.2f}" for v in FRAME.sum()) + "\n",
            (9, 3),
            "line 10 looks like a total",
        ),
        (beside(name=[*NAMES[:3], "Subtotal", *NAMES[4:]]), (8, 3), "line 5.*looks like a total"),
        (beside(name=[*NAMES[:7], "Total"]), (8, 3), "line 9.*is used as a measurement"),
        (pd.concat([FRAME, FRAME.agg(["sum"])]).to_csv(), (8, 3), r"skipped line 10 \('sum'\)"),
        (
            pd.concat([FRAME, FRAME.agg(["mean", "std"]).round(2)]).to_csv(),
            (8, 3),
            "skipped line 10",
        ),
        (TABLE + "Total,,,5\n", (8, 3), "skipped line 10"),
    ],
)
def test_what_may_not_be_meant_is_warned_of(text, shape, words):
    found = read(text)
    assert found.a.shape == shape
    assert [bool(re.search(words, each)) for each in found.warnings] == [True]


def test_ordinary_designs_get_no_warning():
    levels = np.array([[a, b, c] for a in (1, 3) for b in (1, 3) for c in (1, 3)] + [[2, 2, 2]])
    for design in (levels, RNG.integers(18, 80, (30, 3)), RNG.integers(0, 2, (30, 3))):
        frame = pd.DataFrame(design, columns=["age", "grid", "paid"])
        assert not read(frame.assign(y=design @ [1, 2, 3]).to_csv(index=False)).warnings


@pytest.mark.parametrize(
    ("a", "y", "hints", "words"),
    [
        (TABLE.replace("y\n", "price\n"), None, {}, "columns are: a, b, c, price.*--target"),
        (TABLE, None, {"target": "yy"}, "Did you mean 'y'"),
        (TABLE, None, {"drop": ("a,d",)}, "no column named 'd'"),
        (TABLE, None, {"drop": ("y",)}, "'y' is y"),
        (TABLE, None, {"drop": ("a,b,c",)}, "no column of numbers is left"),
        (TABLE, None, {"sheet": "Data"}, "for .xlsx files"),
        (beside(name=NAMES), None, {"target": "name"}, "is text. Choose a column of numbers for y"),
        (TABLE.replace("a,", "y,"), None, {}, "columns 1, 4 are all named 'y'"),
        (
            beside(1, share=[f"{k}.5%" for k in COUNT]),
            None,
            {},
            r"line 2, column 2: '1.5%'.*--drop share",
        ),
        (beside(1, cost=[f"${k},200" for k in COUNT]), None, {}, "line 2, column 2"),
        (TABLE + "Second table\n" + BARE, None, {}, "line 10 holds text"),
        ("4.5,1.5,3.5\n" + A_TEXT, Y_TEXT, {}, "If line 1 of A.csv is a header, give --header yes"),
        ("1,2\n,\n3,4\n5,7\n", "1\n2\n\n4\n", {"header": False}, "empty rows in different places"),
    ],
)
def test_a_refusal_names_the_cause_and_the_remedy(a, y, hints, words):
    with pytest.raises(ValueError, match=words):
        read(a, y, **hints)


def test_workbooks():
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame(["Measured in May"]).to_excel(
            book, sheet_name="Notes", index=False, header=False
        )
        pd.DataFrame([["Version", 2], ["Rate", 1.5]]).to_excel(
            book, sheet_name="Info", header=False
        )
        FRAME.to_excel(book, sheet_name="Data", index=False)
        FRAME.rename(columns={"y": "price"}).to_excel(book, sheet_name="Sales", index=False)
        (2 * FRAME).rename(columns={"y": "cost"}).to_excel(book, sheet_name="Costs", index=False)
    assert "skipped the other sheets: 'Info', 'Sales', 'Costs', 'Notes'" in said("book.xlsx")
    for places in (["Data"], ["Data", "Data"], ["price"], ["Sales", "price"]):
        said(*(f"book.xlsx:{each}" for each in places))
    assert "column 'price' of book.xlsx:Sales" in said("book.xlsx", sheet="Sales", target="price")
    for hints, words in (
        ({"sheet": "Dta"}, "Did you mean 'Data'"),
        ({"sheet": "Notes"}, "no table of numbers"),
        ({"sheet": "Costs"}, "no column named 'y'"),
        ({"sheet": "Costs", "target": "price"}, "no column named 'price'"),
    ):
        with pytest.raises(ValueError, match=words):
            read("book.xlsx", **hints)


def test_a_workbooks_numbers_have_no_decimal_mark_to_mistake():
    pd.DataFrame({"a": [1.234, "2,5", 7], "y": [1.5, 2.25, "0,125"]}).to_excel(
        "book.xlsx", index=False
    )
    found = read("book.xlsx")
    assert np.c_[found.a, found.y].tolist() == [[1.234, 1.5], [2.5, 2.25], [7, 0.125]]


def test_a_column_by_itself_is_y():
    Path("odd:name.csv").write_text(TABLE.replace("y\n", "t:1\n"))
    assert "y is column 't:1'" in said("odd:name.csv:t:1")


def test_a_matrix_for_a_sweep_keeps_a_first_row_that_is_data():
    lags = np.abs(np.subtract.outer(np.arange(9), np.arange(9)))
    np.savetxt("kernel.csv", 0.5**lags, delimiter=",")
    with pytest.warns(UserWarning, match=r"taken for data\. Give header=yes"):
        assert File("kernel.csv").shape == (9, 9)
