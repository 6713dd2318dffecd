"""Recover x from your own A and y, with no tuning."""

import argparse
import re
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    from pipeline.files.reading import LoadedSystem
    from pipeline.files.source import Hints
    from pipeline.solvers import Estimate

_FILES_HELP = """\
files:
  CSV, TSV or whitespace text, .xlsx, .parquet, .npy, .npz, .mat, .h5, .mtx, .mtx.gz,
  .wav, SigMF, and raw I/Q such as .cf32.
  FILE:NAME picks a variable, a sheet or a column. With one file, it holds both A and y.
  A column goes by its name, or by its number from 1.

examples:
  vampbench solve trial.csv --target yield --drop plot,batch --intercept --table effects.csv
  vampbench solve survey.xlsx --target income --weights households --drop-missing
  vampbench solve A.mat y.csv --out x.csv
  vampbench solve data.mat:Phi data.mat:b --out x.mat --plot x.png
  vampbench solve A.npy y.npy --noise 'Laplace(scale=0.1)' --out x.npy
"""
_SOLVER_OPTIONS = ("intercept", "max_iter", "tol", "damping", "form")
# The arguments of `solve` that are flags too: with a value, or alone where they are no plain word.
_NAMES = "|".join((*_SOLVER_OPTIONS, "signal", "noise", "weights", "sensor"))
_ARGUMENT = re.compile(rf'\b({_NAMES})=(?:(\w+)\((.*?)\)|"(\w+)"|(\w+(?:[.-]\w+)*))')
_BARE_ARGUMENT = re.compile(rf"^(?:{_NAMES})(?= must )|\bmax_iter\b")
# What Python does with an array, and the command with a column or a line of its output.
_COUNTERPARTS = {
    "weights=estimate.outlier > 0.5": "--weights, and a column that is 1 in those rows and else 0,",
    "weight 0": "weight 0 in a column for --weights",
    "remove those columns": "leave those columns out with --drop",
    "Remove redundant columns": "Leave redundant columns out with --drop",
    "x_var": "the sd",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of ``vampbench solve``."""
    add = parser.add_argument
    add("a", metavar="A", help="the file of the matrix")
    add("y", metavar="Y", nargs="?", help="the file of the measurements")
    add("--target", metavar="COLUMN", help="the column of y; by default the one named y")
    add("--drop", action="append", default=[], metavar="A,B", help="columns to leave out of A")
    add("--drop-missing", action="store_true", help="leave out the rows that lack a value")
    add("--weights", metavar="COLUMN", help="the column of each row's precision, 1 / variance")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--intercept", action="store_true", help="fit an offset, which is the last entry of x")
    add("--table", type=Path, metavar="FILE.csv", help="each entry's name, estimate, sd, support")
    add("--out", type=Path, metavar="X", help=".npy or .csv for x alone; .npz or .mat for all")
    add("--full", action="store_true", help="put x_var beside x in .npy and .csv")
    add("--plot", type=Path, metavar="FILE", help="draw x and the residuals: .png, .pdf or .svg")
    add("--force", action="store_true", help="replace existing output files")
    add("--signal", metavar="PRIOR", help="such as 'BernoulliGaussian(rho=0.95)'; default: learn")
    add(
        "--noise",
        metavar="PRIOR",
        help="such as 'StudentT(df=3, scale=0.1)', or bursty; default: learn",
    )
    add(
        "--sensor",
        help="what has clipped or quantised y, such as 'Clip(low=0)' or 'Quantiser([-1, 0, 1])'",
    )
    add(
        "--form",
        choices=["auto", "scalar", "entrywise", "matrix_free"],
        help="one variance a message, as in the paper, or one an entry; default: auto",
    )
    add("--max-iter", type=int, metavar="N", help="the most iterations of one run; default: 500")
    add("--tol", type=float, help="stop at a step this small beside the error; default: 0.005")
    add("--damping", type=float, metavar="WEIGHT", help="each new message's weight, at most 1")
    add("--decimal", choices=["point", "comma"], help="the decimal mark, if the file leaves doubt")
    add("--index", choices=["yes", "no"], help="whether the first column is an index")
    add("--header", choices=["yes", "no"], help="whether a first row of numbers is a header")
    parser.epilog = _FILES_HELP


def main(arguments: argparse.Namespace) -> int:
    """Read, solve, write and print. Return 1 if the solver did not converge, else 0."""
    from pipeline.cli.priors import parse_prior, parse_sensor
    from pipeline.files.reading import read_system
    from pipeline.files.source import Source
    from pipeline.fitting.offset import has_offset
    from pipeline.report.estimate import describe_estimate

    a_source = Source.parse("A", arguments.a)
    y_source = Source.parse("y", arguments.y) if arguments.y else None
    _check_outputs(arguments, [each.path for each in (a_source, y_source) if each])
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    priors: dict[str, Any] = {
        name: parse_prior(f"--{name}", given[name]) for name in ("signal", "noise") if name in given
    }
    sensor = parse_sensor(given["sensor"]) if "sensor" in given else None

    system = read_system(a_source, y_source, _hints(arguments))
    a, y, naming, notes, concerns, weights = system
    size = f"A is {a.shape[0]} x {a.shape[1] + arguments.intercept}."
    print(*notes, size, sep="\n", flush=True)
    _warn(concerns)
    options = {name: given[name] for name in _SOLVER_OPTIONS if name in given}
    estimate, caught = _solved(a, y, priors | options | {"weights": weights, "sensor": sensor})

    stated = [name for name, prior in priors.items() if not isinstance(prior, str)]
    written = _write(arguments, estimate, system)
    print(describe_estimate(estimate, naming, stated, weights))
    print(
        *written or ["Nothing was saved: add --table x.csv or --out x.csv."], sep="\n", flush=True
    )
    _warn(naming.translated(with_flags(str(warning.message))) for warning in caught)
    if sensor and not arguments.intercept:  # the offset is looked for in the sensor's input
        y = a @ estimate.x + estimate.w
    if not arguments.intercept and has_offset(a, y, estimate, "noise" in stated, weights):
        _warn(["y has an offset, and A no constant column for it, so x is off. Add --intercept."])
    return int(any(issubclass(warning.category, ConvergenceWarning) for warning in caught))


def with_flags(message: str) -> str:
    """Return a warning or an error of ``solve`` with flags in place of Python's arguments.

    Apply it before the user's names go in, since a column may be called like an argument.

    Example:
        >>> with_flags('It stopped at max_iter=3. Try form="entrywise" or noise=Laplace(scale).')
        "It stopped at --max-iter 3. Try --form entrywise or --noise 'Laplace(SCALE)'."
    """

    def flag(name: str) -> str:
        """Return the flag of an argument."""
        return "--" + name.replace("_", "-")

    def flag_and_value(found: re.Match[str]) -> str:
        """Return one argument and its value as the shell takes them."""
        name, prior, parameters, word, number = found.groups()
        if prior:
            placeholder = parameters.upper() if parameters.isalpha() else parameters
            return f"{flag(name)} '{prior}({placeholder})'"
        return f"{flag(name)} {word or number}"

    for python, command in _COUNTERPARTS.items():
        message = message.replace(python, command)
    return _BARE_ARGUMENT.sub(lambda found: flag(found[0]), _ARGUMENT.sub(flag_and_value, message))


def _hints(arguments: argparse.Namespace) -> "Hints":
    """Return what the flags say about how to read the files."""
    from pipeline.files.source import Hints

    return Hints.from_words(
        arguments.decimal,
        arguments.index,
        arguments.header,
        sheet=arguments.sheet,
        target=arguments.target,
        drop=tuple(arguments.drop),
        intercept=arguments.intercept,
        weights=arguments.weights,
        drop_missing=arguments.drop_missing,
    )


def _check_outputs(arguments: argparse.Namespace, inputs: list[Path]) -> None:
    """Refuse outputs that could not be written, or would overwrite a file, before any work."""
    from pipeline.files.writing import FORMATS, check_target

    for path, formats in (
        (arguments.out, FORMATS),
        (arguments.table, (".csv",)),
        (arguments.plot, (".png", ".pdf", ".svg")),
    ):
        if path:
            check_target(path, formats, inputs, arguments.force)
    if arguments.out and arguments.table and arguments.out.resolve() == arguments.table.resolve():
        raise InputError(f"--out and --table both name {arguments.out}. Give each its own file.")


def _solved(
    a: Any, y: Any, options: dict[str, Any]
) -> tuple["Estimate", list[warnings.WarningMessage]]:
    """Solve behind a progress bar, and return the estimate with the warnings that it gave."""
    from tqdm import tqdm

    from pipeline.solvers import solve

    # The bar shows only once a solve has taken a while, and seldom where it would fill a log.
    every = 0.1 if sys.stderr.isatty() else 10
    bar = tqdm(desc="Solving", unit=" iterations", delay=2, mininterval=every, leave=False)
    with bar, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            return solve(a, y, **options, callback=lambda _: bar.update()), caught
        except InputError as error:
            raise InputError(with_flags(str(error))) from error


def _write(
    arguments: argparse.Namespace, estimate: "Estimate", system: "LoadedSystem"
) -> list[str]:
    """Write the files that were asked for, and return a line on each."""
    from pipeline.files.writing import write_atomically, write_estimate
    from pipeline.report.estimate import table_of

    naming = system.naming
    if arguments.out:
        w, outliers = estimate.w, estimate.outlier > 0.5
        if arguments.drop_missing:
            w, outliers = naming.by_row(w, float("nan")), naming.by_row(outliers, False)
        fields = {
            name: getattr(estimate, name) for name in ("x", "x_var", "converged", "iterations")
        }
        write_estimate(arguments.out, fields | {"w": w, "outliers": outliers}, arguments.full)
    if arguments.table:
        write_atomically(arguments.table, lambda file: file.write(table_of(estimate, naming)))
    if arguments.plot:
        from pipeline.report.estimate_plot import plot_estimate
        from pipeline.report.style import render, styled

        with styled():
            figure = plot_estimate(estimate, naming, system.weights)
            picture = render(figure)[arguments.plot.suffix.lower()[1:]]
        write_atomically(arguments.plot, lambda file: file.write(picture))
    return [f"Wrote {path}" for path in (arguments.out, arguments.table, arguments.plot) if path]


def _warn(messages: Iterable[str]) -> None:
    """Print each distinct message as a warning."""
    for message in dict.fromkeys(messages):
        print(f"warning: {message}", file=sys.stderr)
