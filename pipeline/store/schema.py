"""The names, types and chunks of format version 1.

A point is one combination of noise, SNR, rho and solver. A cell is one trial at one point. An entry
is an item of a config's catalogue, such as ``noises.laplace``.
"""

import json
import math
import re
from collections.abc import Iterable, Mapping
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.errors import InputError

FORMAT_VERSION = 1
STORE_NAME = "results.zarr"
POINT = ("noise", "snr_db", "rho", "solver")
CELL = (*POINT, "trial")
CATALOGUES = {"noise": "noises", "solver": "solvers"}
"""The label axes, and the catalogue that gives each label its meaning."""

ENTRY_AXES = (*CATALOGUES, "rho")
"""The axes on which each value is an entry, whose cells can be outdated apart from the others."""

METRICS = "metrics"
ENTRY_GROUPS = (*CATALOGUES.values(), METRICS)

LEGACY_UNPAIRED_ENSEMBLES = (
    "pipeline.matrices.LazyGaussian",
    "pipeline.matrices.lazy.LazyGaussian",
)
"""In a store without the attribute ``paired``, only these gave each solver its own matrix."""

ITERATIVE_SOLVERS: tuple[str, ...] = tuple(
    f"pipeline.solvers.{name}" for name in ("Vamp", "Gamp", "Oracle", "SearchVamp")
)
"""The solvers whose every result has iterations, and a history where that is stored."""
LEGACY_ITERATIVE_SOLVERS = (*ITERATIVE_SOLVERS, "pipeline.solvers.Auto")
"""The same for a store without the attribute ``writes_empty_chunks``."""

LEGACY_SETTINGS = {"snr": "realised", "draws": 1, "soft": False}
"""The values that these settings had before stores recorded them."""
_FILE_ENSEMBLES = ("pipeline.matrices.File", "pipeline.matrices.own.File")
"""The names of the ensemble whose stack was taken in order before stores recorded ``shuffle``."""

EXACT = 1e-6
"""The NRMSE below which an error counts as rounding: about ten times single precision's epsilon."""
EXACT_NMSE = 1e-8
"""Exact recovery also needs an NMSE below this: without noise, a wrong x can fit y perfectly."""

MAX_CELLS = 10**7
"""The most cells in a store. The driver and the report hold whole variables, of 80 MB each then."""
_MAX_HISTORY_VALUES = 10 * MAX_CELLS
"""The most values of ``nrmse_history``, which then takes 400 MB."""
_CHUNK_CELLS = 2**14
"""The cells in a chunk. Larger chunks make fewer files, but each commit rewrites whole chunks."""


class Status(IntEnum):
    """The state of a cell, as the variable ``status`` holds it."""

    PENDING = 0
    CONVERGED = 1
    UNCONVERGED = 2
    FAILED = 3
    UNNEEDED = 4
    """Never written: a pending cell reads so if its point stopped before it."""


DONE = (Status.CONVERGED, Status.UNCONVERGED)


class Stop(IntEnum):
    """Why a point got no more trials."""

    NONE = 0
    ERRORS = 1
    PRECISION = 2
    CAP = 3
    LOWER_SNR = 4

    @property
    def words(self) -> str:
        """The reason as a phrase for the user, or "" for NONE."""
        return ("", "enough errors", "precise enough", "cap reached", "no error at a lower SNR")[
            self
        ]

    def describe(self, trials: int) -> str:
        """Return the reason, with the trials that the point had by then."""
        return (
            f"{self.words} after {trials:,} trial{'s' * int(trials != 1)}" if trials else self.words
        )


class Variable(NamedTuple):
    """The dimensions, type, fill value and description of one of the store's variables."""

    dims: tuple[str, ...]
    dtype: Any
    fill: Any
    meaning: str


VARIABLES = {
    "nrmse": Variable(CELL, "f8", math.nan, "norm(Ax - Ax_hat) / norm(Ax)"),
    "nmse": Variable(CELL, "f8", math.nan, "norm(x - x_hat)^2 / norm(x)^2"),
    "ser": Variable(CELL, "f8", math.nan, "symbol error rate"),
    "ber": Variable(CELL, "f8", math.nan, "bit error rate, with Gray labels"),
    "fer": Variable(CELL, "f8", math.nan, "share of problems with a symbol error"),
    "gmi": Variable(CELL, "f8", math.nan, "information per bit in the LLRs"),
    "ser_var": Variable(CELL, "f8", math.nan, "variance of ser over the cell's problems"),
    "ber_var": Variable(CELL, "f8", math.nan, "variance of ber over the cell's problems"),
    "unconverged": Variable(CELL, "i8", 0, "problems that did not converge"),
    "failed": Variable(CELL, "i8", 0, "problems that failed"),
    "exact": Variable(CELL, "i8", 0, "problems that were recovered exactly"),
    "nrmse_history": Variable((*CELL, "iteration"), "f4", math.nan, "NRMSE after each iteration"),
    "iterations": Variable(CELL, "i4", 0, "iterations run"),
    "seconds": Variable(CELL, "f8", math.nan, "the cell's share of its batch's time"),
    "error": Variable(CELL, str, "", "why the cell failed"),
    "nrmse_theory": Variable(POINT, "f8", math.nan, "state evolution; NaN where it does not apply"),
    "nmse_theory": Variable(POINT, "f8", math.nan, "state evolution's NMSE"),
    "ser_theory": Variable(POINT, "f8", math.nan, "state evolution's symbol error rate"),
    "trials_needed": Variable(POINT, "i8", -1, "trials before the point stopped; -1 if it has not"),
    # A commit writes in this order, so these three flags are set only after their values.
    "theory_done": Variable(POINT, "i1", 0, "1 once nrmse_theory has been computed"),
    "stopped": Variable(
        POINT, "i1", 0, "0 no, 1 enough errors, 2 precise enough, 3 cap, 4 no error at a lower SNR"
    ),
    "status": Variable(
        CELL, "i1", 0, "0 pending, 1 converged, 2 not converged, 3 failed, 4 not needed"
    ),
}

COUNTS = ("iterations", "unconverged", "failed", "exact")
"""The variables that count something in a cell, and for which 0 is therefore a result."""
UNWRITTEN_COUNT = -1
"""What those hold on disk until a cell has a result, so that a missing count can be told from 0."""

THEORY = ("nrmse_theory", "nmse_theory", "ser_theory")
"""The predictions of state evolution."""

COORDINATES = {
    "noise": str,
    "snr_db": "f8",
    "rho": "f8",
    "solver": str,
    "trial": "i8",
    "iteration": "i4",
}


def is_exact(nrmse: Any, nmse: Any) -> Any:
    """Say whether x was recovered exactly."""
    return (nrmse < EXACT) & (nmse < EXACT_NMSE)


def error_of(metric: str) -> str:
    """Return the name of the variable that says why a user's metric failed."""
    return f"{metric}_error"


def user_metrics(settings: Iterable[str]) -> list[str]:
    """Return the names of the user's metrics, from the keys of a store's settings."""
    found = (re.fullmatch(rf"{METRICS}\.(\w+)\._target_", key) for key in settings)
    return [match[1] for match in found if match]


def variables_with(metrics: Iterable[str]) -> dict[str, Variable]:
    """Return all variables, a user's metrics included, in the order of writing."""
    own = {}
    for name in metrics:
        own[error_of(name)] = Variable(CELL, str, "", f"why the metric {name} failed")
        own[name] = Variable(CELL, "f8", math.nan, f"the metric {name}")
    return own | {name: each for name, each in VARIABLES.items() if name not in own}


def entry_key(axis: str, label: Any) -> str:
    """Return the key of a label's catalogue entry, with its own dots escaped, or of a rho."""
    if axis == "rho":
        return f"signal at rho={label:.10g}"
    return f"{CATALOGUES[axis]}.{label.replace('%', '%25').replace('.', '%2E')}"


def has_first_release_cells(attributes: Mapping[str, Any]) -> bool:
    """Say whether the first release wrote to a store. Its runs alone did not record labels."""
    return any("labels" not in run for run in json.loads(attributes["runs"]))


def chunks(dims: tuple[str, ...], sizes: Mapping[str, int]) -> tuple[int, ...]:
    """Return a variable's chunk shape.

    A chunk holds whole trials where it can, since trials finish in order.
    """
    point = [sizes[name] for name in POINT]
    if math.prod(point) * sizes["trial"] < _CHUNK_CELLS:  # leave a small store room to grow
        point = [max(pair) for pair in zip(point, (2, 8, 2, 2), strict=True)]
    budget = _CHUNK_CELLS if "iteration" not in dims else 16 * _CHUNK_CELLS // sizes["iteration"]
    while math.prod(point) > max(budget, 1):
        longest = point.index(max(point))
        point[longest] = -(-point[longest] // 2)
    lengths = {**sizes, **dict(zip(POINT, point, strict=True))}
    lengths["trial"] = max(1, budget // math.prod(point))
    return tuple(lengths[name] for name in dims)


def check_size(sizes: Mapping[str, int]) -> None:
    """Refuse a grid that the driver and the report could not hold in memory."""
    cells = math.prod(sizes[name] for name in CELL)
    if cells > MAX_CELLS:
        raise InputError(
            f"The store would have {cells:,} cells, and the limit is {MAX_CELLS:,}. Use fewer"
            " trials with more draws= each, or split the sweep over stores with seed= and out=."
        )
    if cells * sizes.get("iteration", 0) > _MAX_HISTORY_VALUES:
        raise InputError(
            f"history=true would store {cells * sizes['iteration']:,} values, and the limit is"
            f" {_MAX_HISTORY_VALUES:,}. Lower trials or max_iter."
        )


def read_settings(attributes: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Return a store's settings by dotted key, after checking that this release can read it."""
    version = attributes.get("format_version")
    if not isinstance(version, int) or "settings" not in attributes:
        raise InputError(f"{path} is not a vampbench store. Give the folder of a run.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has store format {version}, which is newer than the format"
            f" {FORMAT_VERSION} of this release. Upgrade vampbench to open it."
        )
    settings = LEGACY_SETTINGS | json.loads(attributes["settings"])
    if settings.get("matrix._target_") in _FILE_ENSEMBLES:
        settings.setdefault("matrix.shuffle", False)
    return settings
