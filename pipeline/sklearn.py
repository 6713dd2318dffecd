"""``solve`` as a scikit-learn regressor. It needs the ``sklearn`` extra."""

from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from pipeline.arrays import Array
from pipeline.errors import check_number
from pipeline.fitting.api import fit
from pipeline.fitting.diagnostics import Cause, diagnose, warn
from pipeline.fitting.options import NoiseLike
from pipeline.fitting.posterior import Solution
from pipeline.fitting.validation import validate
from pipeline.priors.base import PriorLike
from pipeline.sensors.base import Sensor

__all__ = ["VampRegressor"]

# Collinear features are the rule in regression. They leave the predictions sound, and coef_var_
# shows what they do to the coefficients, so the regressor does not warn of them.
_COLLINEAR = Cause.UNDETERMINED, Cause.AMBIGUOUS, Cause.RANK_DEFICIENT


class VampRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Sparse, outlier-resistant linear regression with no penalty to tune.

    With ``signal`` left to be learned the features are standardised, so their units do not
    matter. A given ``signal`` is the prior of the coefficients as they are. The other arguments
    are those of ``pipeline.solve``. With several targets, each attribute has a row for each.
    With a ``sensor``, predictions and their intervals are those of its input, as in a Tobit model.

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
        noise: NoiseLike | None = None,
        fit_intercept: bool = True,
        max_iter: int = 500,
        tol: float = 0.005,
        damping: float | None = None,
        form: str = "auto",
        sensor: Sensor | None = None,
    ) -> None:
        self.signal = signal
        self.noise = noise
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.damping = damping
        self.form = form
        self.sensor = sensor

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
        settings = self.get_params(deep=False)
        settings["intercept"] = bool(settings.pop("fit_intercept"))
        a, ys, options = validate(X, y, sample_weight, **settings)
        solutions = fit(a, ys.reshape(len(ys), -1), options)
        self._keep(solutions, options.intercept)
        warn([diagnose(each) for each in solutions], ignored=_COLLINEAR)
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
        rows = sparse.csr_array(X) if sparse.issparse(X) else X
        if self._has_intercept:
            ones = np.ones((X.shape[0], 1))
            rows = sparse.hstack([rows, ones]) if sparse.issparse(X) else np.hstack([rows, ones])
        deviations = np.column_stack([each.deviation(rows) for each in self._predictors])
        return mean, deviations.reshape(mean.shape)

    def predict_interval(self, X: Any, level: float = 0.95) -> tuple[Array, Array]:
        """Return the lower and upper ends of an interval for each new measurement of weight 1.

        About the share ``level`` of new rows fall inside, outliers included, if they are drawn as
        the fitted rows were. It need not be symmetric around the prediction.
        """
        check_number("level", level, above=0, below=1, hint="For 95%, give 0.95.")
        mean, deviation = self.predict(X, return_std=True)
        low, high = np.transpose([each.limits(level) for each in self._predictors])
        return mean + low * deviation, mean + high * deviation

    def _keep(self, solutions: list[Solution], has_intercept: bool) -> None:
        """Set the fitted attributes."""

        def each(values: list[Any], join: Any = np.array) -> Any:
            """Return the value of the one target, or those of all of them joined."""
            return values[0] if len(solutions) == 1 else join(values)

        n, chosen = self.n_features_in_, [solution.chosen for solution in solutions]
        self.coef_ = each([solution.x[:n] for solution in solutions])
        self.coef_var_ = each([solution.x_var[:n] for solution in solutions])
        self.intercept_ = each([one.x[n].item() if has_intercept else 0.0 for one in solutions])
        self.noise_ = each([one.noise for one in chosen], list)
        self.converged_ = each([one.converged for one in chosen])
        self.n_iter_ = each([one.iterations for one in chosen])
        self._has_intercept = has_intercept
        self._predictors = [solution.predictor for solution in solutions]
