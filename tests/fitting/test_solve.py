"""What ``solve`` accepts, refuses and promises."""

import subprocess
import sys
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pylops
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import error_db

from pipeline import solve
from pipeline.priors import QAM, BernoulliGaussian, GaussianMixture, Impulsive, Laplace
from pipeline.solvers import ConvergenceWarning

RNG = np.random.default_rng(0)
A = RNG.integers(-3, 4, (40, 60)).astype(float)
X = np.where(np.arange(60) % 15 == 0, 5.0, 0)
Y = np.round(A @ X + RNG.laplace(0, 1, 40))
PRIORS = {"signal": BernoulliGaussian(0.9, 25), "noise": Laplace(1.0)}


@pytest.mark.parametrize(
    "convert",
    [
        *(
            lambda a, kind=kind: a.astype(kind)
            for kind in ("i1", ">i8", "f2", "f4", np.longdouble, object)
        ),
        *(np.ndarray.tolist, np.asfortranarray, np.ma.array, pd.DataFrame),
        *(sparse.csr_matrix, sparse.coo_array, aslinearoperator, pylops.MatrixMult),
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        lambda a: pd.DataFrame(a).convert_dtypes(),
        lambda a: np.vectorize(Decimal)(a),
    ],
)
def test_every_kind_of_matrix_gives_the_same_answer(convert):
    got = solve(convert(A), pd.Series(Y.astype(int)), **PRIORS)
    np.testing.assert_allclose(got.x, solve(A, Y, **PRIORS).x, atol=1e-10)
    assert error_db(got.x, X) < -20


@pytest.mark.parametrize("form", ["scalar", "entrywise"])
@pytest.mark.parametrize("columns", [60, 20])
def test_inputs_are_never_written_to(form, columns):
    a, y = A[:, :columns].copy(), Y.copy()
    a.flags.writeable = y.flags.writeable = False
    got = solve(a, y, form=form)
    np.testing.assert_array_equal(a, A[:, :columns])
    np.testing.assert_allclose(got.w, Y - a @ got.x)


@pytest.mark.parametrize("priors", [PRIORS, {}])
def test_many_right_hand_sides_equal_separate_solves(priors):
    ys = np.column_stack([Y, -2 * Y, A @ np.roll(X, 3) + 0.1])
    together = solve(A, ys, **priors)
    assert together.x.shape == together.x_var.shape == (60, 3)
    for k in range(3):
        alone = solve(A, ys[:, k], **priors)
        np.testing.assert_allclose(together.x[:, k], alone.x, atol=1e-8)
        assert together.iterations[k] == alone.iterations


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"A": np.where(A == 3, np.nan, A)}, r"A holds NaN or infinity, first at \["),
        ({"y": np.r_[Y[1:], np.inf]}, r"y holds NaN or infinity, first at \[39\]"),
        ({"y": Y[1:]}, r"\(40, 60\) but y has shape \(39,\)"),
        ({"A": A.T}, "transposed"),
        ({"y": Y[None]}, "y.T"),
        ({"A": A[0]}, "must be a matrix"),
        ({"A": 0 * A}, "all zeros"),
        ({"A": A * 1e100}, "Rescale"),
        ({"A": A.astype(str)}, "not numbers"),
        ({"A": [[1, 2], [3]]}, "rectangular"),
        ({"y": np.ma.masked_less(Y, 0)}, "masked"),
        ({"y": pd.Series([*Y[1:], None], dtype="Float64")}, "NaN|missing"),
        ({"A": pd.DataFrame(A), "y": pd.Series(Y)[::-1]}, "different order"),
        (
            {
                "A": LinearOperator((10**6, 10**6), matvec=np.negative, dtype=float),
                "form": "scalar",
            },
            "at most",
        ),
        ({"A": sparse.eye(10**5), "form": "scalar"}, "at most"),
        ({"noise": Laplace}, "instance"),
        ({"noise": 0.1}, "not a prior"),
        ({"y": Y * 1j, "noise": Laplace()}, "no complex form"),
        ({"damping": 0}, "damping"),
        ({"max_iter": 0}, "max_iter"),
        ({"form": "scaler"}, "Did you mean 'scalar'"),
    ],
)
def test_bad_input_is_a_clear_value_error(arguments, words):
    with pytest.raises(ValueError, match=words):
        solve(**{"A": A, "y": Y, **arguments})


def test_an_unconverged_result_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        assert not solve(A, Y, max_iter=2).converged
    with pytest.warns(ConvergenceWarning, match="diverged.*entrywise"):
        got = solve(
            A * np.geomspace(1, 1e4, 60), Y, form="scalar", signal=BernoulliGaussian(0.9, 1e-4)
        )
    assert not got.converged
    assert np.isfinite(got.x).all()


@pytest.mark.slow
@settings(max_examples=80, derandomize=True, deadline=None)
@given(
    m=st.integers(1, 9),
    n=st.integers(1, 9),
    seed=st.integers(0, 999),
    y_kind=st.sampled_from(["zero", "constant", "spike", "clean", "wild", "complex"]),
    form=st.sampled_from(["auto", "scalar", "entrywise"]),
    noise=st.sampled_from([None, Impulsive()]),
)
def test_degenerate_problems_give_finite_answers(m, n, seed, y_kind, form, noise):
    rng = np.random.default_rng(seed)
    a = rng.integers(-1, 2, (m, n)) * 10.0 ** rng.integers(-3, 4, n)
    a[0, 0] = 1
    y = {
        "zero": np.zeros(m),
        "constant": np.ones(m),
        "spike": np.eye(m)[-1],
        "clean": a @ rng.standard_normal(n),
        "wild": rng.standard_cauchy(m) ** 5,
        "complex": rng.standard_normal(m) * 1j,
    }[y_kind]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        got = solve(a, y, form=form, noise=noise, max_iter=60)
    assert np.isfinite([*got.x, *got.x_var, *got.w]).all()
    assert (got.x_var >= 0).all()


def test_learned_priors_are_returned_and_reusable():
    rng = np.random.default_rng(1)
    a, x = rng.standard_normal((400, 800)), BernoulliGaussian(0.9, 4.0).sample(rng, 800)
    y = a @ x + Impulsive(variance=100.9).sample(rng, 400)
    got = solve(a, y)
    assert got.signal.rho == pytest.approx(np.mean(x == 0), abs=0.01)
    assert got.signal.variance == pytest.approx(4, rel=0.3)
    assert got.noise.moments().variance == pytest.approx(np.mean((y - a @ x) ** 2), rel=0.1)
    again = solve(a, y, signal=got.signal, noise=got.noise)
    assert error_db(again.x, got.x) < -50


@pytest.mark.parametrize(
    "noise",
    [stats.gamma(1.5, loc=1, scale=0.1), GaussianMixture([0.8, 0.2], [1e-4, 0.1], [-0.5, 1])],
)
def test_skewed_noise_with_a_mean_is_removed(noise):
    rng, signal = np.random.default_rng(2), BernoulliGaussian()
    a, x = rng.standard_normal((200, 400)) / 20, signal.sample(rng, 400)
    w = noise.rvs(200, random_state=rng) if hasattr(noise, "rvs") else noise.sample(rng, 200)
    assert error_db(solve(a, a @ x + w, signal=signal, noise=noise).x, x) < -12


def test_complex_detection_with_learned_noise():
    rng = np.random.default_rng(3)
    a, x = rng.standard_normal((96, 48, 2)) @ [1, 1j], QAM(16).sample(rng, 48)
    y = a @ x + Impulsive(variance=30, circular=True).sample(rng, 96)
    np.testing.assert_allclose(solve(a, y, signal=QAM(16)).x, x, atol=1e-3)


def test_a_denoiser_that_returns_nan_is_named():
    class Broken:
        sample = Laplace().sample

        def denoise(self, r, var):
            return r * np.nan, var

    with pytest.raises(ValueError, match=r"Broken\.denoise returned NaN"):
        solve(A, Y, noise=Broken())


def test_the_solver_loads_no_heavy_package():
    code = (
        "import sys; from pipeline import solve, state_evolution\n"
        "solve([[1, 2], [2, 1.0]], [1, 2])\n"
        "print({'hydra', 'dask', 'xarray', 'matplotlib', 'pandas', 'zarr'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
