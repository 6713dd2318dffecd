"""Benchmarks of reading text files, against pandas."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import interleaved, measure
from pipeline.arrays import MAX_ENTRIES
from pipeline.files.reading import read_system
from pipeline.files.source import MAX_TEXT_BYTES, Hints, Source

_OURS = (
    "import sys; from pipeline.files.reading import Hints, Source, read_system;"
    " read_system(Source.parse('A', sys.argv[1]), None, Hints())"
)
_PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1])"


def tables() -> None:
    """a 2000 x 4000 CSV file against pandas.read_csv: the call's time, and the process's memory"""
    values = np.random.default_rng(0).standard_normal((2000, 4000))
    frame = pd.DataFrame(values, columns=[*(f"x{k}" for k in range(3999)), "y"])
    kinds = {
        "17 digits": partial(frame.to_csv, index=False),
        "6 digits": partial(frame.to_csv, index=False, float_format="%.6g"),
        "+1 and -1": partial(frame.gt(0).mul(2).sub(1).to_csv, index=False),
        "text IDs, CRLF": partial(frame.rename("S{}".format).to_csv, lineterminator="\r\n"),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, write in kinds.items():
            write(path)
            seconds = interleaved(
                {
                    "ours": lambda _: read_system(Source("A", path), None, Hints()),
                    "pandas": lambda _: pd.read_csv(path),
                },
                7,
            )
            ours, theirs = (measure("-c", code, str(path)) for code in (_OURS, _PANDAS))
            print(
                f"{name}: {seconds['ours']:.2f} s, {seconds['ours'] / seconds['pandas']:.2f} x;"
                f" {ours.megabytes:.0f} MB, {ours.megabytes / theirs.megabytes:.2f} x"
            )


def largest() -> None:
    """text files at both limits at once, with y in the middle so that A has to be copied"""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for width, label in ((10_000, ""), (3, ""), (10, "S123456,")):
            count = width - bool(label)
            names = ["id"] * bool(label) + [f"x{k}" for k in range(count)]
            names[-2] = "y"
            digits = np.random.default_rng(0).integers(10, 99, (997, count)) / 10
            rows = [label + ",".join(f"{each:.2f}" for each in row) + "\n" for row in digits]
            height = min(MAX_ENTRIES // width, MAX_TEXT_BYTES // len(rows[0])) - 3
            with path.open("w") as file:
                file.write(",".join(names) + "\n")
                for start in range(0, height, len(rows)):
                    file.write("".join(rows[: height - start]))
            usage = measure("-c", _OURS, str(path))
            print(
                f"{height:,} x {width:,}{', with IDs' * bool(label)},"
                f" {path.stat().st_size / 1e6:.0f} MB: {usage.seconds:.0f} s,"
                f" {usage.megabytes:.0f} MB"
            )
