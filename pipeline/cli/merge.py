"""Join stores with the same settings into a new one. The inputs are not changed."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``vampbench merge``."""
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="DIR", help="a run's folder, or one above")
    add("--out", type=Path, metavar="DIR", required=True, help="the new store's folder")


def main(arguments: argparse.Namespace) -> int:
    """Merge the stores, print the counts of the new one, and return the exit status."""
    from pipeline.report.status import StoreCounts
    from pipeline.store.joining import merge
    from pipeline.store.reader import find_stores, load

    stores = [load(path) for path in find_stores(arguments.folders)]
    for store in stores:
        if store.damaged:
            print(f"Note: {store.damaged:,} cells in {store.folder} have lost a value.")
    print("\n".join(StoreCounts(merge(stores, arguments.out)).state_lines()))
    return 0
