"""The VAMP family as entries of a sweep's catalogue."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.fitting.api import fit
from pipeline.fitting.options import Options
from pipeline.inference.forms import check_options, run_in_sweep
from pipeline.inference.initial import Learn
from pipeline.inference.problem import Estimates, Problem, Result, Stopping
from pipeline.matrices import Ensemble
from pipeline.matrices.operator import Operator
from pipeline.priors import Gaussian, Prior
from pipeline.priors.base import PriorLike
from pipeline.priors.traits import Scaled, as_prior, fixed_samples, for_data, is_complex, moments
from pipeline.sensors.intervals import Intervals
from pipeline.sensors.mixture import check_mixture
from pipeline.solvers.base import IntervalSolver, Truth, noise_power, noise_size


@dataclass(frozen=True)
class Vamp(IntervalSolver):
    """The paper's algorithm. A prior is the true one (None), "learn", or a prior to assume.

    An assumed noise is scaled to the power of the actual noise, so ``noise=Gaussian()`` is
    standard VAMP. An assumed noise with no variance is scaled to its median size instead. On an
    OFDM link an alphabet is never learned, since a receiver knows it. It allows for any sensor.
    With signs alone and both priors learned, it is told the mean power of x.

    Example:
        >>> from pipeline import run
        >>> small = ["m=30", "n=60", "noise=laplace", "snr_db=20", "trials=1", "cluster=inline"]
        >>> own = "+solvers.own={_target_:pipeline.solvers.Vamp,noise:learn}"
        >>> results = run([*small, own, "solver=own"])
        outputs/paper/m=30,n=60: ...
        >>> bool(results.nrmse.item() < 0.2)
        True
    """

    signal: PriorLike | Literal["learn"] | None = None
    noise: PriorLike | Literal["learn"] | None = None
    form: str = "scalar"
    damping: float | None = None

    def __post_init__(self) -> None:
        check_options(self.form, self.damping)
        for name, prior in self._assumed.items():
            object.__setattr__(self, name, prior)

    @cached_property
    def _assumed(self) -> dict[str, Prior]:
        """The priors that are neither the true ones nor learned."""
        named = {"signal": self.signal, "noise": self.noise}
        return {
            name: as_prior(each, name)
            for name, each in named.items()
            if each not in (None, "learn")
        }

    @property
    def needs_dense(self) -> bool:
        return self.form != "scalar"

    @property
    def stacks(self) -> bool:
        return self.form != "auto"

    @property
    def gives_llrs(self) -> bool:
        return self.form != "auto"

    @property
    def batch_key(self) -> Hashable:
        # The entrywise form anneals for an alphabet, so there one signal prior must serve a batch.
        signal = self.form == "entrywise" and repr(self.signal)
        return type(self).solve_batch, self.form, self.damping, signal

    def check(self, complex_data: bool) -> None:
        for prior in self._assumed.values():
            if is_complex(for_data(prior, complex_data)) > complex_data:
                raise InputError(f"It assumes the complex prior {prior}. Set complex=true.")

    def predicted_by(self, ensemble: Ensemble) -> str | None:
        if self.signal is None and self.noise is None:
            return "true"
        return "gaussian" if self.signal is None and isinstance(self.noise, Gaussian) else None

    def check_sensed_noise(self, noise: Prior) -> None:
        if self.noise != "learn":
            check_mixture(self._assumed.get("noise", noise))

    def assume(self, y: Array, truth: Truth) -> Problem:
        signal: Prior | Learn = truth.signal
        noise: Prior | Learn = truth.noise
        complex_data = np.iscomplexobj(y)
        if self.signal == "learn":
            signal = truth.signal if truth.is_signal_known else Learn.SIGNAL
        elif self.signal is not None:
            signal = for_data(self._assumed["signal"], complex_data)
        if self.noise is not None:
            noise = Learn.NOISE if self.noise == "learn" else self._matched(truth, complex_data)
        return Problem(y, signal, noise)

    @cached_property
    def _sizes(self) -> tuple[float, float]:
        """The assumed noise's power and median size."""
        noise = self._assumed["noise"]
        return moments(noise).power, float(np.median(np.abs(fixed_samples(noise))))

    def _matched(self, truth: Truth, complex_data: bool) -> Prior:
        """Return the assumed noise, scaled to the power or the median size of the true one."""
        unit = for_data(self._assumed["noise"], complex_data)
        power, median = self._sizes
        if math.isfinite(power):
            return Scaled(unit, np.sqrt(noise_power(truth) / power))
        return Scaled(unit, noise_size(truth) / median)

    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> Estimates:
        return run_in_sweep(self.form, matrix, problems, self.damping, stop)


@dataclass(frozen=True)
class Auto(IntervalSolver):
    """What ``solve(A, y)`` does: it learns both priors, and picks among its candidates.

    Example:
        >>> from pipeline import run
        >>> small = ["m=30", "n=60", "noise=laplace", "snr_db=20", "trials=1", "cluster=inline"]
        >>> results = run([*small, "solver=auto_vamp"])
        outputs/paper/m=30,n=60: ...
        >>> bool(results.nrmse.item() < 0.2)
        True
    """

    needs_dense = True
    revision = 2

    def check_sensed_noise(self, noise: Prior) -> None:
        """Accept any noise, since it is learned."""

    def assume(self, y: Array, truth: Truth) -> Problem:
        return Problem(y, Learn.SIGNAL, Learn.NOISE)

    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> Estimates:
        ys = np.column_stack([problem.y for problem in problems])
        sensed = [p.intervals.less(-p.y) for p in problems if p.intervals]
        options = Options(stop=stop, intervals=Intervals.joined(sensed) if sensed else None)
        # From signs alone x has the norm 1, and gets the prior's.
        norms = [math.sqrt(matrix.shape[1] * p.x_power) if p.x_power else 1 for p in problems]
        results = [
            Result(
                norm * solution.x,
                solution.chosen.converged,
                solution.chosen.iterations,
                iterates=[norm * x for x in solution.iterates] if stop.history else [],
                diverged=solution.chosen.diverged,
            )
            for norm, solution in zip(norms, fit(matrix.dense(), ys, options), strict=True)
        ]
        return Estimates.of(results)
