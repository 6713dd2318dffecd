"""What a task returns: one array for each of the store's variables, with a row a cell or point."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pipeline.arrays import Array
from pipeline.simulation.model import Model
from pipeline.store.schema import Status


class Columns:
    """The base of records whose fields are named after variables. None is one that is not kept."""

    @property
    def variables(self) -> dict[str, Array]:
        return {name: values for name, values in vars(self).items() if values is not None}

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return the rows of all the parts, in order."""
        return cls(
            **{
                name: np.concatenate([getattr(part, name) for part in parts])
                for name in parts[0].variables
            }
        )

    def take(self, rows: Array) -> Self:
        """Return some of the rows."""
        return type(self)(**{name: values[rows] for name, values in self.variables.items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class Metrics(Columns):
    """How some cells ended. ``store.schema.VARIABLES`` says what each field means."""

    nrmse: Array
    nmse: Array
    iterations: Array
    seconds: Array
    status: Array
    error: Array
    ser: Array | None = None
    nrmse_history: Array | None = None

    @classmethod
    def failed(cls, model: Model, count: int, message: str) -> Self:
        """Return the metrics of cells that all failed for one reason."""
        missing, stop = np.full(count, np.nan), model.stop
        return cls(
            nrmse=missing,
            nmse=missing,
            iterations=np.zeros(count, "i4"),
            seconds=missing,
            status=np.full(count, Status.FAILED, "i1"),
            error=np.full(count, message),
            ser=missing if model.has_symbols else None,
            nrmse_history=np.full((count, stop.max_iter), np.nan, "f4") if stop.history else None,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictions(Columns):
    """State evolution at some points."""

    nrmse_theory: Array
    theory_done: Array

    @classmethod
    def undone(cls, count: int) -> Self:
        """Return points that the next run will try again."""
        return cls(nrmse_theory=np.full(count, np.nan), theory_done=np.zeros(count, "i1"))


def variable_names(model: Model) -> list[str]:
    """Return the variables that a store of this model has."""
    return [*Metrics.failed(model, 0, "").variables, *Predictions.undone(0).variables]
