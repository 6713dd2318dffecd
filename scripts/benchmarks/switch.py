"""The dense and the matrix-free path on the same problems, where ``solve`` switches."""

import time
import warnings
from collections.abc import Callable
from itertools import count
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, signal, sparse
from scipy.sparse.linalg import LinearOperator

from benchmarks.operators import measured
from pipeline import solve
from pipeline.arrays import Array
from pipeline.inference import forms

_SEEDS = 5


def _scattered(rng: Generator, n: int) -> Any:
    draw = rng.standard_normal
    return sparse.random_array((n // 2, n), density=40 / n, rng=rng, data_sampler=draw).tocsr()


def _table(rng: Generator, n: int) -> Any:
    tags = sparse.random_array((4 * n, n - 2), density=0.02, rng=rng) > 0
    dense = np.c_[np.ones(4 * n), rng.integers(2010, 2021, 4 * n)]
    return sparse.hstack([dense, tags], format="csr")


def _dct(rng: Generator, n: int) -> Any:
    rows = rng.permutation(n)[: n // 2]
    return LinearOperator(
        (n // 2, n),
        lambda x: fft.dct(x, norm="ortho")[rows],
        lambda u: fft.idct(np.bincount(rows, u, n), norm="ortho"),
        dtype=float,
    )


def _blur(rng: Generator, n: int) -> Any:
    side = int(n**0.5)

    def blur(values: Array) -> Array:
        return ndimage.gaussian_filter(values.reshape(side, side), 1, mode="wrap").ravel()

    return LinearOperator((side**2, side**2), blur, blur, dtype=float)


def _correlated(rng: Generator, n: int) -> Any:
    return signal.lfilter([1], [1, -0.9], rng.standard_normal((n // 2, n)))


KINDS: dict[str, Callable[[Generator, int], Any]] = {
    "Sparse, 20 entries a column": _scattered,
    "Tall sparse table with a year": _table,
    "Subsampled DCT, operator": _dct,
    "Blurred stars, operator": _blur,
    "Correlated array": _correlated,
}


def _solved(a: Any, y: Array, x: Array) -> tuple[float, float, bool]:
    """Return the error in dB, the seconds, and whether products alone were used."""
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        found = solve(a, y)
    error = np.linalg.norm((found.x - x)[1:]) / np.linalg.norm(x[1:])  # x[0] may be an intercept
    return 20 * np.log10(error), time.process_time() - began, found.form == "matrix_free"


def _compare(name: str, n: int, limit: str) -> None:
    """Print a row for the same problems on both sides of a switch, whose constant is named."""
    results = []
    for rng in map(np.random.default_rng, range(_SEEDS)):
        a = KINDS[name](rng, n)
        x = rng.uniform(0.5, 2, a.shape[1]) * (rng.random(a.shape[1]) < 0.03)
        x[:2] = (-600, 0.3) if KINDS[name] is _table else x[:2]
        y = measured(a, x, rng, 0.03, 30)
        with patch.object(forms, limit, np.inf):
            below = _solved(a, y, x)
        results.append([below, _solved(a, y, x)])
    errors, seconds, _ = np.median(results, 0).T
    cells = [f"{a.shape[0]} × {a.shape[1]}", "{:.1f}, {:.1f}".format(*errors)]
    cells += ["{:.2f}, {:.2f}".format(*seconds), "{:.0f}, {:.0f}".format(*np.sum(results, 0)[:, 2])]
    print(f"| {name} |", " | ".join(cells), "|", flush=True)


def _first_size(name: str, is_beyond: Callable[[Any], bool]) -> int:
    """Return about the fewest columns at which a kind of matrix is beyond a switch."""
    sizes = (int(200 * 1.04**k) for k in count())
    return next(n for n in sizes if is_beyond(KINDS[name](np.random.default_rng(0), n)))


def _is_tried_by_products(a: Any) -> bool:
    return forms.are_products_cheaper(a.shape, int(np.count_nonzero(a @ np.eye(a.shape[1]))))


def _is_never_formed(a: Any) -> bool:
    return forms.when_to_form(a.shape, sparse.issparse(a), "auto") == "never"


def switch() -> None:
    """the same problems just below and above each switch: medians over five problems"""
    print("| Matrix | Size | Error in dB | Seconds | Solved by products |")
    print("From factorising to trying products first:")
    for name in KINDS:
        _compare(name, _first_size(name, _is_tried_by_products), "_QUICK")
    print("From there to never forming A:")
    for name in (name for name, kind in KINDS.items() if kind is not _correlated):
        _compare(name, _first_size(name, _is_never_formed), "_AFFORDABLE")
