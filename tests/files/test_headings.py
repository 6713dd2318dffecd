"""Titles, headings, padding and formulas: what surrounds the numbers of a table."""

import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from pipeline.files.reading import read_system
from pipeline.files.source import Hints, Source

VALUES = np.random.default_rng(0).normal(5, 2, (8, 3)).round(2)


def body(delimiter=" "):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in VALUES)


def read(content, **hints):
    """Read text, bytes or a path."""
    if not isinstance(content, Path):
        Path("t.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
        content = Path("t.txt")
    return read_system(Source("A", content), None, Hints(**hints))


def names(found):
    """Check the numbers, and return the names of A's columns and of y."""
    np.testing.assert_array_equal(np.c_[found.a, found.y], VALUES)
    return " ".join([found.naming.entry(0), found.naming.entry(1), *found.naming.targets])


@pytest.mark.parametrize("target", ["out", "3"])
@pytest.mark.parametrize(
    "heading",
    [
        "out against time\nwritten on the second day\n\nColumns: a b out\n",
        "out against time\n\na b out\n",
        "out against time\nwritten on the second day\na b out\nkg m V\n",
        "Data: 1 Response (out)\nObserved Data Set\n\nB0 0.5 0.25\n\nData: a b out\n",
        "8 Observations\n\nData: a b out\n---------\n",
        "a b out\n\nkg m V\n",
        "#Fields: a b out\n",
        "a b out\nUnits: kg m V\n",
    ],
)
def test_a_title_with_a_word_for_each_column_is_no_header(heading, target):
    found = read(heading + body(), target=target)
    assert (names(found), found.warnings) == ("a b out", [])


@pytest.mark.parametrize(
    "heading", ["y against time\na b y\n", "Results for y\na b y\n", "a b y\n# y in volts\n"]
)
def test_two_lines_that_name_y_are_warned_of(heading):
    found = read(heading + body())
    assert names(found) == "a b y"
    assert "lines 1 and 2 both name 'y'" in found.warnings[0]


def test_units_stay_units():
    assert names(read("y against time\n\na [kg] b y (deg C)\n" + body())) == "a [kg] b y (deg C)"
    assert names(read("a,b,y\n\nkg,m,V\n" + body(","), target="3")) == "a b y"
    assert names(read("t h m\ns m kg\n" + body(), target="m")) == "t h m"
    assert names(read(("a b y\nkg m V\n" + body()).replace("\n", "\n\n"), target="3")) == "a b y"
    assert names(read("a,b,y,\nkg,m,V,remark\n" + body(","))) == "a b y"


@pytest.mark.parametrize("second", ["# b a y", "#b,a,y", "% Y A B", "# Fields: b a y", "# a,c,y"])
def test_a_commented_header_that_differs_is_refused(second):
    delimiter = "," if "," in second else " "
    with pytest.raises(ValueError, match="line 10 holds text"):
        read(f"{delimiter.join('aby')}\n{body(delimiter)}{second}\n{body(delimiter)}")


@pytest.mark.parametrize("comment", ["# a b y", "# A B Y", "# sensor was reset", "# y was reset"])
def test_other_comments_are_skipped(comment):
    assert len(read(f"# a b y\n{body()}{comment}\n{body()}").y) == 16


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
def test_nul_bytes_that_pad_text(encoding):
    table = "a;b;y\n" + body(";")
    for text in (
        "Unit 7".ljust(512, "\0") + "\n" + table,
        "Unit\0\0\0\0seven\n" + table,
        table.replace(";", "\0\0;").replace("\n", "\n\0"),
    ):
        assert names(read(text.encode(encoding))) == "a b y"


def test_nul_bytes_in_a_number_or_in_binary_data():
    with pytest.raises(ValueError, match="line 3, column 1"):
        read("a;b;y\n1;2;3\n4\0\0005;6;7\n" + body(";"))
    for values in (VALUES, np.eye(30), np.arange(300)):
        with pytest.raises(ValueError, match="not text"):
            read(values.tobytes())


def workbook(rows, merged=(), saved=None):
    """Write a sheet. ``saved`` is the XML that replaces each formula's empty value."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save("raw.xlsx")
    with zipfile.ZipFile("raw.xlsx") as raw, zipfile.ZipFile("t.xlsx", "w") as archive:
        for name in raw.namelist():
            data = raw.read(name)
            archive.writestr(
                name, re.sub(rb"(><f>.*?</f>)<v ?(/>|></v>)", saved, data) if saved else data
            )
    return Path("t.xlsx")


@pytest.mark.parametrize(
    ("heading", "merged", "want"),
    [
        ([["In", None, "y"], ["a", "b"]], ["A1:B1", "C1:C2"], "a b y"),
        ([["In", None, "y"], ["a", "b"]], [], "a b y"),
        ([["Run"], ["In", None, "y"], [400, 450]], ["A1:C1", "A2:B2", "C2:C3"], "400 450 y"),
        ([["a", "Out"], [None, "b", "y"]], ["A1:A2", "B1:C1"], "a b y"),
        ([["a", "b", "y"], ["kg", "m"]], ["C1:C2"], "a b y"),
    ],
)
def test_merged_headings(heading, merged, want):
    assert names(read(workbook(heading + VALUES.tolist(), merged))) == want


def test_a_merged_number_holds_for_each_of_its_rows():
    found = read(workbook([list("aby"), *VALUES.tolist()], ["A3:A5"]))
    assert found.a[:, 0].tolist() == VALUES[[0, 1, 1, 1, 4, 5, 6, 7], 0].tolist()


def test_formulas_with_no_saved_values():
    rows = [list("aby")] + [[a, b, "=1+1"] for a, b, _ in VALUES.tolist()]
    for saved in (None, rb"\1<v>0</v>"):
        with pytest.raises(
            ValueError, match=r"column 3 \('y'\).*formulas that have no saved values"
        ):
            read(workbook(rows, saved=saved))
    assert read(workbook(rows, saved=rb"\1<v>2</v>")).y.tolist() == [2] * 8
    assert "no saved values, so it was left out" in read(workbook(rows), target="b").warnings[0]

    rows = [list("aby"), *VALUES.tolist()]
    found = read(workbook([*rows, ["=SUM(A2:A9)"] * 3]))
    assert (names(found), "line 10 have no saved values" in found.warnings[0]) == ("a b y", True)
    with pytest.raises(ValueError, match="line 10, column 2: the formula has no saved value"):
        read(workbook([*rows, [1, "=1+1", 3]]), drop_missing=True)
    blank = workbook([*rows, [1, '=""', 3]], saved=rb' t="str"\1<v></v>')
    assert names(read(blank, drop_missing=True)) == "a b y"
