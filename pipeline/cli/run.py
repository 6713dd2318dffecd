"""Run a sweep, or the rest of one, and report on it."""

import argparse
import shlex
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from pipeline.config import arguments as shared

if TYPE_CHECKING:
    from pipeline.config.jobs import Job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``vampbench run``."""
    shared.add_arguments(parser)
    parser.add_argument("-c", "--cfg", choices=["job"], help="print the config and exit")
    parser.add_argument("-p", "--package", metavar="KEY", help="with --cfg: print only this key")
    parser.add_argument(
        "--resolve",
        action="store_true",
        help="accepted as in Hydra; --cfg always resolves interpolations",
    )
    parser.epilog = shared.KEYS_HELP


def main(arguments: argparse.Namespace) -> int:
    """Run the jobs and report on them or, with --cfg, print the config. Return the exit status."""
    if arguments.cfg:
        from pipeline.config.multirun import as_yaml

        print(
            as_yaml(
                arguments.overrides, arguments.multirun, arguments.config_dir, arguments.package
            ),
            end="",
        )
        return 0

    from pipeline.config.jobs import plan_jobs
    from pipeline.sweep.driver import Driver
    from pipeline.sweep.progress import failing_unit

    jobs, refused = plan_jobs(arguments.overrides, arguments.multirun, arguments.config_dir)

    def print_error(message: str) -> None:
        print(f"error: job {message}", file=sys.stderr, flush=True)

    for message in refused:
        print_error(message)
    with Driver(jobs, shlex.join(["vampbench", *arguments.argv])) as driver:
        finished, failures = driver.run_all(jobs, print_error)
    if not finished:
        return 2
    _print_and_report(finished)
    if failures:
        print(
            f"{failures:,} {failing_unit(jobs)} failed. `vampbench status` shows why."
            " The same command tries them again.",
            file=sys.stderr,
        )
    skipped = len(refused) + len(jobs) - len(finished)
    if skipped:
        print(f"{skipped} of the jobs did not run: see the errors above.", file=sys.stderr)
    return 1 if failures or skipped else 0


def _print_and_report(jobs: Sequence["Job"]) -> None:
    """Print each store's table and write its report, then a report that compares the stores."""
    from pipeline.report.console import console_table
    from pipeline.report.options import Options
    from pipeline.report.summary import compare, summarise
    from pipeline.store.reader import load
    from pipeline.store.schema import STORE_NAME

    folders, report = list(dict.fromkeys(job.folder for job in jobs)), jobs[0].report
    is_compared = report and len(folders) > 1 and len({job.parent for job in jobs}) == 1
    if report:
        from pipeline.report.build import default_folder, write_report
        from pipeline.theory.evolution import recovery_threshold

    singles = []
    for folder in folders:
        skipped = [] if report else ["error", "nrmse_history"]
        summary = summarise([load(folder / STORE_NAME, skipped)])
        print(f"\n{console_table(summary)}", flush=True)
        if report:
            print(write_report(summary, [folder], folder, Options(), recovery_threshold))
        if is_compared:
            singles.append(summary)
    if is_compared:
        out = default_folder(folders, folders)
        print(write_report(compare(singles), folders, out, Options(), recovery_threshold))
