"""Count the cells, and list the worst and the failed ones. The run may still be going."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``vampbench status``."""
    parser.add_argument(
        "folders", nargs="+", type=Path, metavar="DIR", help="a run's folder, or one above"
    )


def main(arguments: argparse.Namespace) -> int:
    """Print the status of each store, and return the exit status."""
    from pipeline.cluster.leftovers import job_lines
    from pipeline.config.redraw import drawing_line
    from pipeline.report.status import status_text

    print(status_text(arguments.folders, drawing_line, job_lines))
    return 0
