"""``solve`` as a scikit-learn regressor. It needs the ``sklearn`` extra."""

from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from pipeline.arrays import Array
from pipeline.fitting.diagnostics import Doubt, doubts, warn
from pipeline.fitting.large import large_answers
from pipeline.fitting.posterior import Answer, answers
from pipeline.fitting.validation import prepare, threads_for
from pipeline.fitting.workshop import Options
from pipeline.matrices.matrix_free import MatrixFree
from pipeline.priors.base import PriorLike

__all__ = ["VampRegressor"]


class VampRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Sparse, outlier-resistant linear regression with no penalty to tune.

    With ``signal`` left to be learned the features are standardised, so their units do not
    matter. A given ``signal`` is the prior of the coefficients as they are. The other arguments
    are those of ``pipeline.solve``. With several targets, each attribute has a row for each.

    Attributes:
        coef_, coef_var_: The posterior mean and variance of each coefficient.
        intercept_: The intercept. A given ``signal`` does not apply to it.
        noise_: The prior of the residuals, as given or as learned.
        converged_, n_iter_: How the iteration ended.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((50, 3))
        >>> y = 10 + X @ [2, -1, 3] + 0.01 * rng.standard_cauchy(50)
        >>> model = VampRegressor().fit(X, y)
        >>> round(model.intercept_, 1), model.coef_.round(1)
        (10.0, array([ 2., -1.,  3.]))
    """

    def __init__(
        self,
        *,
        signal: PriorLike | None = None,
        noise: PriorLike | None = None,
        fit_intercept: bool = True,
        max_iter: int = 500,
        tol: float = 0.005,
        damping: float | None = None,
        form: str = "auto",
    ) -> None:
        self.signal = signal
        self.noise = noise
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.damping = damping
        self.form = form

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the coefficients and the intercept. A sample's weight is its precision."""
        X, y = validate_data(
            self,
            X,
            y,
            accept_sparse="csr",
            dtype=float,
            y_numeric=True,
            multi_output=True,
            ensure_min_samples=2,
        )
        if isinstance(sample_weight, Real):
            sample_weight = np.full(X.shape[0], sample_weight)
        settings = {
            name: value for name, value in self.get_params().items() if name != "fit_intercept"
        }
        features, ys, weights, options = prepare(X, y, sample_weight, **settings)
        ys, self._is_large = ys.reshape(len(ys), -1), isinstance(features, MatrixFree)
        self._centres, self._varying = np.zeros(X.shape[1]), np.ones(X.shape[1], bool)
        if not self._is_large:  # centring would fill a sparse X
            used = features if weights is None else features[weights > 0]
            self._centres = np.average(features, 0, weights) * self.fit_intercept
            self._varying = np.abs(used - self._centres).max(0) > 1e-14 * np.abs(self._centres)
        self._has_ones = self.fit_intercept and (self.signal is None or not self._varying.any())

        def solved(with_ones: bool, targets: Array, own: Options) -> list[Any]:
            if self._is_large:
                return list(large_answers(features, targets, weights, own, with_ones))
            return list(answers(self._design(features, with_ones), targets, weights, own))

        levels, level_vars = np.zeros((2, ys.shape[1]))
        with threads_for(features):
            if self.fit_intercept:  # it is always solved for beside a learned signal
                found = solved(True, ys, replace(options, signal=None))
                levels, level_vars = np.array([(each.x[-1], each.x_var[-1]) for each in found]).T
            if not self._has_ones:
                found = solved(False, ys - levels, options)
            self._keep(found, levels, level_vars * (not self._has_ones))
        # Collinear features leave the coefficients vague as a rule, and coef_var_ says so.
        warn([doubts(each) for each in found], ignored=[Doubt.VAGUE])
        return self

    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Return X @ coef_.T + intercept_ and, if asked, a new measurement's standard deviation.

        That covers the fit's own error, and noise of weight 1 that is no outlier.
        """
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        mean = X @ self.coef_.T + self.intercept_
        if not return_std:
            return mean
        rows = X
        if not self._is_large:
            rows = self._design(X.toarray() if sparse.issparse(X) else X, self._has_ones)
        variances = np.column_stack([each.variance(rows) for each in self._predictors])
        return mean, np.sqrt(variances + self._other_var).reshape(mean.shape)

    def _design(self, features: Array, with_ones: bool) -> Array:
        """The ones come last, so that a warning's column numbers are those of the features."""
        centred = (features - self._centres) * self._varying
        return np.column_stack([centred, np.ones(len(features))]) if with_ones else centred

    def _keep(self, found: list[Answer], levels: Array, level_vars: Array) -> None:
        def each(values: list[Any], join: Any = np.array) -> Any:
            return values[0] if len(found) == 1 else join(values)

        n = len(self._varying)
        coefs = [answer.x[:n] * self._varying for answer in found]
        self.coef_ = each(coefs)
        self.coef_var_ = each([answer.x_var[:n] * self._varying for answer in found])
        self.intercept_ = each((levels - np.array(coefs) @ self._centres).tolist())
        self.noise_ = each([answer.fit.noise for answer in found], list)
        self.converged_ = each([answer.fit.converged for answer in found])
        self.n_iter_ = each([answer.fit.iterations for answer in found])
        self._predictors = [answer.predictor for answer in found]
        self._other_var = level_vars + [answer.winner.score.inlier_var for answer in found]
