"""What a run prints and logs: its plan, its progress and its end."""

import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from tqdm import tqdm

from pipeline.config.jobs import Job
from pipeline.config.settings import Until
from pipeline.matrices import File
from pipeline.report.parameters import sensor_name
from pipeline.simulation.model import Model

_LINE_SECONDS = 10
"""The time between lines of progress where there is no terminal, as in a batch job's log."""
_TINY_BLOCK_DRAWS, _MANY_TRIALS = 16, 10_000
"""``draws`` is suggested from this many problems a block and this many trials.

Below either, the overhead of a cell is too small a part of the run to be worth a note.
"""


_EXCESS_DRAWS = 100
"""Fewer ``draws`` are suggested from this multiple of the suggested number."""


def announce(folder: Path, text: str) -> None:
    """Print a line and keep it in the run's log. What either cannot encode is escaped.

    The stream itself is left as it is, since under ``pipeline.run`` it belongs to the caller.
    """
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    tqdm.write(text.encode(encoding, "backslashreplace").decode(encoding))
    sys.stdout.flush()
    path = folder / "run.log"
    with suppress(OSError), path.open("a", encoding="utf-8", errors="backslashreplace") as log:
        log.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}\n")


def describe_plan(job: Job, stored: int, left: int) -> str:
    """Return the text that opens a job: its problem, its grid, and the cells stored and to run."""
    model, recorded = job.settings.model, job.settings.recorded
    grid = model.grid
    total = grid.points * grid.trials
    rhos = [f"{rho:g} ({100 * (1 - rho):.4g}% non-zero)" for rho in grid.rho]
    if grid.rho == (0,):
        rhos = ["0 (no zeros are added to the signal)"]
    count = getattr(model.ensemble, "count", 1)
    of_file = (
        f" ({recorded['matrix.path']}{f', a stack of {count:,}' * (count > 1)})"
        if isinstance(model.ensemble, File)
        else ""
    )
    errors, precision, _ = job.settings.until or Until()
    rules = [f"{errors:,} problems with an error"] if errors else []
    rules += [f"an interval within {100 * precision:g}%"] if precision else []
    at_most, of_draws = "at most " * bool(rules), f" of {model.draws:,} draws" * (model.draws > 1)
    return "\n".join(
        [
            f"{job.folder}: {model.m} x {model.n} {'complex ' * model.is_complex}"
            f"{recorded['matrix']} matrix{of_file}, {recorded['signal']} signal, seed {model.seed}"
            + f", {recorded['snr']} SNR"
            * model.is_nominal,
            f"  noise   {', '.join(grid.noise)}",
            f"  snr_db  {_shortened([f'{value:g}' for value in grid.snr_db], 12)}",
            f"  rho     {_shortened(rhos, 4)}",
            *([f"  sensor  {sensor_name(recorded)}"] if model.sensor else []),
            f"  solver  {', '.join(grid.solver)}",
            *([f"  metrics {', '.join(model.metrics)}"] if model.metrics else []),
            *([f"  until   {' or '.join(rules)}"] if rules else []),
            f"  {at_most}{grid.trials:,} trials{of_draws}: {total:,} cells,"
            f" {stored:,} stored, {at_most * bool(left)}{left:,} to run",
            *_advice(model, left),
        ]
    )


def _advice(model: Model, left: int) -> list[str]:
    """Return a note, in a list, if another ``draws`` would avoid overhead or very long trials."""
    trials, good = model.grid.trials, 10 ** len(str(model.block_draws * 8))
    if (
        model.draws == 1
        and model.block_draws >= _TINY_BLOCK_DRAWS
        and left >= trials >= _MANY_TRIALS
    ):
        return [
            f"Note: these trials are tiny and many. draws={good} trials={-(-trials // good)} would"
            " solve as many problems faster, in a far smaller store."
        ]
    if model.draws >= _EXCESS_DRAWS * good and left:
        return [
            "Note: a trial runs on one worker, and is stored only when all its draws are done. With"
            f" draws={good} and more trials, the work is shared and a kill loses less."
        ]
    return []


def failing_unit(jobs: Sequence[Job]) -> str:
    """Return the noun for a count of failures: cells or problems, and perhaps their metrics."""
    models = [job.settings.model for job in jobs]
    unit = "problems" if any(model.draws > 1 for model in models) else "cells"
    return unit + " or their metrics" * any(model.metrics for model in models)


def describe_end(job: Job, cells: int, failures: int, of_metrics: int, stops: str) -> str:
    """Return the line that ends a job: the cells run, the failures, and why points stopped."""
    unit = " problems" * (job.settings.model.draws > 1)
    return (
        f"Ran {cells:,} cells; {failures:,}{unit} failed."
        + f" In {of_metrics:,} more, a metric failed." * bool(of_metrics)
        + f" Points: {stops}." * bool(stops)
    )


def _shortened(values: list[str], most: int) -> str:
    """Join values with commas, leaving out the middle if there are more than ``most``."""
    if len(values) <= most:
        return ", ".join(values)
    return f"{values[0]}, {values[1]}, ..., {values[-1]} ({len(values)} values)"


class Progress:
    """A bar on a terminal, and a plain line now and then elsewhere."""

    def __init__(self, total: int) -> None:
        self._bar = tqdm(total=total, unit="cell", disable=None, leave=False, smoothing=0.05)
        self._total, self._done = total, 0
        self._first: tuple[float, int] | None = None
        self._printed = time.monotonic()

    def show(self, done: int, left: int, note: str) -> None:
        """Show the cells done and left. Their sum falls when a point stops early."""
        cells, self._done, self._total = done - self._done, done, done + left
        self._bar.total = self._total
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(cells)
        now = time.monotonic()
        if cells and self._first is None:  # the clock starts once the workers have
            self._first = now, self._done
        is_due = now - self._printed > _LINE_SECONDS or (cells and self._done == self._total)
        if self._bar.disable and is_due:
            time_left = ""
            if self._first and self._done > self._first[1]:
                pace = (now - self._first[0]) / (self._done - self._first[1])
                time_left = f", {'at most ' * bool(note)}{tqdm.format_interval(pace * left)} left"
            line = f"{done:,}/{self._total:,} cells{time_left}" + f"; points: {note}" * bool(note)
            print(line, file=sys.stderr, flush=True)
            self._printed = now

    def close(self) -> None:
        """Remove the bar."""
        self._bar.close()
