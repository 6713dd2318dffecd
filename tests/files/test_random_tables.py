"""Random tables, written in random dialects by pandas and read back."""

import csv
import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipeline.files.reading import read_system
from pipeline.files.source import Hints, Source
from pipeline.files.text import stream

NAMES = ["a", "dose (mg)", "Größe", "x, z", 'the "b"', "T;1", "p|q", "v_2", "400", "%RH", "x.1"]
TEXTS = {
    "serial": lambda k: f"S{k:03}",
    "site": lambda k: ("New York, NY", "Bonn; Ost", "Pump 3")[k % 3],
    "remark": lambda k: ('5" pipe', "two\nlines", "see #4", "ok")[k % 4],
    "day": lambda k: f"{k % 12 + 1}/{k % 28 + 1}/2024",
    "tag": lambda k: f"{k % 28 + 1:02}.03.2024 14:{k % 60:02}",
    "clock": lambda k: f"{k % 24}:30:05",
    "lot": lambda k: f"{k}B",
}


def random_frame(rng):
    m, n = rng.integers(4, 60), rng.integers(2, 7)
    values = rng.standard_normal((m, n)) * 10.0 ** rng.integers(-1, 5, n)
    values[:, 1:] *= 10.0 ** rng.choice([0, 0, 0, -30, 25], n - 1)
    if rng.random() < 0.3:
        values[:, -1] = rng.integers(-50, 50, m)
    names = rng.choice(NAMES, n - 1, replace=False).tolist()
    names.insert(rng.integers(n), "y")
    numbers = pd.DataFrame(values, columns=names)
    frame = numbers.copy()
    for name in rng.choice(list(TEXTS), rng.choice([0, 0, 1, 2, 6]), replace=False).tolist():
        frame.insert(rng.integers(frame.shape[1] + 1), name, list(map(TEXTS[name], range(m))))
    return numbers, frame


def write_text(rng, frame):
    """Return the path, and the line on which each row starts."""
    delimiter = str(rng.choice([",", ",", ";", "\t", "|", " "]))
    options = {
        "sep": delimiter,
        "decimal": "," if delimiter != "," and rng.random() < 0.4 else ".",
        "quoting": rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL]).item(),
        "index": rng.random() < 0.3,
        "lineterminator": "\n",
    }
    parts = [str(each) + "\n" for each in ("Trial", "# made by a logger", "") if rng.random() < 0.2]
    parts.append(frame.head(0).to_csv(**options))
    if rng.random() < 0.2:
        parts.append(delimiter.join(["-"] * options["index"] + ["kg"] * frame.shape[1]) + "\n")
    lines = []
    end = "\x1e\n"  # tells the end of a row from a line break inside a cell
    for row in frame.to_csv(header=False, **options | {"lineterminator": end}).split(end)[:-1]:
        if rng.random() < 0.03:
            parts.append(rng.choice(["\n", "# checked\n", delimiter * (frame.shape[1] - 1) + "\n"]))
        lines.append("".join(parts).count("\n") + 1)
        parts.append(row + "\n")
    text = "".join(parts) + rng.choice(["", "", "\n\n", "End\n"])
    text = text.rstrip("\n") if rng.random() < 0.2 else text
    data = text.replace("\n", rng.choice(["\n", "\r\n", "\r"])).encode(
        rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    )
    is_packed = rng.random() < 0.1
    path = Path("table.csv.gz" if is_packed else "table.csv")
    path.write_bytes(gzip.compress(data) if is_packed else data)
    return path, lines


def check(path, numbers, rtol=0):
    found = read_system(Source("A", path), None, Hints())
    features = numbers.drop(columns="y")
    np.testing.assert_allclose(found.a, features, rtol=rtol, atol=0)
    np.testing.assert_allclose(found.y, numbers["y"], rtol=rtol, atol=0)
    assert list(map(found.naming.entry, range(features.shape[1]))) == list(features)
    assert not found.warnings
    return found


@pytest.mark.parametrize(
    "first", [0, 50, *(pytest.param(k, marks=pytest.mark.slow) for k in range(100, 300, 50))]
)
def test_text_reads_back_exactly_with_its_names_and_lines(first, monkeypatch):
    for seed in range(first, first + 50):
        print("seed", seed)
        rng = np.random.default_rng(seed)
        numbers, frame = random_frame(rng)
        path, lines = write_text(rng, frame)
        monkeypatch.setattr(stream, "BLOCK_BYTES", rng.choice([401, 999, 2**20]).item())
        found = check(path, numbers)
        assert found.naming.rows.lines.tolist() == lines
        assert all(repr(name) in "".join(found.notes) for name in set(frame) - set(numbers))


@pytest.mark.parametrize("seed", range(12))
def test_workbooks_and_parquet_read_back(seed):
    rng = np.random.default_rng(seed)
    numbers, frame = random_frame(rng)
    frame.index = rng.permutation(len(frame)) if seed % 2 else frame.index
    top, left = rng.integers(4, size=2).tolist()
    frame.to_excel("table.xlsx", index=bool(seed % 3), startrow=top, startcol=left)
    assert check(Path("table.xlsx"), numbers, 1e-15).naming.rows.lines[0] == top + 2
    frame.to_parquet("table.parquet")
    check(Path("table.parquet"), numbers)


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 50])
def test_one_spoilt_cell_is_always_refused_by_its_line(first, monkeypatch):
    for seed in range(first, first + 50):
        print("seed", seed)
        rng = np.random.default_rng(seed)
        numbers, frame = random_frame(rng)
        row, frame = rng.integers(len(frame)), frame.astype(str)
        bad = rng.choice(["", "NA", "1.2.3", "0.5x", "1e999", "nan", "#DIV/0!", "<0.1", "1_0", "?"])
        frame.loc[row, rng.choice(list(numbers))] = bad
        frame.to_csv("table.csv", index=False)
        line = frame.head(row).to_csv(index=False).count("\n") + 1
        monkeypatch.setattr(stream, "BLOCK_BYTES", rng.choice([401, 2**20]).item())
        with pytest.raises(ValueError, match=f"line {line}, column"):
            read_system(Source("A", Path("table.csv")), None, Hints())
