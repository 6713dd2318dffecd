"""Robust regression: tall problems solved with a flat prior on x.

One variance cannot describe an x whose entries differ in size by orders of magnitude, as those
of an ill-conditioned or unevenly scaled problem do. In an orthonormal basis of the range of A,
and with no preference for any x, neither scale nor conditioning matters.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from pipeline.arrays import abs2
from pipeline.inference.forms import Runner
from pipeline.inference.problem import Problem, Result
from pipeline.matrices.dense import Dense
from pipeline.matrices.factors import Svd
from pipeline.priors import Gaussian
from pipeline.priors.traits import Scaled

_FLAT = 100.0  # the prior's standard deviation, as a multiple of the largest plausible value


def regress(runner: Runner, problems: Sequence[Problem]) -> list[Result]:
    """Solve for a dense x. If A lacks full rank, x and x_var leave out its null space."""
    matrix = runner.matrix.dense()
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    svd = Svd.of(matrix / norms)
    kept = svd.values > 0
    basis, rank = svd.left[:, kept], int(kept.sum())
    to_x = svd.right[kept].conj().T / svd.values[kept] / norms[:, None]

    unit = Gaussian(circular=runner.matrix.is_complex)
    flat = [
        replace(each, signal=Scaled(unit, _FLAT * float(np.linalg.norm(each.y)) or 1e-50))
        for each in problems
    ]
    orthonormal = Dense(basis, svd=Svd(basis, np.ones(rank), np.eye(rank)))
    results = []
    for result in Runner(orthonormal, runner.form, runner.damping, runner.stop)(flat):
        assert result.noise_var is not None
        if result.noise_var.size == 1:
            x_var = result.noise_var * abs2(to_x).sum(1)
        else:
            root = linalg.qr(basis / np.sqrt(result.noise_var)[:, None], mode="r")[0][:rank]
            x_var = abs2(linalg.solve_triangular(root, to_x.T, trans="T")).sum(0)
        x = to_x @ result.x
        signal = replace(unit, variance=_FLAT**2 * float((abs2(x) + x_var).max()))
        iterates = [to_x @ iterate for iterate in result.iterates]
        results.append(replace(result, x=x, x_var=x_var, signal=signal, iterates=iterates))
    return results
