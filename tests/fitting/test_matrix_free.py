"""``solve`` on operators, sparse and banded matrices, with groups and with a callback."""

import tracemalloc
import warnings

import numpy as np
import pylops
import pytest
from benchmarks import matrix_free, operators
from scipy import io, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import error_db

from pipeline import solve
from pipeline.arrays import standard_normal
from pipeline.inference.linear.banded import BandedStep
from pipeline.inference.linear.entrywise import EntrywiseStep
from pipeline.inference.linear.matrix_free import MatrixFreeStep
from pipeline.inference.messages import Gaussians
from pipeline.matrices.band import as_banded_matrix, band_of
from pipeline.matrices.dense import Dense
from pipeline.matrices.matrix_free import Explicit, UserOperator
from pipeline.priors import BernoulliGaussian, Gaussian, Impulsive, Laplace
from pipeline.sklearn import VampRegressor

pytestmark = pytest.mark.filterwarnings("error")
# At side 128, with groups: the error in dB that each problem is held to.
REFERENCE = {
    "single_pixel": -23.2,
    "mri": -23.1,
    "blur": -22.4,
    "inpainting": -19.9,
    "scattered": -41.5,
}


def gaussian_problem(seed, m=200, n=400, is_complex=False):
    rng = np.random.default_rng(seed)
    a = standard_normal(rng, (m, n), is_complex)
    x = standard_normal(rng, n, is_complex) * (rng.random(n) < 0.08)
    return a, operators.measured(a, x, rng, db=25), x


def messages(rng, m, n, is_complex):
    def one(size):
        return Gaussians(
            standard_normal(rng, (1, size), is_complex), 10 ** rng.uniform(-3, 1, (1, size))
        )

    return standard_normal(rng, (1, m), is_complex), one(n), one(m)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("kind", ["square", "full", "decimated", "circular", "shuffled", "gaps"])
def test_the_banded_step_equals_the_dense_one(kind, is_complex):
    rng, n = np.random.default_rng(0), 1000 if kind == "circular" else 230
    lags = np.subtract.outer(np.arange(n + 20 * (kind == "full")), np.arange(n))
    lags = (lags + 50) % n - 50 if kind == "circular" else lags
    a = standard_normal(rng, lags.shape, is_complex) * (abs(lags - 3) < 30)
    a = {"decimated": a[::3], "shuffled": rng.permutation(a)}.get(kind, a)
    if kind == "gaps":
        a[40:120] = 0
    matrix, given = sparse.csr_array(a), messages(rng, *a.shape, is_complex)
    ours = BandedStep(band_of(matrix)).lmmse(Explicit(matrix, is_complex), *given)
    want = EntrywiseStep().lmmse(Dense(a), *given)
    for own, other, seen in zip(ours[:2], want[:2], (a.any(0), a.any(1)), strict=True):
        np.testing.assert_allclose(own.mean[0, seen], other.mean[0, seen], rtol=1e-5, atol=1e-7)
        np.testing.assert_allclose(own.var[0, seen], other.var[0, seen], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [sparse.csr_array, np.asarray, aslinearoperator])
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_matrix_free_step_nears_the_exact_one(wrap, is_complex):
    rng = np.random.default_rng(0)
    a = standard_normal(rng, (400, 700), is_complex) * np.repeat([0.01, 0.1], 350)
    matrix = UserOperator(wrap(a)) if wrap is aslinearoperator else Explicit(wrap(a), is_complex)
    form, given = MatrixFreeStep(matrix, np.zeros(700, int)), messages(rng, 400, 700, is_complex)
    for _ in range(25):
        ours = form.lmmse(matrix, *given)
    for own, exact in zip(ours[:2], EntrywiseStep().lmmse(Dense(a), *given)[:2], strict=True):
        assert np.median(own.var / exact.var) == pytest.approx(1, abs=0.3)
        assert np.corrcoef(own.mean.real, exact.mean.real)[0, 1] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("is_given", [False, True])
def test_it_is_as_accurate_as_the_dense_form_and_its_bars_cover(is_complex, is_given):
    gaps = []
    for seed in range(4):
        a, y, x = gaussian_problem(seed, is_complex=is_complex)
        noise = Impulsive(0.05, 25, 0.053 * (a @ x).var())
        priors = {"signal": BernoulliGaussian(0.92), "noise": noise} if is_given else {}
        free = solve(aslinearoperator(a), y, form="matrix_free", **priors)
        assert (free.form, free.converged) == ("matrix_free", True)
        assert np.mean(abs(free.x - x) ** 2 < 3.84 * free.x_var) > 0.93
        gaps.append(error_db(free.x, x) - error_db(solve(a, y, **priors).x, x))
    assert np.mean(gaps) < 0.5


@pytest.mark.parametrize(
    ("name", "seeds"),
    [("scattered", 1), *(pytest.param(name, 3, marks=pytest.mark.slow) for name in REFERENCE)],
)
def test_pictures_and_a_sparse_matrix_need_no_tuning(name, seeds):
    cases = [operators.KINDS[name](np.random.default_rng(seed), 128) for seed in range(seeds)]
    for is_grouped, allowance in [(True, 0.5), (False, 2.5)] if seeds > 1 else [(True, 1.0)]:
        errors, products, _ = np.transpose([matrix_free.ours(case, is_grouped) for case in cases])
        print(name, is_grouped, errors.round(1), products)
        assert np.median(errors) < REFERENCE[name] + allowance
        assert products.max() <= 2 * 1500  # half of them are with the adjoint


@pytest.mark.slow
@pytest.mark.parametrize(("m", "n", "form"), [(120, 160, "entrywise"), (200, 420, "matrix_free")])
def test_weights_wild_outliers_units_and_several_sides(m, n, form):
    a, y, x = gaussian_problem(0, m, n)  # up to 400 columns, any sparse matrix is one band
    a, spoilt, weights = sparse.csr_array(a), y.copy(), np.ones(m)
    spoilt[:5], spoilt[5], weights[5] = 1e9, np.nan, 0
    before = a.data.copy()
    both = solve(a, np.c_[spoilt, 1e-12 * y], weights=weights, form="matrix_free")
    assert both.form == [form, form]
    assert max(error_db(both.x[:, 0], x), error_db(1e12 * both.x[:, 1], x)) < -25
    assert (both.outlier[:5, 0] > 0.99).all() and both.outlier[5, 0] == 0
    units = 10 ** np.random.default_rng(0).uniform(-6, 6, n)
    assert error_db(solve(a * units, y, form="matrix_free").x * units, x) < -25
    np.testing.assert_array_equal(a.data, before)


def test_a_real_operator_serves_complex_data_and_may_overwrite_its_input():
    a, _, x = gaussian_problem(1)

    def spoiling(matrix):
        def product(vector):
            assert vector.dtype.kind != "c"
            result = matrix @ vector
            vector[:] = 0
            return result

        return product

    operator = LinearOperator(a.shape, spoiling(a), spoiling(a.T), dtype=float)
    x = x * np.exp(1j * np.arange(len(x)))
    y = operators.measured(a, x, np.random.default_rng(1), db=25)
    assert error_db(solve(operator, y, form="matrix_free").x, x) < -20


@pytest.mark.parametrize(
    ("adjoint", "words"),
    [
        (None, "A has no adjoint"),
        (lambda a, u: a.T @ u, "adjoint of A is wrong"),
        (lambda a, u: 1.01 * a.conj().T @ u, "adjoint of A is wrong"),
        (lambda a, u: np.nan * (a.conj().T @ u), "A.rmatvec returned NaN"),
    ],
)
def test_a_bad_adjoint_is_named(adjoint, words):
    a, y, _ = gaussian_problem(0, is_complex=True)
    operator = LinearOperator(
        a.shape, a.__matmul__, adjoint and (lambda u: adjoint(a, u)), dtype=complex
    )
    with pytest.raises(ValueError, match=words):
        solve(operator, y, form="matrix_free")


def test_an_operator_that_can_be_formed_still_needs_no_adjoint(monkeypatch):
    monkeypatch.setattr("pipeline.inference.forms._AFFORDABLE_IF_BANDED", 0)
    monkeypatch.setattr("pipeline.inference.forms._AFFORDABLE", 0)
    a, y, x = gaussian_problem(0)
    with pytest.warns(UserWarning, match="no adjoint.*formed"):
        assert error_db(solve(LinearOperator(a.shape, a.__matmul__), y).x, x) < -25


@pytest.mark.slow
def test_the_checks_and_warnings_hold():
    a, y, _ = gaussian_problem(0)
    spoilt = sparse.csr_array(a)
    spoilt[3, 7] = np.inf
    free = {"form": "matrix_free"}
    for arguments, options, words in [
        ((spoilt, y), {}, r"NaN or infinity, first at \[3, 7\]"),
        ((aslinearoperator(spoilt), y), {}, r"A.matvec returned NaN.*\[3\]"),
        ((aslinearoperator(a.T), y), {}, "transposed"),
        ((sparse.csr_array(a.shape), y), {}, "all zeros"),
        ((a, y), {"groups": [0, 1]}, "one integer for each of the 400"),
        ((a, y), {"groups": np.zeros(400), "signal": Laplace()}, "leave signal out"),
        ((a, y), {"callback": 3}, "callback must be"),
    ]:
        with pytest.raises(ValueError, match=words):
            solve(*arguments, **free, **options)
    for data, options, words in [
        (y, {"max_iter": 2}, "did not converge"),
        (np.maximum(y, 0), {}, "ties"),
        (1e4 * y, {"signal": BernoulliGaussian(0.92), "noise": Gaussian()}, "as large as|converge"),
        (a @ np.random.default_rng(0).normal(size=400), {}, "undetermined"),
    ]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            solve(a, data, **free, **options)
        assert any(any(w in str(each.message) for w in words.split("|")) for each in caught), words


@pytest.mark.parametrize("form", ["scalar", "entrywise", "matrix_free"])
def test_groups_learn_their_own_priors_in_every_form(form):
    rng, groups = np.random.default_rng(0), np.repeat([7, -1], [50, 150])
    a, x = rng.standard_normal((80, 200)), rng.standard_normal(200) * (groups == 7)
    y, shown = a @ x + 0.05 * rng.standard_normal(80), []
    found = solve(a, y, groups=groups, form=form, callback=shown.append)
    assert error_db(found.x, x) < -25
    assert found.signal[7].moments().variance > 100 * found.signal[-1].moments().variance
    assert len(shown) > found.iterations and error_db(shown[-2], x) < -20
    np.testing.assert_array_equal(shown[-1], found.x)


@pytest.mark.slow
def test_many_small_groups_find_active_blocks():
    rng, groups = np.random.default_rng(0), np.arange(600) // 10
    a = rng.standard_normal((170, 600))
    x = rng.standard_normal(600) * (groups % 6 == 0)
    y = a @ x + 0.05 * rng.standard_normal(170)
    assert error_db(solve(a, y, groups=groups, form="matrix_free").x, x) < -25


@pytest.mark.parametrize("method", ["direct", "fft"])
def test_a_convolution_operator_is_found_to_be_banded(method):
    taps = np.random.default_rng(0).standard_normal(31)
    operator = pylops.signalprocessing.Convolve1D(901, h=taps, offset=5, method=method)
    np.testing.assert_allclose(
        as_banded_matrix(UserOperator(operator)).toarray(), operator.todense(), atol=1e-11
    )
    assert as_banded_matrix(UserOperator(pylops.signalprocessing.DCT(901))) is None


@pytest.mark.slow
@pytest.mark.parametrize("n", [3500, 30_000])
def test_a_long_trace_is_deconvolved_with_its_close_spikes(n):
    case = operators.ricker(np.random.default_rng(0), n)
    found = solve(case.A, case.y)
    assert (found.form, found.converged) == ("entrywise", True)
    windows = zip(np.split(found.x, n // 500), np.split(case.x, n // 500), strict=True)
    assert np.median([error_db(*pair) for pair in windows]) < -45  # dense solves of 500 give -48
    # A few clusters of spikes are ambiguous, and make most of the whole trace's error.
    assert error_db(found.x, case.x) < -27


@pytest.mark.slow
def test_the_regressor_and_the_command_keep_a_sparse_matrix_sparse(cli):
    a, y, x, _ = operators.scattered(np.random.default_rng(0), 150)
    tracemalloc.start()
    model = VampRegressor().fit(a, y + 50)
    mean, sd = model.predict(a, return_std=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6 and error_db(model.coef_, x) < -38
    assert model.intercept_ == pytest.approx(50, abs=0.01)
    assert 0.9 < np.mean(abs(mean - y - 50) < 2 * sd) < 0.99

    np.save("y.npy", y)
    sparse.save_npz("A.npz", a, compressed=False)
    io.savemat("A.mat", {"A": a})
    io.mmwrite("A.mtx", a)
    for name in ("A.npz", "A.mat", "A.mtx"):
        status, output, _ = cli("solve", name, "y.npy", "--out", "x.npy", "--force")
        assert status == 0 and "matrix_free" in output and error_db(np.load("x.npy"), x) < -38
