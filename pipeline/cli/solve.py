"""Recover x from your own A and y, with no tuning."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

from pipeline.errors import ConvergenceWarning

_FILES_HELP = """\
files:
  .npy, .npz, .mat (v5, v7.3), .mtx, .mtx.gz, .xlsx, and CSV, TSV or whitespace text.
  FILE:NAME picks a variable, a sheet or a column. With one file, it holds both A and y.

examples:
  vampbench solve A.mat y.csv --out x.csv
  vampbench solve data.mat:Phi data.mat:b --out x.mat --plot x.png
  vampbench solve A.npy y.npy --noise 'Laplace(scale=0.1)' --out x.npy
"""
_SOLVER_OPTIONS = ("max_iter", "tol", "damping", "form")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("a", metavar="A", help="the file of the matrix")
    add("y", metavar="Y", nargs="?", help="the file of the measurements")
    add("--out", type=Path, metavar="X", help=".npy or .csv for x alone; .npz or .mat for all")
    add("--full", action="store_true", help="put x_var beside x in .npy and .csv")
    add("--plot", type=Path, metavar="FILE", help="draw x and the residuals: .png, .pdf or .svg")
    add("--force", action="store_true", help="replace existing output files")
    add("--signal", metavar="PRIOR", help="such as 'BernoulliGaussian(rho=0.95)'; default: learn")
    add("--noise", metavar="PRIOR", help="such as 'StudentT(df=3, scale=0.1)'; default: learn")
    add(
        "--form",
        choices=["auto", "scalar", "entrywise", "matrix_free"],
        help="scalar is the paper's",
    )
    add("--max-iter", type=int, metavar="N")
    add("--tol", type=float)
    add("--damping", type=float, metavar="WEIGHT", help="of each new message, at most 1")
    add("--decimal", choices=["point", "comma"], help="where a text file leaves it open")
    add("--index", choices=["yes", "no"], help="whether a counting first column is an index")
    add("--header", choices=["yes", "no"], help="whether a counting first row is a header")
    parser.epilog = _FILES_HELP


def main(arguments: argparse.Namespace) -> int:
    from tqdm import tqdm

    from pipeline.files import writing
    from pipeline.files.reading import read_system
    from pipeline.files.source import Hints, Source
    from pipeline.fitting.parsing import parse_prior
    from pipeline.report.estimate import describe_estimate, plot_estimate
    from pipeline.solvers import solve

    a_source = Source.parse("A", arguments.a)
    y_source = Source.parse("y", arguments.y) if arguments.y else Source("y", a_source.path)
    for path, formats in (
        (arguments.out, writing.FORMATS),
        (arguments.plot, (".png", ".pdf", ".svg")),
    ):
        if path:
            writing.check_target(path, formats, (a_source.path, y_source.path), arguments.force)
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    priors: dict[str, Any] = {
        name: parse_prior(f"--{name}", given[name]) for name in ("signal", "noise") if name in given
    }
    answers = {"yes": True, "no": False}
    hints = Hints(
        {"point": ".", "comma": ","}.get(arguments.decimal),
        answers.get(arguments.index),
        answers.get(arguments.header),
    )

    a, y, notes = read_system(a_source, y_source, hints)
    print(*notes, f"A is {a.shape[0]} x {a.shape[1]}.", sep="\n", flush=True)
    options = {name: given[name] for name in _SOLVER_OPTIONS if name in given}
    # The bar shows only once a solve has taken a while, and seldom where it would fill a log.
    every = 0.1 if sys.stderr.isatty() else 10
    bar = tqdm(desc="Solving", unit=" iterations", delay=2, mininterval=every, leave=False)
    with bar, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        estimate = solve(a, y, **priors, **options, callback=lambda _: bar.update())
    outliers = estimate.outlier > 0.5
    if arguments.out:
        fields = {
            name: getattr(estimate, name) for name in ("x", "x_var", "w", "converged", "iterations")
        }
        writing.write_estimate(arguments.out, fields | {"outliers": outliers}, arguments.full)
    if arguments.plot:
        picture = plot_estimate(estimate, outliers, arguments.plot.suffix.lower()[1:])
        writing.write_whole(arguments.plot, lambda file: file.write(picture))

    print(
        describe_estimate(
            estimate, outliers, {name: name not in priors for name in ("signal", "noise")}
        )
    )
    print(f"Wrote {arguments.out}" if arguments.out else "Nothing was saved: add --out x.csv.")
    for warning in caught:
        print(f"warning: {warning.message}", file=sys.stderr)
    return int(any(issubclass(warning.category, ConvergenceWarning) for warning in caught))
