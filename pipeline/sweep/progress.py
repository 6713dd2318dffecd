"""What a run says: its plan, its progress and its log."""

import sys
import time
from contextlib import suppress
from pathlib import Path

from tqdm import tqdm

from pipeline.config.jobs import Job

_LINE_SECONDS = 10


def say(folder: Path, text: str) -> None:
    """Print a line and keep it in the run's log."""
    tqdm.write(text)
    sys.stdout.flush()
    with suppress(OSError), (folder / "run.log").open("a", encoding="utf-8") as log:
        log.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}\n")


def describe_plan(job: Job, pending: int) -> str:
    """Say what a job will run."""
    model, recorded = job.settings.model, job.settings.recorded
    grid = model.grid
    total = grid.points * grid.trials
    rhos = [f"{rho:g} ({100 * (1 - rho):.4g}% non-zero)" for rho in grid.rho]
    if grid.rho == (0,):
        rhos = ["0 (no zeros are added to the signal)"]
    return "\n".join(
        [
            f"{job.folder}: {model.m} x {model.n} {'complex ' * model.is_complex}"
            f"{recorded['matrix']} matrix, {recorded['signal']} signal, seed {model.seed}",
            f"  noise   {', '.join(grid.noise)}",
            f"  snr_db  {_shortened([f'{value:g}' for value in grid.snr_db], 12)}",
            f"  rho     {_shortened(rhos, 4)}",
            f"  solver  {', '.join(grid.solver)}",
            f"  {grid.trials:,} trials: {total:,} cells,"
            f" {total - pending:,} stored, {pending:,} to run",
        ]
    )


def _shortened(values: list[str], most: int) -> str:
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

    def advance(self, cells: int) -> None:
        self._bar.update(cells)
        self._done += cells
        now = time.monotonic()
        if cells and self._first is None:  # the clock starts once the workers have
            self._first = now, self._done
        is_due = now - self._printed > _LINE_SECONDS or (cells and self._done == self._total)
        if self._bar.disable and is_due:
            left = ""
            if self._first and self._done > self._first[1]:
                pace = (now - self._first[0]) / (self._done - self._first[1])
                left = f", {tqdm.format_interval(pace * (self._total - self._done))} left"
            print(f"{self._done:,}/{self._total:,} cells{left}", file=sys.stderr, flush=True)
            self._printed = now

    def close(self) -> None:
        self._bar.close()
