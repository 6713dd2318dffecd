"""``solve`` as a scikit-learn regressor. It needs the ``sklearn`` extra."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from pipeline.arrays import Array
from pipeline.fitting.inputs import as_array
from pipeline.priors.base import PriorLike
from pipeline.solvers import solve

__all__ = ["VampRegressor"]


class VampRegressor(RegressorMixin, BaseEstimator):
    """Sparse, outlier-resistant linear regression with no penalty to tune.

    With ``signal`` left to be learned the features are standardised, so their units do not
    matter. A given ``signal`` is the prior of the coefficients as they are. The other arguments
    are those of ``pipeline.solve``.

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

    def fit(self, X: Any, y: Any) -> Self:
        """Estimate the coefficients and the intercept."""
        X, y = validate_data(
            self, X, y, accept_sparse="csr", dtype=float, y_numeric=True, ensure_min_samples=2
        )
        features, y = as_array("X", X), np.asarray(y, float)
        centres = features.mean(0) * self.fit_intercept
        centred = features - centres
        sizes = np.sqrt((centred**2).mean(0))
        varying = sizes > 1e-14 * np.abs(centres)
        units = np.where(varying, sizes if self.signal is None else 1.0, np.inf)
        options = {
            name: value for name, value in self.get_params().items() if name != "fit_intercept"
        }

        design, offset = centred / units, 0.0
        if self.fit_intercept:
            # The median leaves a remainder near zero, which is solved for with learned priors.
            offset, constant = float(np.median(y)), np.sqrt((design**2).mean()) or 1.0
            extended = np.c_[design, np.full(len(y), constant)]
            estimate = solve(extended, y - offset, **{**options, "signal": None})
            offset += constant * estimate.x[-1]
        if not self.fit_intercept or (self.signal is not None and varying.any()):
            estimate = solve(design, y - offset, **options)

        self.coef_ = estimate.x[: len(units)] / units
        self.coef_var_ = estimate.x_var[: len(units)] / units**2
        self.intercept_ = float(offset - centres @ self.coef_)
        self.noise_, self.converged_ = estimate.noise, estimate.converged
        self.n_iter_ = estimate.iterations
        return self

    def predict(self, X: Any) -> Array:
        """Return X @ coef_ + intercept_."""
        check_is_fitted(self)
        return (
            validate_data(self, X, accept_sparse="csr", reset=False) @ self.coef_ + self.intercept_
        )
