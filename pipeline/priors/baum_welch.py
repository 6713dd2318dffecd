"""Fitting a ``MarkovMixture`` to samples by the Baum-Welch algorithm, which is EM for a chain."""

import numpy as np

from pipeline.arrays import Array, abs2, median
from pipeline.errors import InputError
from pipeline.priors.forward_backward import FIRST_MEMORY, MOST_MEMORY, Chain
from pipeline.priors.markov import MarkovMixture
from pipeline.priors.mixture import Components

# A long record is thinned to so many stretches of this length. They fix a few states to some
# percent, in seconds, and are enough rows for the quickest form of the forward-backward pass.
_STRETCHES, _LENGTH = 128, 512
_SHORTEST_RECORD = 10  # fewer in a row are more likely columns, such as I and Q, than records
_MOST_STEPS, _TOL = 200, 0.02  # EM ends once a step gains fewer nats; a state must gain over 3
_SMOOTHING = 8  # entries; the second start tells states apart by their power over so many


def fit_chain(samples: Array, max_states: int, floor: float) -> MarkovMixture:
    """Return the fit with the best Bayesian information criterion. No variance is below ``floor``.

    States are added while they improve it. EM runs from two starts, which split the samples by
    their own power and by that of their surroundings.
    """
    records = _stretches(samples)
    power = abs2(records - median(records.ravel()))
    around = np.convolve(power.ravel(), np.ones(_SMOOTHING), "same")
    best = _baum_welch(records, np.ones((1, *records.shape)), floor)
    for states in range(2, min(max_states, records.size // 5) + 1):
        starts = (_split(each.reshape(records.shape), states) for each in (power, around))
        found = min((_baum_welch(records, each, floor) for each in starts), key=lambda fit: fit[0])
        if found[0] >= best[0]:
            break
        best = found
    return best[1]


def _stretches(samples: Array) -> Array:
    """Return the samples with a row for each record, thinned if there are very many."""
    squeezed = np.squeeze(samples)
    records = squeezed.reshape(-1, squeezed.shape[-1])
    if (length := records.shape[1]) < _SHORTEST_RECORD:
        raise InputError(
            f"samples has the shape {samples.shape}, but a fit with memory needs at least"
            f" {_SHORTEST_RECORD} in order along the last axis. Transpose it, or join I and Q."
        )
    if records.size <= _STRETCHES * _LENGTH:
        return records
    size = min(length, _LENGTH)
    windows = np.lib.stride_tricks.sliding_window_view(records, size, 1)
    chosen = np.linspace(0, len(records) * windows.shape[1] - 1, _STRETCHES * _LENGTH // size)
    return windows[np.divmod(chosen.astype(int), windows.shape[1])]


def _split(power: Array, states: int) -> Array:
    """Return a first share of each state in each entry. Each has 30% of the one before it."""
    ranks = power.ravel().argsort(kind="stable").argsort().reshape(power.shape)
    edges = power.size * (1 - 0.3 ** np.arange(1, states))
    edges = np.minimum(edges, power.size - np.arange(states - 1, 0, -1))  # none is left empty
    return 1.0 * (np.searchsorted(edges, ranks, "right") == np.arange(states)[:, None, None])


def _baum_welch(records: Array, shares: Array, floor: float) -> tuple[float, MarkovMixture]:
    """Return the information criterion and the fit that EM reaches from these shares."""
    circular, exact, states = np.iscomplexobj(records), np.zeros((1, 1)), len(shares)
    memory, likelihood = FIRST_MEMORY * (states > 1), -np.inf
    for _ in range(_MOST_STEPS):
        mass = shares.sum((1, 2), keepdims=True)
        means = (shares * records).sum((1, 2), keepdims=True) / mass
        variances = (shares * abs2(records - means)).sum((1, 2), keepdims=True) / mass + floor
        chain = Chain(mass / records.size, np.full((1, 1), memory))
        alone = Components(np.zeros(1), variances, means)
        shares = alone.responsibilities(records, exact, circular)
        forward, backward = chain.predictions(shares)
        # Each entry's density given the earlier ones.
        predicted = alone._replace(log_weights=np.log(forward))
        before, likelihood = likelihood, predicted.log_likelihood(records, exact, circular)
        if likelihood - before < _TOL:
            break
        shares = chain.posterior(shares, forward, backward)
        memory = float(np.clip(1 - chain.redraws(forward, shares).mean(), 0, MOST_MEMORY))
    order = variances.ravel().argsort()
    weights, spreads, centres = (
        e.ravel()[order].tolist() for e in (chain.weights, variances, means)
    )
    criterion = (3 + circular) * states * np.log(records.size) - 2 * likelihood
    return criterion, MarkovMixture(weights, spreads, memory, centres, circular=circular)
