"""The lasso and the Huber lasso by scikit-learn, each with its best possible penalty.

The penalty is chosen for every problem by the true error in A x. No rule that works from the
data can do better, so these curves flatter them.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import ClassVar

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.inference.problem import Estimates, Problem, Result, Stopping
from pipeline.matrices.operator import Operator
from pipeline.solvers.base import Solver, Truth

_STEP = 10**-0.1  # from one penalty to the next
_MAX_STEPS = 100  # ten decades of penalties
_MAX_SWEEPS = 2000  # of coordinate descent for one penalty; a fit that needs more is unconverged
# The error has one minimum, up to small bumps. So a search ends once it has risen by 5% along the
# penalties, or by 10% along the Huber thresholds.
_RISEN_ON_PATH, _RISEN_BY_THRESHOLD = 1.05, 1.1
_SATURATED = 0.9  # with so many non-zeros for each row, a lower penalty only fits the noise
_LEAST_GAP = 1e-10  # coordinate descent stalls before it reaches a smaller one


@dataclass(frozen=True)
class Lasso(Solver):
    """Minimises ½‖y − A x‖² + λ‖x‖₁.

    Example:
        >>> from pipeline import run
        >>> small = ["m=30", "n=60", "noise=laplace", "snr_db=20", "trials=1", "cluster=inline"]
        >>> results = run([*small, "solver=lasso"])
        outputs/paper/m=30,n=60: ...
        >>> bool(results.nrmse.item() < 0.2)
        True
    """

    needs_dense = True
    _outlier_weights: ClassVar[tuple[float, ...]] = (0.0,)

    def check(self, complex_data: bool) -> None:
        if complex_data:
            raise InputError("scikit-learn's lasso has no complex form. Use real data to run it.")

    def check_installed(self) -> None:
        if find_spec("sklearn") is None:
            raise InputError('It needs scikit-learn. Install the extra: pip install ".[sklearn]".')

    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> Estimates:
        a = matrix.dense()
        m, n = a.shape
        column = (matrix.gain * m / n) ** 0.5
        best = [(np.inf, Result(np.zeros(n)))] * len(problems)
        searching = list(range(len(problems)))
        for weight in self._outlier_weights:
            design = np.asfortranarray(np.hstack([a, weight * column * np.eye(m)]) if weight else a)
            found = {k: _best_on_path(design, problems[k].y, truths[k]) for k in searching}
            for k in searching:
                best[k] = min(best[k], found[k], key=lambda each: each[0])
            searching = [k for k in searching if found[k][0] < _RISEN_BY_THRESHOLD * best[k][0]]
        return Estimates.of([result for _, result in best])


@dataclass(frozen=True)
class RobustLasso(Lasso):
    """Minimises Σ Huber(y − A x) + λ‖x‖₁, with the Huber threshold tuned as well.

    That is a lasso on [A, c I], whose extra unknowns take up the outliers; the threshold is λ/c.
    c = 0 is the plain lasso, and a small λ at a fixed c tends to the absolute loss.

    Example:
        >>> from pipeline import run
        >>> small = ["m=30", "n=60", "noise=laplace", "snr_db=20", "trials=1", "cluster=inline"]
        >>> results = run([*small, "solver=robust_lasso"])
        outputs/paper/m=30,n=60: ...
        >>> bool(results.nrmse.item() < 0.2)
        True
    """

    # c, over the norm of a column of A
    _outlier_weights = (0.0, 0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0)


def _best_on_path(design: Array, y: Array, truth: Truth) -> tuple[float, Result]:
    """Lower the penalty until the error has clearly risen again. Return the least error."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    m, n = len(y), len(truth.x)
    if not (y @ design).any():  # every penalty gives 0
        return float(np.linalg.norm(design[:, :n] @ truth.x)), Result(np.zeros(n))
    tol = 1e-3 * m * np.median(truth.w**2) / (y @ y)  # of the duality gap, over ‖y‖²
    if tol < _LEAST_GAP:
        return _best_by_homotopy(design, y, truth)
    penalties = np.abs(y @ design).max() / m * _STEP ** np.arange(_MAX_STEPS)
    start = np.zeros(design.shape[1])
    best: tuple[float, Result] = (np.inf, Result(start[:n]))
    for block in penalties.reshape(-1, 4):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the result's status says so
            _, path, _, sweeps = lasso_path(
                design,
                np.ascontiguousarray(y),
                alphas=block,
                coef_init=start,
                precompute=False,
                copy_X=False,
                tol=tol,
                max_iter=_MAX_SWEEPS,
                return_n_iter=True,
            )
        errors = np.linalg.norm(design[:, :n] @ (path[:n] - truth.x[:, None]), axis=0)
        k, start = int(errors.argmin()), path[:, -1].copy()
        if errors[k] < best[0]:
            best = errors[k], Result(path[:n, k], sweeps[k] < _MAX_SWEEPS, max(sweeps[k], 1))
        if errors[-1] > _RISEN_ON_PATH * best[0] or np.count_nonzero(start) > _SATURATED * m:
            break
    return best


def _best_by_homotopy(design: Array, y: Array, truth: Truth) -> tuple[float, Result]:
    """Follow the exact, piecewise linear path to its end, and return the best point on it."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lars_path

    n, most = len(truth.x), 20 * len(y)
    scale = 1e6 * len(y) / np.abs(y @ design).max()  # it stops at an absolute penalty of 1e-7
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # of ties, at the end of the path
        knots = lars_path(design, scale * y, method="lasso", max_iter=most)[2][:n].T / scale
    misfits = (knots - truth.x) @ design[:, :n].T
    moves = np.diff(misfits, axis=0)
    shares = np.clip(-np.vecdot(misfits[:-1], moves) / (np.vecdot(moves, moves) + 1e-300), 0, 1)
    errors = np.linalg.norm(misfits[:-1] + shares[:, None] * moves, axis=1)
    k = int(errors.argmin())
    x = knots[k] + shares[k] * (knots[k + 1] - knots[k])
    return errors[k], Result(x, len(knots) <= most, k + 1)
