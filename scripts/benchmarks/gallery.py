"""``solve`` beside the tools that a user would otherwise pick, on many kinds of problem."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from benchmarks.kinds import KINDS, Case
from pipeline.arrays import Array

_SEEDS = 10
_FAILURE = 3.0  # times the best peer's error
_EXACT = 1e-9  # errors below this are rounding, and count as equal


def _standardised(model: Any) -> Callable[[Array, Array], Array]:
    """Give a scikit-learn peer columns of equal size, and an intercept where A has ones."""

    def fit(a: Array, y: Array) -> Array:
        from sklearn.base import clone

        first = int((a[:, 0] == 1).all() and not (a[0, 1:] == 0).all())
        means = a[:, first:].mean(0) * first
        sizes = np.sqrt(((a[:, first:] - means) ** 2).mean(0))
        sizes[sizes < 1e-12 * np.median(sizes)] = np.inf  # a column of zeros
        fitted = (
            clone(model)
            .set_params(fit_intercept=bool(first))
            .fit((a[:, first:] - means) / sizes, y)
        )
        slopes = fitted.coef_ / sizes
        return np.append([fitted.intercept_ - means @ slopes] * first, slopes)

    return fit


def _mm(a: Array, y: Array) -> Array:
    from statsmodels.robust.resistant_linear_model import RLMDetSMM

    if len(a) < 2 * a.shape[1] or a.shape[1] > 25:
        raise ValueError("MM needs many rows to a column")
    return RLMDetSMM(y, a).fit().params


def _ard(a: Array, y: Array) -> Array:
    from sklearn.linear_model import ARDRegression

    if min(a.shape) > 300:
        raise ValueError("ARD takes minutes at this size")
    return _standardised(ARDRegression())(a, y)


def peers() -> dict[str, Callable[[Array, Array], Array]]:
    from sklearn import linear_model as models

    return {
        "Least squares": lambda a, y: np.linalg.lstsq(a, y)[0],
        "RidgeCV": _standardised(models.RidgeCV(np.logspace(-6, 4, 41))),
        "LassoCV": _standardised(models.LassoCV()),
        "ARD": _ard,
        "Huber": _standardised(models.HuberRegressor(max_iter=300)),
        "MM": _mm,
    }


def peer_errors(case: Case) -> list[float]:
    """Return each peer's error, or NaN where it does not apply or raises."""
    errors = []
    for peer in peers().values():
        with warnings.catch_warnings(action="ignore"):
            try:
                errors.append(case.error(peer(case.a, case.y)))
            except Exception:
                errors.append(np.nan)
    return errors


def our_error(case: Case) -> tuple[float, bool]:
    """Return the error of ``solve``, and whether it gave any sign of doubt."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate = case.solve()
    doubts = [each for each in caught if "only signs" not in str(each.message)]  # a convention
    return case.error(estimate.x), bool(doubts) or not estimate.converged


def gallery(names: Iterable[str] = KINDS) -> None:
    """solve(A, y) beside six peers: median relative errors over ten seeds"""
    print("| Kind | `solve` |", " | ".join(peers()), "| Warned | Silent failures |")
    print("|---" * (len(peers()) + 4) + "|")
    total, names = 0, list(names)
    for name in names:
        cases = [KINDS[name](np.random.default_rng(seed)) for seed in range(_SEEDS)]
        ours, warned = map(np.array, zip(*map(our_error, cases), strict=True))
        theirs = np.array(list(map(peer_errors, cases)))
        silent = int((~warned & (ours > _FAILURE * np.nanmin(theirs, 1) + _EXACT)).sum())
        total += silent
        medians = np.maximum(np.median(np.column_stack([ours, theirs]), 0), _EXACT)
        cells = [_cell(value, value <= 1.005 * np.nanmin(medians)) for value in medians]
        print(f"| {name} |", " | ".join(cells), f"| {warned.sum()} | {silent} |", flush=True)
    print(f"\n{total} silent failures in {_SEEDS * len(names)} problems")


def _cell(error: float, is_best: bool) -> str:
    text = "–" if np.isnan(error) else "exact" if error <= _EXACT else f"{error:.2g}"
    return f"**{text}**" if is_best else text
