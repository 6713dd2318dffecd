"""The Markov mixture against an enumeration of all paths, and against the textbook recursion."""

from itertools import product

import numpy as np
import pytest
from scipy.special import softmax

from pipeline.arrays import abs2, standard_normal
from pipeline.priors import GaussianMixture, MarkovMixture, fit_mixture
from pipeline.priors.gapped import at_places
from pipeline.priors.traits import Scaled, is_coupled, marginal

THREE = MarkovMixture([0.6, 0.3, 0.1], [0.0, 2.0, 300.0], 0.9, means=[0, 1, -2])


def terms(prior, r, var):
    """The log transitions, and each entry's log likelihood, mean and variance in each state."""
    w, v = np.array(prior.weights), np.array(prior.variances)
    mu, r, var = np.array(prior.means or 0 * w), r[:, None], np.broadcast_to(var, r.shape)[:, None]
    logs = -(1 if np.iscomplexobj(r) else 0.5) * (abs2(r - mu) / (v + var) + np.log(v + var))
    moves = np.log(prior.memory * np.eye(len(w)) + (1 - prior.memory) * w)
    return moves, logs, (v * r + var * mu) / (v + var), v * var / (v + var)


def mixed(shares, means, variances):
    mean = (shares * means).sum(1)
    return mean, (shares * (variances + abs2(means - mean[:, None]))).sum(1)


def by_enumeration(prior, r, var):
    moves, logs, *parts = terms(prior, r, var)
    paths = np.array(list(product(range(len(moves)), repeat=len(r))))
    scores = np.log(prior.weights)[paths[:, 0]] + moves[paths[:, :-1], paths[:, 1:]].sum(1)
    chances = softmax(scores + logs[np.arange(len(r)), paths].sum(1))
    return mixed(np.einsum("p,ptk->tk", chances, np.eye(len(moves))[paths]), *parts)


def by_recursion(prior, r, var):
    moves, logs, *parts = terms(prior, r, var)
    forward, backward = logs + np.log(prior.weights), 0 * logs
    for t in range(1, len(r)):
        forward[t] = logs[t] + np.logaddexp.reduce(forward[t - 1][:, None] + moves, 0)
        backward[-t - 1] = np.logaddexp.reduce(moves + logs[-t] + backward[-t], 1)

    return mixed(softmax(forward + backward, 1), *parts)


@pytest.mark.parametrize("circular", [False, True])
@pytest.mark.parametrize("length", range(1, 8))
@pytest.mark.parametrize("rows", [2, 100])
def test_the_denoiser_equals_an_enumeration_of_all_paths(circular, length, rows):
    rng, prior = np.random.default_rng(length), THREE.as_complex() if circular else THREE
    var = 10 ** rng.uniform(-3, 2, (rows, length))
    r = prior.sample(rng, var.shape) + var**0.5 * standard_normal(rng, var.shape, circular)
    found = np.array(prior.denoise(r, var))
    for row in (0, -1):
        np.testing.assert_allclose(
            found[:, row], by_enumeration(prior, r[row], var[row]), 1e-9, 1e-12
        )


@pytest.mark.parametrize("memory", [0.5, 0.99, 1 - 1e-12])
@pytest.mark.parametrize("var", [1e-24, 1.0, 1e12])
def test_long_rows_with_wild_values_equal_the_recursion(memory, var):
    prior, rng = MarkovMixture([1 - 1e-6, 1e-6], [1e-3, 1e6], memory), np.random.default_rng(0)
    r = MarkovMixture(variances=[1e-3, 1e6]).sample(rng, 1013)
    r[500] = 1e6
    np.testing.assert_allclose(
        prior.denoise(r, var), by_recursion(prior, r, var), 1e-6, 1e-3 * min(var, 1e-3)
    )


def test_without_memory_it_is_the_plain_mixture():
    parts = THREE.weights, THREE.variances
    r, var = 5 * np.random.default_rng(0).standard_normal((2, 3, 50)), np.c_[[0.1, 1, 10]]
    found = MarkovMixture(*parts, 0).denoise(r, var)
    np.testing.assert_allclose(found, GaussianMixture(*parts).denoise(r, var), 1e-9, 1e-14)


def test_the_rows_of_a_large_stack_stay_whole_and_apart():
    r = THREE.sample(np.random.default_rng(0), (400, 256))
    found = np.array(THREE.denoise(r, 0.5))
    for row in (0, 133, 399):
        np.testing.assert_allclose(found[:, row], by_recursion(THREE, r[row], 0.5), 1e-8, 1e-12)


def test_samples_have_the_stated_transitions():
    prior = MarkovMixture([0.7, 0.3], [0, 1], 0.8)
    loud = prior.sample(np.random.default_rng(0), (4000, 50)) != 0
    assert loud[:, 0].mean() == pytest.approx(0.3, abs=0.025)
    assert loud[:, 1:][loud[:, :-1]].mean() == pytest.approx(0.8 + 0.2 * 0.3, abs=0.005)
    assert loud[:, 1:][~loud[:, :-1]].mean() == pytest.approx(0.2 * 0.3, abs=0.005)
    assert abs(np.corrcoef(loud[:-1, -1], loud[1:, 0])[0, 1]) < 0.06


def test_a_gap_is_so_many_steps_of_the_chain():
    r = THREE.sample(np.random.default_rng(0), (1, 40))
    thinned = MarkovMixture(THREE.weights, THREE.variances, THREE.memory**3, THREE.means)
    found = at_places(THREE, np.arange(1, 120, 3), 125).denoise(r, np.ones((1, 1)))
    np.testing.assert_allclose(found, thinned.denoise(r, 1.0), 1e-7, 1e-10)


def test_the_marginal_prior_keeps_a_scale():
    alone = marginal(Scaled(THREE, 3.0))
    assert is_coupled(Scaled(THREE, 3.0)) and not is_coupled(alone)
    assert alone.moments().variance == pytest.approx(9 * THREE.moments().variance)


@pytest.mark.parametrize("circular", [False, True])
def test_a_fit_with_memory_finds_the_parameters(circular):
    truth = MarkovMixture([0.7, 0.3], [1, 50], 0.9, circular=circular)
    samples = 3 + truth.sample(np.random.default_rng(0), (100, 80) if circular else 8000)
    fit = fit_mixture(samples, max_components=3, memory=True)
    assert fit.memory == pytest.approx(0.9, abs=0.02)
    np.testing.assert_allclose(
        [*fit.weights, *fit.variances, *fit.means], [0.7, 0.3, 1, 50, 3, 3], 0.2
    )


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: MarkovMixture(memory=1), "memory"),
        (lambda: MarkovMixture([0.5, 0.6], [1, 2], 0.5), "sum to 1"),
        (lambda: MarkovMixture().logpdf([0.0]), "couples its entries"),
        (lambda: fit_mixture(np.arange(100.0).reshape(50, 2), memory=True), "last axis"),
        (lambda: fit_mixture(np.arange(100.0), memory=0.9), "true or false"),
    ],
)
def test_bad_input_is_refused(build, words):
    with pytest.raises(ValueError, match=words):
        build()
