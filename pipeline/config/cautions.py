"""Warnings about inputs that would make a result mean something other than it says."""

from contextlib import suppress

import numpy as np

from pipeline.matrices import File
from pipeline.matrices.base import Normalised
from pipeline.simulation.model import Model

_PROBED_ENTRIES, _MAX_PROBED = 2**20, 1024
"""The entries, and the most matrices, searched for a zero column: some tens of milliseconds."""


def zero_column_warnings(model: Model) -> list[str]:
    """Return a warning, in a list, if symbols are sent on columns of A that are all zeros."""
    if not model.has_symbols or isinstance(model.ensemble, Normalised):
        return []
    if not (share := _zero_column_share(model)):
        return []
    return [
        f"Warning: {100 * share:.3g}% of the columns of A are all zeros. Their symbols can only be"
        " guessed, and count in the error rates at every SNR. If they carry no data, as null"
        " subcarriers do not, leave those columns out of A and lower n."
    ]


def _zero_column_share(model: Model) -> float:
    """Return the share of zero columns in a file's matrices, or in a sample of an ensemble's."""
    if isinstance(model.ensemble, File):
        return model.ensemble.zero_column_share
    rng, shares = np.random.default_rng(0), []
    for _ in range(min(max(_PROBED_ENTRIES // (model.m * model.n), 1), _MAX_PROBED)):
        with suppress(Exception, SystemExit):  # its cells fail, and keep the message
            matrix = model.ensemble.draw(rng, model.m, model.n, model.is_complex, False)
            # A zero column gives an exact zero in Aᴴ u, and any other almost surely does not.
            shares.append((matrix.adjoint(rng.standard_normal((1, model.m))) == 0).mean())
    return float(np.mean(shares)) if shares else 0.0


def soft_warnings(model: Model) -> list[str]:
    """Return a warning, in a list, if ``soft`` is set and some solvers give no LLRs."""
    labels = [label for label, solver in model.solvers.items() if not solver.gives_llrs]
    if not (model.stop.soft and labels):
        return []
    return [f"Warning: gmi will be NaN for the solvers that give no LLRs: {', '.join(labels)}."]


def sensor_warnings(model: Model) -> list[str]:
    """Return a warning, in a list, if there is a sensor and some solvers are not told of it."""
    labels = [label for label, solver in model.solvers.items() if not solver.uses_sensor]
    if not (model.sensor and labels):
        return []
    return [
        f"Warning: these solvers ignore the sensor, and take y for A x + w: {', '.join(labels)}."
    ]


def partial_stack_warnings(model: Model, trials: int) -> list[str]:
    """Return a warning, in a list, if so many trials take only the start of a file's stack."""
    stack, used = model.ensemble, trials * model.draws
    if not isinstance(stack, File) or stack.shuffle or used >= stack.count:
        return []
    return [
        f"Warning: a point sees only the first {used:,} of the {stack.count:,} matrices in the"
        " file, whatever the seed. If their order means anything, such as time or place, start"
        " afresh with matrix.shuffle=true."
    ]
