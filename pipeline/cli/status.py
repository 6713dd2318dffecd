"""Count the cells that are done, pending and failed. The run may still be going."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders", nargs="+", type=Path, metavar="DIR", help="a run's folder, or one above"
    )


def main(arguments: argparse.Namespace) -> int:
    from pipeline.report.console import status_text

    print(status_text(arguments.folders))
    return 0
