"""The Bussgang LMMSE receiver, the usual linear baseline for quantised measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import abs2, standard_normal
from pipeline.inference.problem import Estimates, Problem, Stopping, for_rows
from pipeline.matrices.operator import Operator
from pipeline.priors import Gaussian
from pipeline.priors.traits import Scaled, fixed_samples, moments, unscale
from pipeline.sensors.base import measured
from pipeline.solvers.base import Solver, Truth
from pipeline.solvers.lmmse import Lmmse

_SAMPLES = 2**15  # of signal and noise: they give the distortion to about 1%
_STEP_DB = 0.5  # problems whose levels of signal and of noise agree to this share their samples
_NORMAL, _EQUALISER = Gaussian(), Lmmse()


@dataclass(frozen=True)
class Bussgang(Solver):
    """Writes y as an offset, plus a gain times A x, plus uncorrelated distortion (Bussgang 1952).

    It then applies LMMSE, with the distortion as white noise. The three are found for a Gaussian
    A x of each problem's mean power, and the true noise. With no sensor it is ``Lmmse``.

    Example:
        >>> from pipeline import run
        >>> small = ["m=32", "n=2", "signal=qpsk", "snr_db=30", "trials=5", "cluster=inline"]
        >>> results = run([*small, "noise=gaussian", "sensor=adc", "solver=bussgang", "out=coarse"])
        coarse: ...
        >>> float(results.ser.max())
        0.0
    """

    stacks = gives_llrs = uses_sensor = True

    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> Estimates:
        linear = [
            _linearised(for_rows(matrix, [problem]), problem, truth)
            for problem, truth in zip(problems, truths, strict=True)
        ]
        return _EQUALISER.solve_batch(matrix, linear, truths, stop)


def _linearised(matrix: Operator, problem: Problem, truth: Truth) -> Problem:
    """Return the problem with the sensor's offset and gain undone, and distortion for its noise."""
    if truth.sensor is None:
        return replace(_EQUALISER.pose(problem.y, truth), owners=problem.owners)
    y, (unit, factor) = np.atleast_2d(problem.y), unscale(truth.noise)
    size = np.sqrt(np.ravel(matrix.gain) * moments(truth.signal).power)
    levels = np.stack([np.broadcast_to(each, len(y)) for each in (size, factor)], 1)
    steps, own = np.unique(np.round(20 / _STEP_DB * np.log10(levels)), axis=0, return_inverse=True)
    shape = -(-_SAMPLES // y.shape[1]), y.shape[1]
    z = standard_normal(np.random.default_rng(1), shape, np.iscomplexobj(y))
    z -= z.mean()
    w, found = fixed_samples(unit, z.size).reshape(shape), []
    for signal, noise in 10 ** (steps * _STEP_DB / 20):
        out = measured(truth.sensor, signal * z + noise * w)
        gain = np.vdot(z, out).real / abs2(z).sum()
        found.append((out.mean(), gain / signal, abs2(out - out.mean() - gain * z).mean() ** 0.5))
    offset, gain, distortion = np.array(found)[own].T
    gain, distortion = gain.real, distortion.real
    noise = Scaled(_NORMAL, distortion / np.abs(gain))
    return replace(problem, y=(y - offset[:, None]) / gain[:, None], noise=noise)
