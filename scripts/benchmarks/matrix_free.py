"""``solve`` where A is never formed: beside tuned lassos, and at large sizes."""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from benchmarks.measuring import measure
from benchmarks.operators import KINDS, Case, ricker
from pipeline import solve
from pipeline.arrays import Array

_STEPS = 200  # of FISTA at each setting, from the solution at the one before
_PENALTIES, _KNEES = (
    np.geomspace(1, 1e-3, 10),
    (1, 0.1, 0.01),
)  # of the noise that the loss allows for; of y
_ONE_SOLVE = """
import sys, numpy
sys.path.append(sys.argv[1])
from benchmarks import matrix_free, operators
case = getattr(operators, sys.argv[2])(numpy.random.default_rng(0), int(sys.argv[3]))
error, _, seconds = matrix_free.ours(case, True)
open(sys.argv[4], "w").write(f"{error} {seconds}")
"""


class Counted(LinearOperator):
    """Counts the products with A and with its adjoint."""

    def __init__(self, a: Any) -> None:
        super().__init__(a.dtype, a.shape)
        self._a, self.products = aslinearoperator(a), 0

    def _matvec(self, x: Array) -> Array:
        self.products += 1
        return self._a.matvec(x)

    def _rmatvec(self, u: Array) -> Array:
        self.products += 1
        return self._a.rmatvec(u)


def _error(estimate: Array, x: Array) -> float:
    return float(20 * np.log10(np.linalg.norm(estimate - x) / np.linalg.norm(x)))


def _scored(
    case: Case, method: Callable[[Any], float], counts: bool = True
) -> tuple[float, int, float]:
    """Return the error in dB, the products and the seconds."""
    a, began = Counted(case.A), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        error = method(a if counts else case.A)
    return error, a.products, time.perf_counter() - began


def ours(case: Case, is_grouped: bool) -> tuple[float, int, float]:
    """A sparse matrix is given as it is, so its products are not counted."""
    groups = case.groups if is_grouped else None
    return _scored(
        case,
        lambda a: _error(solve(a, case.y, groups=groups).x, case.x),
        not sparse.issparse(case.A),
    )


def _step(a: Any) -> float:
    """Return a little under 1 / ‖A‖², by the power method."""
    vector = np.random.default_rng(0).standard_normal(a.shape[1]).astype(a.dtype)
    for _ in range(20):
        vector = a.rmatvec(a @ (vector / np.linalg.norm(vector)))
    return 0.95 / float(np.linalg.norm(vector))


def _column(a: Any) -> float:
    """Return the typical norm of a column."""
    return float(a.rmatvec(np.random.default_rng(0).standard_normal(a.shape[0])).std())


def _fista(case: Case, a: Any) -> float:
    import pylops

    step, x, errors = _step(a), np.zeros_like(case.x), []
    for penalty in _PENALTIES * case.y.std() * _column(a):
        operator = pylops.aslinearoperator(a)
        x = pylops.fista(operator, case.y, x0=x, niter=_STEPS, eps=2 * penalty, alpha=step, tol=0)[
            0
        ]
        errors.append(_error(x, case.x))
    return min(errors)


def _huber_lasso(case: Case, a: Any) -> float:
    step, size, x, errors = _step(a), 10 * _column(a), np.zeros_like(case.x), []
    for knee in np.multiply(_KNEES, case.y.std()):
        for penalty in _PENALTIES * size * knee:
            ahead = x
            for k in range(_STEPS):
                residual = case.y - a @ ahead
                moved = ahead + step * a.rmatvec(
                    residual * knee / np.maximum(np.abs(residual), knee)
                )
                shrunk = moved * (1 - step * penalty / np.maximum(np.abs(moved), step * penalty))
                ahead, x = shrunk + k / (k + 3) * (shrunk - x), shrunk
            errors.append(_error(x, case.x))
    return min(errors)


def operators() -> None:
    """side 128: error in dB, products and seconds, beside searches that the true error guides"""
    ours(KINDS["blur"](np.random.default_rng(0), 128), True)  # for the imports
    print(f"{'':14}{'with groups':>22}{'without':>22}{'FISTA':>22}{'Huber-lasso':>22}")
    for name, kind in KINDS.items():
        case = kind(np.random.default_rng(0), 128)
        results = [ours(case, True), ours(case, False)]
        results += [_scored(case, partial(rival, case)) for rival in (_fista, _huber_lasso)]
        print(f"{name:14}" + "".join(f"{e:9.1f}{p:7}{s:6.1f}" for e, p, s in results), flush=True)


def real_sizes() -> None:
    """one solve in a process of its own, drawing included in the memory"""
    sizes = {"mri": (160, 512), "scattered": (316, 1000), "ricker": (10_000, 100_000)}
    for name, both in sizes.items():
        for size in both:
            with tempfile.NamedTemporaryFile("r") as out:
                folder = str(Path(__file__).parent.parent)
                usage = measure("-c", _ONE_SOLVE, folder, name, str(size), out.name)
                error, seconds = map(float, out.read().split())
            print(
                f"{name:10}{size:7}{error:7.1f} dB{seconds:7.1f} s{usage.megabytes:7.0f} MB",
                flush=True,
            )
    short = [ricker(np.random.default_rng(seed), 300) for seed in range(30)]
    with warnings.catch_warnings(action="ignore"):
        found = [solve(case.A, case.y).x for case in short]
    pooled = _error(np.concatenate(found), np.concatenate([case.x for case in short]))
    print(f"30 dense solves of 300 samples, pooled: {pooled:.1f} dB")
