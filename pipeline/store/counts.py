"""Counting problems and errors. A cell holds one problem or, with ``draws``, many."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.store.schema import DONE, Status, is_exact


class ErrorSums(NamedTuple):
    """Sums over problems, from which an error rate and its interval follow.

    ``total`` and ``squares`` sum the problems' error rates and their squares. ``events`` counts the
    problems with at least one error.
    """

    problems: Array
    total: Array
    squares: Array
    events: Array


def problem_counts(cells: Mapping[str, Array], draws: int) -> dict[str, Array]:
    """Return how many of each cell's problems are in each state."""
    status = cells["status"]
    failed = cells["failed"] if draws > 1 else status == Status.FAILED
    is_done = np.isin(status, DONE)

    def all_if(is_so: Array) -> Array:
        return is_so * draws if draws > 1 else is_so

    return {
        "finished": is_done * (draws - failed) if draws > 1 else is_done,
        "unconverged": cells["unconverged"] if draws > 1 else status == Status.UNCONVERGED,
        "failed": failed,
        "pending": all_if(status == Status.PENDING),
        "exact": cells["exact"] if draws > 1 else is_exact(cells["nrmse"], cells["nmse"]),
        "unneeded": all_if(status == Status.UNNEEDED),
    }


def error_sums(cells: Mapping[str, Array], draws: int, rate: str) -> ErrorSums:
    """Return each cell's sums for the rate "ser", "ber" or "fer", or zeros if it lacks it."""
    has_rate = np.isfinite(cells[rate])
    problems = problem_counts(cells, draws)["finished"] * has_rate
    mean, wrong = np.where(has_rate, cells[rate], 0), np.sign(cells["ser"])
    squares = mean if rate == "fer" else mean**2
    if draws > 1:
        wrong = cells["fer"]
        squares = squares if rate == "fer" else squares + np.nan_to_num(cells[f"{rate}_var"])
    events = (problems * np.nan_to_num(wrong)).round()
    return ErrorSums(problems, problems * mean, problems * squares, events)
