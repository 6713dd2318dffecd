"""The sensors themselves, and the denoiser behind them against direct quadrature."""

import numpy as np
import pytest
from scipy import special, stats

from pipeline import priors
from pipeline.errors import InputError
from pipeline.inference.messages import Gaussians
from pipeline.inference.sensing import denoise_intervals
from pipeline.sensors import Clip, Quantiser
from pipeline.sensors.base import intervals_of
from pipeline.sensors.intervals import Intervals
from pipeline.sensors.mixture import mixture_of
from pipeline.sensors.nominal import best_step

MIXTURE = priors.GaussianMixture([0.8, 0.2], [0.3, 2.0], [0.1, -0.5])


def denoised(noise, low, high, p, t):
    """Return the mean and variance of A x, for one measurement whose y is 0."""
    ends = Intervals(*(np.reshape(each, (-1, 1, 1)).astype(float) for each in (low, high)))
    message = Gaussians(np.full((1, 1), -p), np.full((1, 1), t))
    mean, var = denoise_intervals(mixture_of(noise), np.ones((1, 1)), ends, message)
    return -mean.item(), var.item()


def log_mass(low, high, z, variance):
    """Return the log probability that N(z, variance) lies in an interval, or its log density."""
    a, b = (low - z) / variance**0.5, (high - z) / variance**0.5
    if low == high:
        return -a * a / 2 - np.log(2 * np.pi * variance) / 2
    outer, inner = special.log_ndtr(-np.maximum(a, -b)), special.log_ndtr(-np.maximum(b, -a))
    return outer + np.log(-np.expm1(inner - outer))


def moments(z, log_density):
    weights = np.exp(np.maximum(log_density - log_density.max(), -300))
    mean = (weights * z).sum() / weights.sum()
    return mean, (weights * abs(z - mean) ** 2).sum() / weights.sum()


@pytest.mark.parametrize("width", [0, 1e-5, 0.003, 0.03, 0.1, 1, 20, np.inf])
def test_it_matches_quadrature_also_far_outside_the_interval(width):
    z = np.linspace(-120, 120, 6001)
    for noise in (MIXTURE, priors.GaussianMixture([1], [0.05])):
        for distance in (-0.4, 0, 1, 5, 30):
            for side in (1, -1):
                p = -side * distance * (0.7 + noise.components[1].max()) ** 0.5
                low, high = sorted([0, side * width])
                parts = zip(*noise.components, strict=True)
                logs = [np.log(w) + log_mass(low, high, z + mean, v) for w, v, mean in parts]
                expected = moments(z, np.logaddexp.reduce(logs) - (z - p) ** 2 / 1.4)
                found = denoised(noise, low, high, p, 0.7)
                np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


def test_the_two_axes_of_complex_data_share_their_component():
    noise = priors.GaussianMixture([0.9, 0.1], [0.2, 9], [0, 1 - 1j])
    z = np.linspace(-7, 7, 141)[:, None] + 1j * np.linspace(-7, 7, 141)
    logs = [
        np.log(w)
        + log_mass(2, np.inf, (z + mean).real, v / 2)
        + log_mass(-0.5, -0.5, (z + mean).imag, v / 2)
        for w, v, mean in zip(*noise.components, strict=True)
    ]
    expected = moments(z, np.logaddexp.reduce(logs) - abs(z - 0.3j) ** 2)
    np.testing.assert_allclose(denoised(noise, [2, -0.5], [np.inf, -0.5], 0.3j, 1), expected, 1e-7)


@pytest.mark.parametrize(
    ("noise", "law", "tolerance"),
    [
        (priors.Laplace(0.5, 0.2), stats.laplace(0.2, 0.5), 1e-5),
        (priors.StudentT(3, 0.5), stats.t(3, scale=0.5), 1e-5),
        (priors.Cauchy(0.5), stats.cauchy(scale=0.5), 1e-5),
        (priors.AlphaStable(1, 0.5), stats.cauchy(scale=0.5), 1e-5),
        pytest.param(priors.Uniform(-1, 1), stats.uniform(-1, 2), 0.05, marks=pytest.mark.slow),
    ],
)
def test_other_noises_are_close_to_their_own_distribution(noise, law, tolerance):
    z = np.linspace(-12, 12, 4001)
    for low, high in ((0, 0.5), (2, np.inf), (-np.inf, 1)):
        mass = law.sf(low - z) - law.sf(high - z)
        expected = moments(z, np.log(mass + 1e-300) - z * z / 2)
        np.testing.assert_allclose(denoised(noise, low, high, 0.0, 1), expected, tolerance)


def test_a_markov_noise_is_summed_over_its_paths():
    noise, t = priors.MarkovMixture([0.7, 0.3], [0.1, 20], 0.8), 0.5
    low, high = np.array([3.0, 0.5, -np.inf]), np.array([np.inf, 1, -4])
    z, (weights, variances, _) = np.linspace(-9, 9, 901), noise.marginal_prior().components
    joint = np.exp([[log_mass(*e, z, v) - z * z for v in variances] for e in zip(low, high)])  # noqa: B905
    step, masses = 0.8 * np.eye(2) + 0.2 * weights, joint.sum(2)
    middle = ((weights * masses[0]) @ step * (step @ masses[2])) @ joint[1]
    ends, message = (
        Intervals(low[None, None], high[None, None]),
        (np.zeros((1, 3)), np.full((1, 1), t)),
    )
    mean, var = denoise_intervals(mixture_of(noise), np.ones((1, 1)), ends, Gaussians(*message))
    np.testing.assert_allclose((-mean[0, 1], var[0, 1]), moments(z, np.log(middle + 1e-300)), 1e-7)


@pytest.mark.parametrize(
    "sensor", [Clip(-1, 2), Clip(high=0), Quantiser([0]), Quantiser([-2, 0, 0.1])]
)
def test_an_input_lies_in_the_interval_of_its_output(sensor):
    u = np.append(3 * np.random.default_rng(0).standard_normal(199), 0).view(complex)
    low, high = intervals_of(sensor, sensor.measure(u))
    assert ((low <= [u.real, u.imag]) & ([u.real, u.imag] <= high)).all()


def test_a_limit_is_recognised_in_single_precision():
    low, high = Clip(-0.3, 0.7).interval(np.float32([-0.3, 0.7]))
    assert (low.tolist(), high.tolist()) == ([-np.inf, 0.7], [-0.3, np.inf])


@pytest.mark.parametrize("edges", [[], [1, 0], [0, 0], [np.nan], 3, ["a"], [[0], [1, 2]], [np.inf]])
def test_bad_edges_are_refused(edges):
    with pytest.raises(InputError, match="increasing order"):
        Quantiser(edges)


def test_the_best_steps_are_those_that_max_published():
    assert [best_step(b) for b in (1, 2, 3, 4)] == pytest.approx(
        [1.596, 0.9957, 0.586, 0.3352], 1e-3
    )
