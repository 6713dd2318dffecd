"""Changes to a problem that must leave its fit as it is."""

from functools import cache

import numpy as np
import pytest
from benchmarks.kinds import KINDS
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import solve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WITH_OUTLIERS = [
    *("Gaussian matrix", "Correlated columns", "Ricker peaks, outliers", "One-sided outliers"),
    *("Bad leverage, 3 features", "Polynomial library", "Small groups"),
    pytest.param("Spectra, outliers", marks=pytest.mark.slow),
]
each_kind = pytest.mark.parametrize("kind", WITH_OUTLIERS)
seeded = settings(max_examples=3, derandomize=True, deadline=None)


@cache
def solved(kind):
    case = KINDS[kind](np.random.default_rng(1))
    return case.a, case.y, solve(case.a, case.y)


def distance(x, estimate, units):
    """In units of the estimate's own error, with each entry weighted as its column is."""
    return np.linalg.norm((x - estimate.x) * units) / np.sqrt(estimate.x_var @ units**2)


@each_kind
@seeded
@given(seed=st.integers(0, 99))
def test_rescaling_columns(kind, seed):
    (a, y, plain), rng = solved(kind), np.random.default_rng(seed)
    units = rng.choice([-1, 1], a.shape[1]) * 10 ** rng.uniform(-8, 8, a.shape[1])
    other = solve(a * units, y)
    assert distance(other.x * units, plain, np.linalg.norm(a, axis=0)) < 1e-4
    np.testing.assert_allclose(other.x_var * units**2, plain.x_var, rtol=1e-3)
    np.testing.assert_allclose(other.support, plain.support, atol=1e-4)


@each_kind
@seeded
@given(seed=st.integers(0, 99))
def test_permuting_rows(kind, seed):
    a, y, plain = solved(kind)
    order = np.random.default_rng(seed).permutation(len(y))
    other = solve(a[order], y[order])
    assert distance(other.x, plain, np.linalg.norm(a, axis=0)) < 1e-4
    np.testing.assert_allclose(other.outlier, plain.outlier[order], atol=1e-4)


@each_kind
@seeded
@given(power=st.floats(1, 35))
def test_making_an_outlier_larger(kind, power):
    a, y, plain = solved(kind)
    worst = np.abs(plain.w).argmax()
    other = solve(a, y + plain.w[worst] * 10**power * (np.arange(len(y)) == worst))
    assert distance(other.x, plain, np.linalg.norm(a, axis=0)) < 0.3
    assert ((other.outlier > 0.5) == (plain.outlier > 0.5)).all()
