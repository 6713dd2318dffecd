"""Finding where a model's problems or methods differ from those that older stores hold.

Stores of version 0.1 cut the vectors of a block from one long sample of a user's prior, and took
every power as stated. Where that gives the same problems, nothing is reported.
"""

import math

import numpy as np

from pipeline.priors import Prior
from pipeline.priors.base import Distribution
from pipeline.priors.own import Measured, as_given, has_own_sampler, sample_rows
from pipeline.priors.traits import moments
from pipeline.simulation.model import Model
from pipeline.simulation.powers import Calibration
from pipeline.store.schema import entry_key


def drawing_changes(calibration: Calibration) -> dict[str, bool]:
    """Say, by entry, whether its cells get other problems than they did in such a store."""
    model = calibration.model
    count = model.block_draws if model.draws > 1 else 1
    is_new = {
        entry_key("rho", rho): rho in calibration.corrected
        or _differs_when_cut(signal, count, model.n)
        for rho, signal in model.signals.items()
    }
    for label, noise in model.noises.items():
        is_rescaled = isinstance(noise, Measured) and (
            model.is_nominal or math.isinf(moments(noise.prior).variance)
        )
        is_new[entry_key("noise", label)] = is_rescaled or _differs_when_cut(noise, count, model.m)
    return is_new


def method_revisions(model: Model) -> dict[str, int]:
    """Return, by entry, the revision of the method that solves the problems of its cells.

    A prior counts too, since solvers that are told its measured moments give other answers.
    """
    solvers = {entry_key("solver", label): each.revision for label, each in model.solvers.items()}
    priors = {entry_key("rho", rho): each for rho, each in model.signals.items()}
    priors |= {entry_key("noise", label): each for label, each in model.noises.items()}
    return solvers | {key: 1 + isinstance(each, Measured) for key, each in priors.items()}


def _differs_when_cut(prior: Prior, count: int, length: int) -> bool:
    """Say whether ``count`` vectors differ from those that are cut from one sample."""
    given = as_given(prior)
    takes_rows = isinstance(given, Distribution)
    if not has_own_sampler(given) or (count == 1 and not takes_rows):
        return False
    try:
        cut = given.sample(
            np.random.default_rng(0), (count, length) if takes_rows else (count * length,)
        )
        cut = np.array(cut).reshape(count, length)
        return not np.array_equal(cut, sample_rows(given, np.random.default_rng(0), count, length))
    except (Exception, SystemExit):
        return True
