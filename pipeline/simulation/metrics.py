"""What a task returns: one array for each of the store's variables, with a row a cell or point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from pipeline.arrays import Array
from pipeline.simulation.model import Model
from pipeline.store.schema import VARIABLES, Status, error_of, variables_with


class Columns:
    """A record of arrays with equally many rows, each named after one of the store's variables.

    A field is None if the sweep does not store that variable.
    """

    @property
    def variables(self) -> dict[str, Array]:
        """The arrays that are present, by name."""
        return {name: values for name, values in vars(self).items() if values is not None}

    @classmethod
    def of(cls, variables: Mapping[str, Array]) -> Self:
        """Return the record that has these arrays."""
        return cls(**variables)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return the rows of all the parts, in order."""
        return cls.of(
            {
                name: np.concatenate([part.variables[name] for part in parts])
                for name in parts[0].variables
            }
        )

    def take(self, rows: Array) -> Self:
        """Return some of the rows."""
        return self.of({name: values[rows] for name, values in self.variables.items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class Metrics(Columns):
    """The results of some cells. ``store.schema.VARIABLES`` says what each field means."""

    nrmse: Array
    nmse: Array
    iterations: Array
    seconds: Array
    status: Array
    error: Array
    ser: Array | None = None
    ber: Array | None = None
    fer: Array | None = None
    gmi: Array | None = None
    ser_var: Array | None = None
    ber_var: Array | None = None
    unconverged: Array | None = None
    failed: Array | None = None
    exact: Array | None = None
    nrmse_history: Array | None = None
    user: Mapping[str, Array] = field(default_factory=dict)
    """The values and error messages of the user's metrics, by variable."""

    @property
    def variables(self) -> dict[str, Array]:
        found = super().variables
        del found["user"]
        return {**found, **self.user}

    @classmethod
    def of(cls, variables: Mapping[str, Array]) -> Self:
        user = {name: each for name, each in variables.items() if name not in VARIABLES}
        return cls(
            **{name: each for name, each in variables.items() if name not in user}, user=user
        )

    @classmethod
    def all_failed(cls, model: Model, count: int, message: str) -> Self:
        """Return the metrics of cells that all failed for one reason."""
        given = {"status": Status.FAILED, "failed": model.draws}
        values, known = {}, variables_with(model.metrics)
        for name in cell_variables(model):
            variable = known[name]
            shape = (count, model.stop.max_iter) if "iteration" in variable.dims else count
            values[name] = np.full(shape, given.get(name, variable.fill), variable.dtype)
        return cls.of(values | {"error": np.full(count, message)})

    @property
    def failures(self) -> Array:
        """The number of each cell's problems that failed."""
        return (self.status == Status.FAILED).astype(int) if self.failed is None else self.failed


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictions(Columns):
    """State evolution at some points."""

    nrmse_theory: Array
    nmse_theory: Array
    theory_done: Array
    ser_theory: Array | None = None

    @classmethod
    def pending(cls, model: Model, count: int) -> Self:
        """Return empty predictions, marked as not done so that the next run tries again."""
        missing = np.full(count, np.nan)
        return cls(
            nrmse_theory=missing,
            nmse_theory=missing,
            theory_done=np.zeros(count, "i1"),
            ser_theory=missing if model.has_symbols else None,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Stops(Columns):
    """Why, and when, some points stopped."""

    trials_needed: Array
    stopped: Array


def cell_variables(model: Model) -> list[str]:
    """Return the names of the variables that are stored for each cell of this model."""
    names = ["nrmse", "nmse", "iterations", "seconds", "status", "error"]
    names += ["nrmse_history"] * model.stop.history + ["ser", "ber", "fer"] * model.has_symbols
    names += ["gmi"] * model.stop.soft
    if model.draws > 1:
        names += ["unconverged", "failed", "exact"] + ["ser_var", "ber_var"] * model.has_symbols
    return [*names, *model.metrics, *map(error_of, model.metrics)]


def variable_names(model: Model) -> list[str]:
    """Return the variables that the tasks of this model fill."""
    return [*cell_variables(model), *Predictions.pending(model, 0).variables]
