"""Write figures, tables and report.html from stored results, with no solving."""

import argparse
from pathlib import Path

from pipeline.report.options import METRICS, STATISTICS, Options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``vampbench report``."""
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="DIR", help="a run's folder, or one above")
    add("--out", type=Path, metavar="DIR", help="where to write; by default beside the results")
    add("--metric", metavar="NAME", help=f"draw only {', '.join(METRICS)}, gmi or one of your own")
    add(
        "--x",
        metavar="AXIS",
        help="the x axis: snr_db, ebn0, rho, noise, m/n, or a setting that differs",
    )
    add("--statistic", choices=STATISTICS, default="mean", help="over trials (default: mean)")
    add("--baseline", metavar="SOLVER", help="what gains are measured against (default: vamp)")
    add("--pool", choices=["seed"], help="count the stores of other seeds as more trials")
    add(
        "--select",
        action="append",
        default=[],
        metavar="KEY=A,B",
        help="keep only these values; repeatable",
    )
    add(
        "--name",
        action="append",
        default=[],
        metavar="LABEL=TEXT",
        help="what to call a solver, a noise, a metric or an axis; repeatable",
    )
    add("--no-title", action="store_true", help="leave titles to your paper's captions")
    add("--db", action="store_true", help="show NRMSE and NMSE in dB; error rates stay rates")


def main(arguments: argparse.Namespace) -> int:
    """Write the report, print where it is, and return the exit status."""
    from pipeline.report.build import report_on
    from pipeline.theory.evolution import recovery_threshold

    options = Options(
        arguments.metric,
        arguments.x,
        arguments.statistic,
        arguments.baseline,
        tuple(arguments.select),
        arguments.pool,
        tuple(arguments.name),
        not arguments.no_title,
        arguments.db,
    )
    print(report_on(arguments.folders, arguments.out, options, recovery_threshold))
    return 0
