"""Text files as people save them."""

from pathlib import Path

import numpy as np
import pytest

from pipeline.files.cells import parse_number
from pipeline.files.reading import read_system
from pipeline.files.source import Hints, Source

A = [[1.5, -2.25], [0.5, 1234.0], [-3.0, 0.125]]
Y = [0.25, -1.5, 4.0]
A_TEXT, Y_TEXT = "1.5,-2.25\n0.5,1234\n-3,0.125\n", "0.25\n-1.5\n4\n"


def read(a=A_TEXT, y=Y_TEXT, **hints):
    for name, text in (("A.csv", a), ("y.csv", y)):
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    found = read_system(Source("A", Path("A.csv")), Source("y", Path("y.csv")), Hints(**hints))
    return found[0].tolist(), found[1].tolist()


@pytest.mark.parametrize(
    "text",
    [
        *(
            A_TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        ("Größe,Maß\n" + A_TEXT).encode("cp1252"),
        A_TEXT.replace("\n", "\r"),
        A_TEXT.replace("\n", ",\r\n\r\n"),
        A_TEXT.replace("-", "−").replace(",", " , "),
        "1,5;-2,25\n0,5;1.234\n-3;0,125\n",
        "sep=;\na;b\n1.5;-2.25\n0.5;1234\n-3;0.125\n",
        "1,5\t-2,25\n0,5\t1 234\n-3\t0,125\n",
        "1,5 -2,25\n0,5 1234\n-3 0,125\n",
        '"1,5","-2,25"\n"0,5","1234"\n"-3","0,125"\n',
        '1.5,-2.25\n0.5,"1,234.0"\n-3,.125\n',
        "   1.5D0  -2.25\n 5e-1\t+1234.\n  -3    0.125",
        "Run 7 of 2024\n\n# a comment\nfirst column,second column\n-,kg\n" + A_TEXT,
        "Sensing matrix,\n,\n" + A_TEXT,
        ",0,1\n0,1.5,-2.25\n1,0.5,1234\n2,-3,0.125\n",
        ",a,b\n7,1.5,-2.25\n3,0.5,1234\n5,-3,0.125\n",
        "0,1\n" + A_TEXT,
        '"","V1","V2"\n"1",1.5,-2.25\n"2",0.5,1234\n"3",-3,0.125\n',
        '"V1" "V2"\n"1" 1.5 -2.25\n"2" 0.5 1234\n"3" -3 0.125\n',
        '"";"V1";"V2"\n"1";1,5;-2,25\n"2";0,5;1234\n"3";-3;0,125\n',
        "name,a,b,note\nr1,1.5,-2.25,checked\nr2,0.5,1234,\nr3,-3,0.125,\n",
        ",1.5,-2.25\n,0.5,1234\n,-3,0.125\n",
    ],
)
def test_forms_of_a(text):
    assert read(a=text) == (A, Y)


@pytest.mark.parametrize(
    "text",
    [
        "0.25,-1.5,4",
        "0,25;-1,5;4\n",
        "0.25 -1.5 4\n",
        "y\n0,25\n-1,5\n4\n",
        "measured value\n\n0.25\n\n-1.5\n4\n\n",
        "0\n" + Y_TEXT,
        ",0\n0,0.25\n1,-1.5\n2,4\n",
        "1,0.25\n2,-1.5\n3,4\n",
        '"","x"\n"1",0.25\n"2",-1.5\n"3",4\n',
        ",0,1,2\n0,0.25,-1.5,4\n",
        "0,1,2\n0.25,-1.5,4\n",
        "t,y\n0.1,0.25\n0.2,-1.5\n0.3,4\n",
    ],
)
def test_forms_of_y(text):
    assert read(y=text) == (A, Y)


def test_counting_rows_are_headers_only_where_they_must_be():
    assert read("0,1\n" + A_TEXT, "0\n" + Y_TEXT) == (A, Y)
    assert read(y="0\n-1.5\n4\n")[1] == [0, -1.5, 4]
    assert read(a="0 1\n1 1\n1 0\n")[0] == [[0, 1], [1, 1], [1, 0]]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1+2i", 1 + 2j),
        ("1.5 - 2e3j", 1.5 - 2000j),
        ("(1+-2j)", 1 - 2j),
        ("-3I", -3j),
        ("1+i", 1 + 1j),
        ("2 + 1im", 2 + 1j),
    ]
    + [(text, None) for text in ("(5)", "1_000", "1e999", "1,23", "0x10", "5%", "i")],
)
def test_numbers(text, value):
    assert parse_number(text, ".") == value


def test_complex_columns_with_spaces():
    assert read("1 + 2i   3 - 1i\n0 + 1i  -2 + 0i\n", "1i\n2\n") == (
        [[1 + 2j, 3 - 1j], [1j, -2]],
        [1j, 2],
    )


@pytest.mark.parametrize(
    ("files", "words", "hints", "settled"),
    [
        ({"y": "1,5\n7,25\n3,5\n"}, "--decimal", {"decimal": ","}, (A, [1.5, 7.25, 3.5])),
        ({"y": "1,5\n7,25\n3,5\n"}, "--decimal", {"decimal": "."}, (A, [[1, 5], [7, 25], [3, 5]])),
        (
            {"a": "1.500;2\n3;4\n7;6\n"},
            "line 1.*thousands",
            {"decimal": ","},
            ([[1500, 2], [3, 4], [7, 6]], Y),
        ),
        ({"a": "1,0.5\n2,7\n3,9\n"}, "--index", {"index": True}, ([[0.5], [7], [9]], Y)),
        ({"a": "1,0.5\n2,7\n3,9\n"}, "--index", {"index": False}, ([[1, 0.5], [2, 7], [3, 9]], Y)),
        (
            {"a": "0 1\n1 1\n1 0\n", "y": "0\n2\n5\n"},
            "--header",
            {"header": True},
            ([[1, 1], [1, 0]], [2, 5]),
        ),
    ],
)
def test_an_ambiguous_file_asks_and_a_flag_settles_it(files, words, hints, settled):
    with pytest.raises(ValueError, match=words):
        read(**files)
    assert read(**files, **hints) == settled


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"a": A_TEXT.replace("1234", "")}, "A.csv: line 2, column 2: the cell is empty"),
        ({"a": A_TEXT.replace("1.5", "")}, "A.csv: line 1, column 1: the cell is empty"),
        ({"a": A_TEXT.replace("1.5", "l.5")}, "A.csv: line 1, column 1: 'l.5'"),
        ({"a": A_TEXT.replace("0.5", "NaN")}, "A.csv: line 2, column 1: 'NaN'"),
        ({"a": A_TEXT.replace("1234", "1234,5")}, "A.csv: line 2 has 3 cells"),
        ({"a": "1.5,0.5,-3\n-2.25,1234,0.125\n"}, "A.csv is 2 x 3.*A looks transposed"),
        ({"a": "a,b\n"}, "A.csv: it holds no rows of numbers"),
        ({"a": b"\x93NUMPY\x01\x00v\x00{'descr': '<f8'}"}, "A.csv: this is not text"),
        ({"y": "0.25\n\n4\n"}, "Line 2 of y.csv is empty"),
        ({"y": "#DIV/0!\n-1.5\n4\n"}, "y.csv: line 1, column 1"),
        ({"y": ""}, "y.csv: it holds no rows"),
    ],
)
def test_a_bad_file_names_the_place_and_the_cause(files, words):
    with pytest.raises(ValueError, match=words):
        read(**files)


def test_plain_numbers_read_exactly():
    values = np.random.default_rng(0).standard_normal((3, 400))
    assert (
        read(a="\n".join(",".join(map(repr, row)) for row in values.tolist()))[0] == values.tolist()
    )
