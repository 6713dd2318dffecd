"""Finding the solvers that cannot take a sweep's settings, and leaving them out or refusing."""

import math
from collections.abc import Callable
from dataclasses import replace

from pipeline.errors import InputError, explained
from pipeline.simulation.model import Model
from pipeline.solvers.base import Solver


def with_suitable_solvers(
    model: Model, is_optional: Callable[..., bool]
) -> tuple[Model, list[str]]:
    """Return the model less the optional solvers that cannot run, and a note on each of those.

    Raise InputError if any other solver cannot run, or if none would be left.
    """
    kept, notes = {}, list[str]()
    for label, solver in model.solvers.items():
        try:
            _check(solver, model)
        except InputError as error:
            is_last = len(notes) == len(model.solvers) - 1
            if is_last or not is_optional("solver", f"solvers.{label}"):
                raise InputError(f"The solver {label} {error}") from error
            notes.append(f"Note: the experiment's solver {label} is left out, since it {error}")
        else:
            kept[label] = solver
    return replace(model, grid=replace(model.grid, solver=tuple(kept)), solvers=kept), notes


def _check(solver: Solver, model: Model) -> None:
    """Raise InputError if a solver cannot run. The message goes on from the solver's name."""
    with explained(f"cannot take {'complex' if model.is_complex else 'real'} data."):
        solver.check(model.is_complex)
    for signal in model.signals.values():
        with explained("cannot take this signal."):
            solver.check_signal(signal, model.n)
    has_noise = any(map(math.isfinite, model.grid.snr_db))
    for label, noise in model.noises.items() if has_noise else ():
        with explained(f"cannot take the noise {label}."):
            solver.check_noise(noise)
            if model.sensor and solver.uses_sensor:
                solver.check_sensed_noise(noise)
