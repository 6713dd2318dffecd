"""Operators that are linear only over the reals."""

import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import error_db

from pipeline import solve
from pipeline.arrays import standard_normal
from pipeline.matrices.real_linear import as_real_linear
from pipeline.priors import QAM, BernoulliGaussian, Gaussian

pytestmark = pytest.mark.filterwarnings("error")


def real_samples(rng, n):
    """A complex spectrum, seen through a third of its real samples."""
    rows = np.sort(rng.choice(n, n // 3, replace=False))
    a = pylops.Restriction(n, rows) @ pylops.signalprocessing.FFT(n, real=True, dtype="float64").H
    x = np.zeros(n // 2 + 1, complex)
    x[1 + rng.choice(n // 2 - 1, n // 50, replace=False)] = standard_normal(rng, n // 50, True)
    return a, x


def real_signal(rng, n):
    """A real signal, seen through a third of its half spectrum."""
    rows = np.sort(rng.choice(n // 2, n // 6, replace=False))
    transform = pylops.signalprocessing.FFT(n, real=True, dtype="float64")
    x = rng.standard_normal(n) * (rng.random(n) < 0.04)
    return pylops.Restriction(n // 2 + 1, rows, dtype=complex) @ transform, x


def real_by_adjoint(rng, n):
    """A complex matrix whose adjoint keeps the real part, as for a real picture in MRI."""
    b = standard_normal(rng, (n // 6, n), True)
    a = LinearOperator(b.shape, b.__matmul__, lambda u: (b.conj().T @ u).real, dtype=complex)
    return a, rng.standard_normal(n) * (rng.random(n) < 0.04)


def widely_linear(rng, n):
    """B x + C conj(x), as under I/Q imbalance."""
    b, c = standard_normal(rng, (2, n // 4, n // 2), True) * np.array([1, 0.4])[:, None, None]
    a = LinearOperator(
        b.shape,
        lambda x: b @ x + c @ x.conj(),
        lambda u: b.conj().T @ u + c.T @ u.conj(),
        dtype=complex,
    )
    return a, standard_normal(rng, n // 2, True) * (rng.random(n // 2) < 0.06)


def problem(kind, n=256):
    rng = np.random.default_rng(0)
    a, x = kind(rng, n)
    y = a @ x
    sd = 0.01 * y.std()
    y = y + sd * standard_normal(rng, len(y), np.iscomplexobj(y))
    y[3] += 1000 * sd
    return a, y, x, sd


@pytest.mark.parametrize("form", ["auto", "matrix_free"])
@pytest.mark.parametrize("kind", [real_samples, real_signal, real_by_adjoint, widely_linear])
def test_it_is_solved_in_the_shapes_and_types_of_the_operator(kind, form):
    (a, y, x, _), shown = problem(kind), []
    found = solve(a, y, form=form, callback=shown.append)
    assert found.x.dtype == x.dtype and error_db(found.x, x) < -38
    assert found.x_var.shape == found.support.shape == x.shape
    assert ((found.support > 0.5) == (x != 0)).mean() > 0.98
    assert np.flatnonzero(found.outlier > 0.99).tolist() == [3]
    np.testing.assert_allclose(found.w, y - a @ found.x, atol=1e-10)
    np.testing.assert_array_equal(shown[-1], found.x)


def test_it_goes_with_weights_groups_an_intercept_and_several_sides():
    a, y, x, _ = problem(real_samples)
    y[3], weights = np.nan, np.arange(len(y)) != 3
    groups = np.arange(len(x)) // 70

    found = solve(a, np.c_[y + 5, -y], weights=weights, groups=groups, intercept=True)
    assert found.x.shape == (len(x) + 1, 2)
    assert max(error_db(found.x[:-1, 0], x), error_db(found.x[:-1, 1], -x)) < -38
    np.testing.assert_allclose(found.x[-1], [5, 0], atol=0.01)
    assert "intercept" in found.summary()


@pytest.mark.parametrize("circular", [False, True])
def test_a_given_prior_describes_whole_entries(circular):
    a, y, x, sd = problem(widely_linear)
    y[3] -= 1000 * sd
    signal, noise = BernoulliGaussian(0.94, circular=circular), Gaussian(sd**2)
    found = solve(a, y, signal=signal, noise=noise)
    assert (found.signal, found.noise) == (signal, noise)
    assert 0.5 < found.x_var.sum() / np.sum(abs(found.x - x) ** 2) < 2


def test_what_has_no_meaning_in_parts_is_refused():
    a, y, *_ = problem(real_samples)
    with pytest.raises(ValueError, match=r"always real, but y is complex\. Give y\.real"):
        solve(a, y + 1j)
    with pytest.raises(ValueError, match="signal must be a real prior"):
        solve(a, y, signal=QAM(4))
    with pytest.raises(ValueError, match=r"shape \(85, 129\) but y has shape \(84,\)"):
        solve(a, y[1:])
    with pytest.raises(ValueError, match="take any offset off y"):
        solve(*problem(real_signal)[:2], intercept=True)


def test_a_small_operator_still_needs_no_working_adjoint():
    def missing(u):
        raise RuntimeError("no adjoint yet")

    b = np.random.default_rng(0).standard_normal((30, 3))
    found = solve(LinearOperator(b.shape, b.__matmul__, missing, dtype=float), b @ [1, 2, 3])
    np.testing.assert_allclose(found.x, [1, 2, 3])


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_a_matrix_is_left_as_it_is(dtype):
    b = standard_normal(np.random.default_rng(0), (20, 30), dtype[0] == "c").astype(dtype)
    assert as_real_linear(aslinearoperator(b)) is None
    assert as_real_linear(aslinearoperator(b.real.astype(dtype))) is None
    assert as_real_linear(pylops.signalprocessing.FFT(16)) is None
