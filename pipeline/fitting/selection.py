"""Choosing the family of a learned signal prior by leave-one-out error.

The message that the linear step sends to w is each measurement less its prediction from all
the others, so cross-validation costs nothing extra.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.arrays import abs2
from pipeline.fitting.regression import regress
from pipeline.inference.forms import Runner
from pipeline.inference.problem import Learn, Problem, Result

_MARGIN = 1.5  # standard errors by which a later family must predict better
_LEAST_GAIN = 0.003  # about 2% in squared error; less is not worth a change of family


def solve_with_best_family(runner: Runner, problems: Sequence[Problem]) -> list[Result]:
    """Try a flat prior (if A is tall), then a sparse one, then a compressible one."""
    m, n = runner.matrix.shape
    rounds = [regress(runner, problems)] if m > n else []
    for family in (Learn.SPARSE, Learn.COMPRESSIBLE):
        rounds.append(runner([replace(problem, signal=family) for problem in problems]))
    best = rounds[0]
    for challengers in rounds[1:]:
        best = [_better(*each) for each in zip(problems, best, challengers, strict=True)]
    return best


def _better(problem: Problem, holder: Result, challenger: Result) -> Result:
    assert holder.left_out is not None and challenger.left_out is not None
    old, new = abs2(holder.left_out), abs2(challenger.left_out)
    # A Cauchy loss: quadratic in the bulk, and deaf to outliers, which no family predicts.
    knee = 9 * min(np.median(old), np.median(new)) + 1e-12 * np.median(abs2(problem.y)) + 1e-200
    gain = np.log(old + knee) - np.log(new + knee)
    margin = _MARGIN * gain.std() / gain.size**0.5 + _LEAST_GAIN
    if challenger.converged and not holder.converged:
        margin = -margin
    return challenger if gain.mean() > margin else holder
