"""The solution: the chosen candidate in the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from pipeline.arrays import Array, abs2
from pipeline.fitting.candidate import Candidate, Method, Target, plain_score
from pipeline.fitting.design import DenseDesign, Design, Scaling
from pipeline.fitting.selection import CandidateRecord
from pipeline.fitting.sensed import at_unit_norm, drawn_residuals, expected_input
from pipeline.fitting.uncertainty import Covariance, bic_support
from pipeline.inference.learning import GroupPriors
from pipeline.priors import BernoulliGaussian, Gaussian, GaussianMixture, Prior

_ALMOST_SURELY_ZERO = 0.01  # an entry's probability of not being zero
_FEW_BEYOND = 5  # residuals; a quantile with fewer beyond it is too noisy to stand alone
_LEFT_TO_NOISE = 0.25  # of the power of y; fits to pure noise leave more
_LEARNED_PARAMETERS = 2  # a sparse prior's share and variance, which cost a nat each by the AIC
_ROUNDED = 1e-6  # an entry with less of its power in the null space has none there
_REPORTED_FLAT = 1e4  # a flat prior is reported as a Gaussian of so many times x's largest square


@dataclass(frozen=True, eq=False)
class Predictor:
    """Gives the uncertainty of predictions for new rows. It does not hold A.

    The rows must have 1 in the intercept's place.
    """

    covariance: Covariance
    scaling: Scaling
    columns: int
    """The number of columns in the design. An intercept that was fitted beforehand comes after."""
    offset_var: float
    noise_var: float
    """The variance of the noise without its outliers."""
    residuals: Array
    """The leave-one-out residuals of all rows, outliers included, over their deviations."""
    dof: float
    """The residual degrees of freedom."""

    def variance(self, rows: Array | sparse.sparray) -> Array:
        """Return the posterior variance of rows @ x."""
        rows = self.scaling.to_design(rows)
        rows = sparse.csr_array(rows) if sparse.issparse(rows) else rows
        return self.covariance.of(rows[:, : self.columns]) + self.offset_var

    def deviation(self, rows: Array | sparse.sparray) -> Array:
        """Return the standard deviation of new measurements that are no outliers."""
        return np.sqrt(self.variance(rows) + self.noise_var)

    def limits(self, level: float) -> Array:
        """Return the ends of the interval for a new measurement, in units of its deviation.

        They are quantiles of the leave-one-out residuals, as in jackknife conformal prediction
        (Lei et al. 2018). Where few residuals lie beyond them, they are at least Student's
        quantiles, and beyond the last residual they grow in proportion to those.
        """
        tail, count = (1 - level) / 2, len(self.residuals)
        seen = max(tail, 1 / (count + 2))
        student, at_seen = -special.stdtrit(max(self.dof, 1), [tail, seen])
        low, high = np.quantile(self.residuals, [seen, 1 - seen], method="weibull") / at_seen
        least = 1 if tail * count < _FEW_BEYOND else -np.inf
        return student * np.array([min(low, -least), max(high, least)])


class Solution:
    """The answer for one right-hand side. Its arrays mean what those of ``Estimate`` do."""

    def __init__(
        self, design: Design, target: Target, chosen: Candidate, records: list[CandidateRecord]
    ) -> None:
        if target.is_scale_free:
            target, chosen = at_unit_norm(design, target, chosen)
        self.design, self.target, self.chosen, self.records = design, target, chosen, records
        scaling, learns_signal = design.scaling, design.options.signal is None
        x, x_var, (m, n) = chosen.x, chosen.x_var, design.matrix.shape
        if learns_signal and chosen.method is Method.VAMP and design.is_close_to_iid is False:
            x = self._without_traces()
        if learns_signal and m > n:
            x_var = x_var + self._unchecked_row_var() + self._null_space_var()
        size, missing = scaling.size, (0, len(scaling.norms) - n)
        self.x = scaling.to_user(x, target)
        self.x_var = (np.pad(x_var, missing) / scaling.norms**2)[:size]
        self.support = (np.pad(self._support(), missing) * np.isfinite(scaling.norms))[:size]
        if (k := scaling.intercept) is not None and k < size:
            if scaling.means.any() or design.intercept is None:
                self.x_var[[k]] = self.predictor.variance(np.eye(1, size, k))
            self.support[[k]] = bic_support(self.x[[k]], self.x_var[[k]], m)
        self.outlier = np.where(design.row_of < 0, 0.0, chosen.score.outlier[design.row_of])
        self.form, self.noise = chosen.form or design.forms[0], chosen.noise

    def restored(self, y: Array) -> Array:
        """Return the user's y, with the posterior mean of the sensor's input for each interval."""
        design, target, y = self.design, self.target, y.copy()
        assert target.intervals
        inputs = expected_input(design, target, self.chosen) / design.root_weights + target.offset
        y[design.rows] = np.where(target.intervals.is_exact, y[design.rows], inputs)
        return y

    def _support(self) -> Array:
        """Return each entry's probability of not being zero, in the design's order.

        A fit that has learned x to be dense gives 1 for all entries, whatever y says of each. The
        probability then comes from each entry's z-score, with the prior divided out.
        """
        fit = self.chosen
        if self.design.options.signal is not None:
            return fit.support
        if fit.support.mean() < 0.5:
            return np.minimum(fit.support, self._probability_of_any_signal())
        if fit.method is Method.VAMP and fit.to_x:
            return bic_support(*fit.to_x, len(self.target.y))
        measured = np.maximum(1 - fit.x_var / fit.prior_var, 1e-12)
        return bic_support(fit.x, fit.x_var * measured, len(self.target.y))

    def _probability_of_any_signal(self) -> float:
        """Return how likely a sparse fit is to predict better than x = 0, which bounds its support.

        A prior that is learned from few rows can make a handful of entries in pure noise look sure.
        A fit that explains most of y needs no such check, and left-out rows may not allow one.
        """
        fit, y = self.chosen, self.target.y
        if abs2(y - self.design.product(fit.x)).sum() < _LEFT_TO_NOISE * abs2(y).sum():
            return 1.0
        gain = fit.score.log_density.sum() - plain_score(y, self.target).log_density.sum()
        return float(special.expit(gain - _LEARNED_PARAMETERS))

    def _without_traces(self) -> Array:
        """Return x with zeros where it almost surely has them, unless that would change the fit.

        In the units of a faint column, a trace of posterior mean would be huge.
        """
        traces = np.where(self.chosen.support < _ALMOST_SURELY_ZERO, self.chosen.x, 0)
        matters = abs2(self.design.product(traces)).sum() > self.chosen.score.inlier_var
        return self.chosen.x if matters else self.chosen.x - traces

    def _unchecked_row_var(self) -> Array | float:
        """Return what rows of leverage 1 add to x_var, if they are outliers as often as others."""
        fit, is_unchecked = self.chosen, self.chosen.has_leverage_one
        if not (is_unchecked.any() and fit.is_outlier.any()):
            return 0.0
        added = fit.score.outlier.mean() * np.median(abs2(fit.loo.mean[fit.is_outlier]))
        prior_var = np.where(fit.support > 0.5, np.inf, 0) + fit.prior_var
        noisier = replace(fit, prior_var=prior_var, noise_var=fit.noise_var + added * is_unchecked)
        return np.maximum(self.design.covariance(noisier).diagonal() - fit.x_var, 0)

    def _null_space_var(self) -> Array | float:
        """Return what dependent columns add to a regression's x_var.

        Along the null space of A, x is taken to vary by the mean square of its entries.
        """
        design, x = self.design, self.chosen.x
        if self.chosen.deficient_rank is None or not isinstance(design, DenseDesign):
            return 0.0
        coordinates = design.basis.columns.conj().T @ design.array
        seen = np.einsum("jk,kj->j", design.basis.to_x, coordinates).real
        power = abs2(x[np.arange(len(x)) != design.intercept]).mean()
        return power * np.where(seen < 1 - _ROUNDED, 1 - seen, 0)

    @cached_property
    def predictor(self) -> Predictor:
        """What it takes to give the variance of a prediction."""
        design, fit, noise_var = self.design, self.chosen, self.chosen.score.inlier_var
        residuals = drawn_residuals(self.target, fit) if self.target.intervals else fit.loo.mean
        # The scalar form gives all entries one variance, but an intercept's prior is flat.
        prior_var = np.where(np.arange(len(fit.x)) == design.intercept, np.inf, fit.prior_var)
        return Predictor(
            covariance=design.covariance(replace(fit, prior_var=prior_var)),
            scaling=design.scaling,
            columns=len(fit.x),
            offset_var=self.target.offset_var,
            noise_var=noise_var,
            residuals=residuals / np.sqrt(noise_var + fit.loo.var),
            dof=fit.residual_dof_share * len(self.target.y),
        )

    @property
    def level(self) -> tuple[complex, float]:
        """The fitted value at the mean row of A, and its variance. It needs an added intercept."""
        row = np.append(self.design.scaling.means[:-1], 1)
        return (row @ self.x).item(), self.predictor.variance(row[None]).item()

    @property
    def iterates(self) -> list[Array]:
        """The chosen run's x after each iteration, if they were kept."""
        path = self.chosen.iterates[:-1]
        return [*(self.design.scaling.to_user(x, self.target) for x in path), self.x]

    @property
    def signal(self) -> Prior | dict[int, Prior]:
        """The prior of x, or of each group, in the user's units."""
        options, groups = self.design.options, self.design.options.groups
        if options.signal is not None:
            return options.signal
        if self.chosen.method in (Method.REGRESSION, Method.INVERSE):
            variance = _REPORTED_FLAT * float((abs2(self.x) + self.x_var).max()) + 1e-200
            flat = Gaussian(variance, circular=np.iscomplexobj(self.x))
            return dict.fromkeys(groups.labels, flat) if groups else flat
        if not groups:
            return self._learned_prior(np.arange(len(self.chosen.x)))
        ends = np.bincount(groups.numbers).cumsum()[:-1]
        members = np.split(np.argsort(groups.numbers, kind="stable"), ends)
        return dict(zip(groups.labels, map(self._learned_prior, members), strict=True))

    def _learned_prior(self, entries: Array) -> Prior:
        """Return the learned prior of some entries, scaled to their power in the user's units."""
        fit, norms = self.chosen, self.design.scaling.norms
        entries = entries[entries != self.design.intercept] if len(entries) > 1 else entries
        prior = fit.signal.pooled(entries) if isinstance(fit.signal, GroupPriors) else fit.signal
        power = abs2(fit.x[entries]) + fit.x_var[entries] + 1e-300
        scale = float(power @ norms[entries] ** -2 / power.sum()) or 1.0
        if isinstance(prior, GaussianMixture):
            return replace(prior, variances=[scale * each for each in prior.variances])
        assert isinstance(prior, Gaussian | BernoulliGaussian)
        return replace(prior, variance=scale * prior.variance)
