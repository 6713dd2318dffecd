"""Every operator against its own dense matrix, and every spectrum against drawn matrices."""

import numpy as np
import pytest
from scipy import stats
from support import sweep

from pipeline import matrices
from pipeline.arrays import standard_normal
from pipeline.matrices import lazy, spectrum
from pipeline.matrices.dense import Dense

ENSEMBLES = [
    matrices.Gaussian(),
    matrices.Rademacher(),
    matrices.Correlated(0.8),
    matrices.Conditioned(1e3),
    matrices.Dct(),
    matrices.LazyGaussian(),
]


def check_resolve(operator, rng, rtol):
    m = operator.shape[0]
    residual = standard_normal(rng, (5, m), operator.is_complex)
    vx, vw = np.geomspace(0.01, 10, 5)[:, None], np.geomspace(1, 0.01, 5)[:, None]
    u, back = operator.resolve(residual, vx, vw)  # first, so that a lazy matrix is still unknown
    a = operator.dense()
    for k in range(5):
        want = np.linalg.solve(vx[k] * a @ a.conj().T + vw[k] * np.eye(m), residual[k])
        assert np.linalg.norm(u[k] - want) < rtol * np.linalg.norm(want)
        assert np.linalg.norm(back[k] - a.conj().T @ want) < rtol * np.linalg.norm(want)
    squares = np.linalg.svd(a, compute_uv=False) ** 2
    np.testing.assert_allclose(np.sort(operator.eigenvalues)[::-1], squares, atol=rtol * squares[0])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", [(12, 20), (15, 15), (20, 9), (1, 3)])
@pytest.mark.parametrize("ensemble", ENSEMBLES, ids=repr)
def test_operator_agrees_with_its_dense_form(ensemble, shape, is_complex):
    if isinstance(ensemble, matrices.Dct) and shape[0] > shape[1]:
        with pytest.raises(ValueError, match="must not exceed"):
            ensemble.check(*shape)
        return
    rng = np.random.default_rng(0)
    operator = ensemble.draw(rng, *shape, is_complex, False)
    x = standard_normal(rng, (2, shape[1]), is_complex)
    product = operator.forward(x)
    check_resolve(operator, rng, 1e-9)
    np.testing.assert_allclose(product, x @ operator.dense().T, atol=1e-12)
    assert operator.gain == pytest.approx(np.linalg.norm(operator.dense()) ** 2 / shape[0])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", [(12, 20), (20, 12)])
def test_rank_deficient_and_single_precision(shape, is_complex):
    rng = np.random.default_rng(1)
    a = standard_normal(rng, shape, is_complex)
    check_resolve(Dense(a, mixed=True), rng, 1e-4)
    check_resolve(
        Dense(a[:, :4] @ standard_normal(rng, (4, shape[1]), False), mixed=True), rng, 1e-8
    )


@pytest.mark.parametrize("ensemble", ENSEMBLES, ids=repr)
def test_every_ensemble_has_unit_gain(ensemble):
    drawn = ensemble.draw(np.random.default_rng(2), 100, 200, False, False)
    assert drawn.gain == pytest.approx(1, rel=0.06)


def test_ensembles_have_the_structure_that_they_claim():
    rng = np.random.default_rng(3)
    assert np.linalg.cond(
        matrices.Conditioned(50).draw(rng, 30, 60, False, False).dense()
    ) == pytest.approx(50)
    columns = matrices.Correlated(0.8).draw(rng, 5000, 4, False, False).dense()
    np.testing.assert_allclose(np.corrcoef(columns.T)[0], 0.8 ** np.arange(4), atol=0.03)


@pytest.mark.parametrize("shape", [(300, 600), (400, 400), (600, 200)])
def test_limiting_and_exact_spectra_match_a_drawn_matrix(shape):
    rng = np.random.default_rng(4)
    drawn = matrices.Gaussian().draw(rng, *shape, False, False).eigenvalues
    want = spectrum.from_eigenvalues(drawn, *shape).linear_step(2.0, 0.3)
    for other in (
        spectrum.marchenko_pastur(*shape),
        spectrum.from_eigenvalues(spectrum.marchenko_pastur_quantiles(*shape), *shape),
        spectrum.from_eigenvalues(spectrum.wishart_eigenvalues(rng, *shape, False), *shape),
    ):
        np.testing.assert_allclose(np.ravel(other.linear_step(2.0, 0.3)), np.ravel(want), rtol=0.02)


@pytest.mark.slow
def test_lazy_and_dense_errors_have_the_same_distribution(monkeypatch):
    # Larger blocks only save calls. The tests above cross from one block of a basis to the next.
    monkeypatch.setattr(lazy, "_BLOCK_ROWS", 200)
    common = ["m=100", "n=200", "noise=laplace", "snr_db=10", "solver=noise_vamp", "trials=150"]
    dense = sweep(*common, "out=dense").nrmse.values.ravel()
    never_formed = sweep(*common, "out=lazy", "matrix=lazy_gaussian", "seed=1").nrmse.values.ravel()
    assert stats.ks_2samp(dense, never_formed).pvalue > 0.01
    assert stats.ttest_ind(dense, never_formed).pvalue > 0.01
