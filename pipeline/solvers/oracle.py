"""The oracle: the paper's algorithm on the true support alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import Array
from pipeline.inference.forms import run_with_fallback
from pipeline.inference.problem import Estimates, Problem, Stopping
from pipeline.matrices.dense import Dense
from pipeline.matrices.operator import Operator
from pipeline.priors import Prior
from pipeline.priors.traits import check_independent
from pipeline.solvers.base import IntervalSolver, Truth


@dataclass(frozen=True)
class Oracle(IntervalSolver):
    """Knows which entries of x are zero, the prior of the others, and the prior of the noise.

    Example:
        >>> from pipeline import run
        >>> small = ["m=30", "n=60", "noise=laplace", "snr_db=20", "trials=1", "cluster=inline"]
        >>> results = run([*small, "solver=oracle"])
        outputs/paper/m=30,n=60: ...
        >>> bool(results.nrmse.item() < 0.2)
        True
    """

    needs_dense = True

    def check_signal(self, signal: Prior, n: int) -> None:
        if not hasattr(signal, "non_zero"):  # it would be given only some entries of each vector
            check_independent(
                signal, "Give it a method non_zero(), for the prior of those entries."
            )

    def assume(self, y: Array, truth: Truth) -> Problem:
        non_zero = getattr(truth.signal, "non_zero", lambda: truth.signal)
        return Problem(y, non_zero(), truth.noise)

    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> Estimates:
        groups: dict[bytes, list[int]] = {}
        for k, truth in enumerate(truths):
            groups.setdefault((truth.x != 0).tobytes(), []).append(k)
        results = {}
        for members in groups.values():
            support = np.flatnonzero(truths[members[0]].x)
            columns = Dense(matrix.dense()[:, support])
            found = run_with_fallback(columns, [problems[k] for k in members], None, stop)
            for k, result in zip(members, found, strict=True):
                full = np.zeros((1 + len(result.iterates), matrix.shape[1]), result.x.dtype)
                full[:, support] = [result.x, *result.iterates]
                results[k] = replace(result, x=full[0], x_var=None, iterates=list(full[1:]))
        return Estimates.of([results[k] for k in range(len(problems))])
