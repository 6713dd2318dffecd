"""``solve``, the command and ``detect`` behind a sensor."""

import itertools
import warnings

import numpy as np
import pytest
from benchmarks import sensors as table
from scipy import stats
from scipy.sparse.linalg import aslinearoperator
from support import error_db

from pipeline import detect, solve
from pipeline.errors import DataWarning, InputError
from pipeline.priors import QAM, BernoulliGaussian, Gaussian, Impulsive, MarkovMixture, Uniform
from pipeline.sensors import Clip, Quantiser

SIGNS, COARSE, CLIP = Quantiser([0]), Quantiser([-0.4, -0.1, 0.1, 0.3]), Clip(-0.2, 0.3)
SIGNAL, NOISE = BernoulliGaussian(0.9), Impulsive(0.05, 40, 0.05)


def problem(seed=0, m=120, n=50):
    rng = np.random.default_rng(seed)
    a, x = rng.standard_normal((m, n)) / n**0.5, SIGNAL.sample(rng, n)
    return a, x, a @ x + NOISE.sample(rng, m)


def test_a_sensor_that_never_acts_changes_nothing():
    a, _, u = problem()
    np.testing.assert_array_equal(solve(a, u, sensor=Clip(-99, 99)).x, solve(a, u).x)


def test_a_very_fine_quantiser_gives_the_answer_of_exact_values():
    a, _, u = problem()
    given, fine = {"signal": SIGNAL, "noise": NOISE, "form": "scalar"}, np.arange(-9, 9, 1e-4)
    exact, found = solve(a, u, **given), solve(a, u, sensor=Quantiser(fine), **given)
    assert np.linalg.norm(found.x - exact.x) < 0.02 * exact.x_var.sum() ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize("form", ["scalar", "entrywise", "matrix_free"])
def test_every_form_uses_the_intervals(form):
    a, x, u = problem()
    given = aslinearoperator(a) if form == "matrix_free" else a
    found = solve(given, CLIP.measure(u), sensor=CLIP, form=form, intercept=True)
    assert found.form == form and error_db(found.x[:-1], x) < -25
    np.testing.assert_allclose(
        CLIP.measure(a @ found.x[:-1] + found.x[-1] + found.w), CLIP.measure(u), atol=1e-12
    )
    assert not (found.outlier > 0.5)[abs(u - a @ x) < 0.03].any()


def test_any_value_in_the_cell_and_any_units_give_the_same_answer():
    a, _, u = problem()
    found = solve(a, COARSE.measure(u), sensor=COARSE)
    other = solve(a, 1e-9 * u, sensor=Quantiser(1e-9 * np.array(COARSE.edges)))
    assert error_db(1e9 * other.x, found.x) < -60


@pytest.mark.slow
def test_weights_an_intercept_and_several_sides_go_together():
    (a, x, _), rng = problem(), np.random.default_rng(1)
    weights = rng.choice([0, 1, 100], len(a), p=[0.1, 0.45, 0.45])
    u = a @ np.c_[x, -x] + 7 + 0.1 * rng.standard_normal((len(a), 2)) / np.c_[weights + 1e-9] ** 0.5
    y = np.where(np.c_[weights] > 0, np.maximum(u, 7), np.nan)
    found = solve(a, y, sensor=Clip(low=7), weights=weights, intercept=True)
    assert error_db(found.x[:-1], np.c_[x, -x]) < -25 and abs(found.x[-1] - 7).max() < 0.02


def test_signs_alone_give_a_unit_norm_and_say_so():
    a, x, u = problem(m=200)
    with pytest.warns(DataWarning, match="only signs.*norm 1"):
        found = solve(a, np.sign(u), sensor=SIGNS)
    assert np.linalg.norm(found.x) == pytest.approx(1) and table.error_db(found.x, x) < -12


@pytest.mark.filterwarnings("ignore::pipeline.errors.ConvergenceWarning")
def test_a_given_prior_holds_the_size_of_x_in_the_entrywise_form():
    a, x, _ = problem(m=60, n=40)
    given = {"signal": SIGNAL, "noise": Gaussian(1e-20), "form": "entrywise", "max_iter": 100}
    assert 1 < np.linalg.norm(solve(a, np.sign(a @ x), sensor=SIGNS, **given).x) < 4


def test_a_users_sensor_may_have_a_threshold_for_each_row():
    class Dithered:
        thresholds = np.linspace(-0.6, 0.6, 300)

        def measure(self, u):
            return 1 * (u > self.thresholds)

        def interval(self, y):
            return np.where(y, self.thresholds, -np.inf), np.where(y, np.inf, self.thresholds)

    a, x, u = problem(m=300)
    found = solve(a, Dithered().measure(u), sensor=Dithered())
    assert np.linalg.norm(found.x) == pytest.approx(np.linalg.norm(x), 0.1)  # signs alone lose it
    assert error_db(found.x, x) < -12


@pytest.mark.slow
def test_bursts_are_learned_behind_a_sensor():
    (a, x, _), noise = problem(m=300), MarkovMixture([0.7, 0.3], [1e-4, 1], 0.9)
    y = CLIP.measure(a @ x + noise.sample(np.random.default_rng(2), 300))
    found = solve(a, y, sensor=CLIP, noise="bursty", form="scalar", weights=np.arange(300) % 9 > 0)
    assert found.noise.memory > 0.7 and error_db(found.x, x) < -30


def test_what_cannot_be_used_is_refused_with_its_cause():
    class Coupled(MarkovMixture):
        def denoise(self, r, var):
            return super().denoise(r, var)

    a, _, u = problem()
    y = np.c_[CLIP.measure(u), CLIP.measure(u)]
    y[7, 1] = 5
    for words, given, options in [
        (r"y\[7, 1\] is 5.0, which Clip", y, {"sensor": CLIP}),
        ("one cell", 1.0 * (u > 0), {"sensor": SIGNS}),
        ("not a sensor", u, {"sensor": "clip"}),
        ("Coupled couples", u, {"sensor": SIGNS, "noise": Coupled()}),
        ("y is real", u, {"sensor": SIGNS, "signal": QAM(4)}),
        ("size is unknown", u, {"sensor": SIGNS, "signal": SIGNAL, "intercept": True}),
    ]:
        with pytest.raises(InputError, match=words):
            solve(a, given, **options)


@pytest.mark.parametrize(
    ("sensor", "advice"),
    [
        (Clip(low=0.125), r"Clip\(low=0.125\)"),
        (SIGNS, r"Quantiser\(\[0\]\)"),
        (COARSE, "quantised"),
    ],
)
def test_the_warning_about_ties_suggests_a_sensor(sensor, advice):
    a, _, u = problem(n=3, seed=4)
    with pytest.warns(DataWarning, match=f"ties.*{advice}"):
        solve(a, sensor.measure(a @ [0.2, -0.3, 0.1] + u), intercept=True)


def test_the_command_takes_a_sensor(cli):
    a, x, u = problem()
    np.savez("data.npz", A=a, y=CLIP.measure(u))
    cli("solve", "data.npz", "--sensor", "Clip(-0.2, high=0.3)", "--out", "x.npy")
    assert error_db(np.load("x.npy"), x) < -25


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "prototype"),
    list(zip(table.SENSORS, [-15.1, -26.0, -29.5, -36.4, -38.6, -26.0, -36.4], strict=True)),
)
def test_errors_at_full_size_are_those_of_an_independent_prototype(name, prototype):
    """The last two sensors, which it did not try, say more than two bits and two-sided clipping."""
    sensor, found = table.SENSORS[name], []
    with warnings.catch_warnings(action="ignore"):
        for a, x, u in map(table.draw, range(6)):
            ways = {"signal": table.SIGNAL, "noise": table.NOISE}, {}
            found.append(
                [table.error_db(solve(a, sensor.measure(u), sensor=sensor, **w).x, x) for w in ways]
            )
    given, learned = np.median(found, 0)
    assert given < prototype + 1 and learned < given + 2.5


def link(count, m=6, n=2):
    rng, noise = np.random.default_rng(0), Impulsive(0.1, 20, 1, circular=True)
    a = rng.standard_normal((count, m, 2 * n)).view(complex) / (2 * n) ** 0.5
    x = QAM(4).sample(rng, (count, n))
    return a, x, (a @ x[..., None])[..., 0] + noise.sample(rng, (count, m)), noise


def test_map_sums_the_probabilities_of_the_intervals():
    a, _, u, noise = link(3)
    found = detect(a, u, QAM(4), noise, "map", sensor=COARSE)
    labels = np.array(list(itertools.product(range(4), repeat=2)))
    z = found.constellation[labels] @ a.mT

    def mass(seen, mean, variance):
        low, high = COARSE.interval(seen[:, None])
        return stats.norm.cdf(high, mean, variance**0.5) - stats.norm.cdf(low, mean, variance**0.5)

    parts = zip(*noise.components[:2], strict=True)
    joint = sum(w * mass(u.real, z.real, v / 2) * mass(u.imag, z.imag, v / 2) for w, v in parts)
    bits = (labels[..., None] >> [1, 0] & 1).reshape(16, 4)
    expected = np.log(joint.prod(2) @ bits / (joint.prod(2) @ (1 - bits)))
    np.testing.assert_allclose(found.llr.reshape(3, 4), expected, 1e-6)


@pytest.mark.slow
def test_detect_gains_from_the_sensor_and_its_default_is_near_the_optimum():
    a, x, u, noise = link(400)
    y = SIGNS.measure(u)

    def errors(*method, **options):
        return (detect(a, y, QAM(4), noise, *method, **options).symbols != x).sum()

    best = errors("map", sensor=SIGNS)
    assert errors(sensor=SIGNS) <= 1.05 * best + 1
    assert best < errors("lmmse", sensor=SIGNS) < 0.25 * x.size
    assert best < errors("map")


@pytest.mark.slow
def test_map_refuses_a_noise_for_which_it_would_not_be_exact():
    with pytest.raises(InputError, match="Uniform is replaced by a fitted mixture"):
        detect(np.ones((3, 1)), [1, 1, -1], QAM(4).axis, Uniform(), "map", sensor=SIGNS)
