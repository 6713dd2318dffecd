"""The compiled kernel, against the NumPy loop."""

import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from support import model_of

from pipeline.arrays import standard_normal
from pipeline.deadline import within
from pipeline.inference import annealing, kernel_call
from pipeline.inference.forms import run_in_sweep
from pipeline.inference.problem import Problem, Stopping
from pipeline.matrices.stack import Stack
from pipeline.priors import QAM, Alphabet, Binary, ClassA, Gaussian, GaussianMixture, Impulsive
from pipeline.priors.symbols import Constellation
from pipeline.priors.traits import Scaled, for_data, moments
from pipeline.simulation.trial import run_cells

STOP = Stopping(100, 0.005, soft=True)


class Link:
    """Random problems, each with a noise level of its own."""

    def __init__(self, rng, count, m, n, signal, noise, snr_db, is_complex=True, a=None):
        self.signal, self.noise = for_data(signal, is_complex), for_data(noise, is_complex)
        self.a = standard_normal(rng, (count, m, n), is_complex) if a is None else a
        self.x = self.signal.sample(rng, (count, n))
        power = (abs(self.a) ** 2).sum(2).mean(1) * moments(signal).power / moments(noise).power
        self.scales = power**0.5 * 10 ** (-np.asarray(snr_db) / 20)
        w = self.scales[:, None] * self.noise.sample(rng, (count, m))
        self.y = np.einsum("kij,kj->ki", self.a, self.x) + w

    def problem(self, rows=slice(None)):
        noise, owners = Scaled(self.noise, self.scales[rows]), np.arange(len(self.a))[rows]
        return Problem(self.y[rows], self.signal, noise, owners=owners)

    def solve(self, stop=STOP, rows=slice(None), damping=None, allows_single=True):
        stack = Stack(self.a)
        stack.allows_single = allows_single
        return run_in_sweep("entrywise", stack, [self.problem(rows)], damping, stop)

    def handed_back(self, stop=STOP):
        return kernel_call.solve(Stack(self.a), [self.problem()], None, True, stop)[1]

    def errors(self, found):
        return Constellation(self.signal.symbols).error_rates(found.x, self.x)[0]


def random_link(seed, count):
    """Return problems of a random size, scale, alphabet and noise, from −10 to 60 dB."""
    rng = np.random.default_rng(seed)
    is_complex, (m, n) = bool(seed % 2), rng.integers(1, 13, 2)
    size, parts = rng.integers(2, 7), rng.integers(1, 5)
    points = standard_normal(rng, size, is_complex) * 10 ** rng.uniform(-3, 3)
    signals = [Binary(3), Alphabet([0, 1, 2, 3]), Alphabet([-1, 1], rho=0.7)]
    signals += [Alphabet(points.tolist(), rng.dirichlet(np.ones(size)).tolist())]
    signals += [QAM(4), QAM(16), QAM(64), QAM(4, rho=0.3)] * is_complex
    weights, variances = rng.dirichlet(np.ones(parts)), 10 ** rng.uniform(-3, 0, parts)
    means = 0.3 * standard_normal(rng, parts, is_complex)
    noises = [Gaussian(7), Impulsive(), ClassA(), GaussianMixture(weights, variances, means)]
    noises += [Impulsive(0.02, 20, 1e-30)]
    a = standard_normal(rng, (count, m, n), is_complex) * 10 ** rng.uniform(-20, 20, (count, 1, 1))
    a *= 10 ** rng.uniform(-0.5, 0.5, (count, 1, n)) * 10 ** rng.uniform(-0.5, 0.5, (count, m, 1))
    signal, noise = signals[seed // 2 % len(signals)], noises[seed // 2 % len(noises)]
    return Link(rng, count, m, n, signal, noise, rng.uniform(-10, 60, count), is_complex, a)


def paths(found):
    """Return every estimate of every problem, with NaN after its end."""
    every = np.full((len(found.iterates), *found.x.shape), np.nan, found.x.dtype)
    for k, (rows, x) in enumerate(found.iterates):
        every[k, rows] = x
    return every


def assert_same_bits(first, second, rows=slice(None)):
    for name in ("x", "converged", "iterations", "diverged"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name)[rows], name)
    for ours, theirs in zip(first.extrinsic, second.extrinsic, strict=True):
        np.testing.assert_array_equal(ours, theirs[rows])


@pytest.mark.parametrize("seed", range(32))
def test_the_kernel_follows_the_numpy_loop_iteration_by_iteration(seed):
    link, damping = random_link(seed, 60), [None, None, 0.35][seed % 3]
    stop = replace(STOP, history=True, max_iter=[50, 50, 50, 12][seed // 2 % 4])
    ours, theirs = (link.solve(stop, damping=damping, allows_single=s) for s in (True, False))
    assert len(link.handed_back(stop)) <= 6
    assert not np.array_equal(ours.extrinsic.var, theirs.extrinsic.var)

    # A problem that swings between answers magnifies any rounding, so a few part ways late.
    length = min(len(ours.iterates), len(theirs.iterates))
    gaps = abs(paths(ours)[:length] - paths(theirs)[:length]).max(2)
    gaps = np.nan_to_num(gaps) / moments(link.signal).variance ** 0.5
    assert gaps[:4].max() < 2e-3
    assert (gaps.max(0) < 2e-3).mean() >= 0.9
    assert np.median(gaps.max(0)) < 5e-5
    is_alike = (ours.iterations == theirs.iterations) & (ours.converged == theirs.converged)
    assert is_alike[link.x.any(1)].mean() >= 0.9  # for x = 0, underflow decides when a run ends

    rows = is_alike & theirs.converged
    (mean, var), (want_mean, want_var) = (
        f.extrinsic.keep(rows.nonzero()[0]) for f in (ours, theirs)
    )
    assert np.quantile(abs(var / want_var - 1), 0.95) < 0.01
    assert np.quantile(abs(mean - want_mean) / want_var**0.5, 0.95) < 0.01


def check_error_counts(link):
    ours, theirs = (link.errors(link.solve(allows_single=each)) for each in (True, False))
    print(np.count_nonzero(ours), np.count_nonzero(theirs), len(link.handed_back()))
    assert abs(ours.sum() - theirs.sum()) <= max((theirs**2).sum() ** 0.5, 1)
    return np.count_nonzero(theirs)


@pytest.mark.slow
def test_error_counts_are_within_one_standard_error_of_the_numpy_loop():
    assert sum(check_error_counts(random_link(seed, 600)) for seed in range(100, 106)) > 300


@pytest.mark.slow
@pytest.mark.parametrize("noise", [Gaussian(), Impulsive(), ClassA()], ids=repr)
@pytest.mark.parametrize(
    ("m", "n", "order", "count"),
    [(8, 4, 4, 6000), (8, 8, 16, 1500), (16, 16, 16, 250), (4, 6, 4, 1500), (16, 8, 64, 800)],
)
def test_error_counts_hold_at_every_snr(m, n, order, count, noise):
    rng = np.random.default_rng(0)
    links = (Link(rng, count, m, n, QAM(order), noise, snr) for snr in range(-10, 61, 10))
    assert sum(map(check_error_counts, links)) > 10


@pytest.mark.parametrize("seed", range(200, 206))
def test_an_answer_depends_on_no_neighbour_and_not_on_what_else_is_asked_for(seed):
    link, rng = random_link(seed, 150), np.random.default_rng(seed)
    link.scales[::7] = 0  # neighbours that end in NaN or are handed back
    whole = link.solve()
    kept = np.setdiff1d(np.arange(150), link.handed_back())
    for rows in rng.permutation(kept), kept[:1], kept[-1:], rng.choice(kept, 17):
        assert_same_bits(link.solve(rows=rows), whole, rows)
    for stop in replace(STOP, soft=False), replace(STOP, history=True):
        np.testing.assert_array_equal(link.solve(stop).x, whole.x)


def test_what_single_precision_cannot_carry_gets_the_numpy_answer():
    rng, snr_db = np.random.default_rng(0), np.tile([15, 130, 240], 20)
    link, stop = Link(rng, 60, 6, 5, QAM(16), Impulsive(), snr_db), replace(STOP, history=True)
    left = link.handed_back()
    np.testing.assert_array_equal(left, np.flatnonzero(snr_db > 100))
    found, want = link.solve(stop), link.solve(stop, left, allows_single=False)
    assert_same_bits(want, found, left)
    np.testing.assert_array_equal(paths(found)[: len(want.iterates), left], paths(want))
    np.testing.assert_array_equal(np.isfinite(paths(found)[..., 0]).sum(0), found.iterations)
    np.testing.assert_allclose(found.x[left], link.x[left], atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [Gaussian(), Impulsive()], ids=repr)
@pytest.mark.parametrize(
    "flaw", ["zero column", "zero row", "equal columns", "near and far", "rank 1"]
)
@pytest.mark.parametrize("shape", [(8, 4), (4, 4), (3, 4)])
def test_degenerate_channels_get_the_answers_of_the_numpy_loop(shape, flaw, noise):
    rng = np.random.default_rng(0)
    a = standard_normal(rng, (200, *shape), True)
    a[:, :, 0] *= {"zero column": 0, "near and far": 1e-4}.get(flaw, 1)
    a[:, 0] *= flaw != "zero row"
    a[:, :, 1 : {"equal columns": 2, "rank 1": 4}.get(flaw, 1)] = a[:, :, :1]
    link = Link(rng, 200, *shape, QAM(4), noise, rng.uniform(0, 90, 200), a=a)
    ours, theirs = link.solve(), link.solve(allows_single=False)
    assert np.isfinite([*ours.extrinsic, ours.x]).all() and (ours.extrinsic.var > 0).all()
    errors = [(abs(found.x - link.x) ** 2).mean(1) for found in (ours, theirs)]
    assert abs(errors[0].sum() - errors[1].sum()) <= max((errors[1] ** 2).sum() ** 0.5, 1e-6)
    assert abs(ours.converged.mean() - theirs.converged.mean()) < 0.1


@pytest.mark.parametrize(
    ("shape", "order", "noise", "snr_db"),
    [((1, 1), 16, Impulsive(), 10), ((2, 2), 4, Gaussian(), 10), ((8, 4), 16, Impulsive(), -9)],
)
def test_flat_messages_stay_in_the_kernel_and_end_as_in_the_numpy_loop(shape, order, noise, snr_db):
    link = Link(np.random.default_rng(1), 8000, *shape, QAM(order), noise, snr_db)
    stop = replace(STOP, history=True)
    ours = link.solve(stop)
    assert not link.handed_back().size
    rows = np.flatnonzero(~ours.converged)
    theirs = link.solve(stop, rows, allows_single=False)
    assert len(rows) > 50 and ours.diverged.any() == (shape == (8, 4))
    np.testing.assert_array_equal(ours.diverged[rows], theirs.diverged)
    lost, same = rows[theirs.diverged], theirs.diverged
    np.testing.assert_array_equal(ours.x[lost], theirs.x[same])
    np.testing.assert_allclose(ours.extrinsic.var[lost], theirs.extrinsic.var[same])
    np.testing.assert_array_equal(np.isnan(paths(ours)[:, lost]), np.isnan(paths(theirs)[:, same]))


def test_a_sure_symbol_is_returned_exactly():
    link = Link(np.random.default_rng(0), 50, 8, 4, QAM(64), Gaussian(), 60)
    assert not link.handed_back().size
    np.testing.assert_array_equal(link.solve().x, link.x)


def test_a_change_to_a_constant_of_the_numpy_loop_reaches_the_kernel(monkeypatch):
    link = Link(np.random.default_rng(0), 40, 8, 8, QAM(16), Gaussian(), 22)
    before = link.solve().iterations
    monkeypatch.setattr(annealing, "COOLING", 0.85)
    ours, theirs = link.solve().iterations, link.solve(allows_single=False).iterations
    assert (ours == theirs).mean() > 0.9 and ours.mean() > 1.2 * before.mean()


class Shifted(Gaussian):
    def _denoise(self, r, var):
        return super()._denoise(r - 1, var)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "rows"),
    [
        ("", 3),
        ("trials=1", 1),
        ("solver=[lasso,entrywise_vamp] signal=binary", 3),
        ("matrix=dct m=4 draws=2", 6),
        ("matrix=conditioned noise=[student_t,class_a,sparse_outliers,gaussian]", 6),
        ("snr_db=[10,inf] history=true", 6),
        (
            "+solvers.entrywise_vamp.noise=gaussian",
            3,
        ),
        ("precision=double", 0),
        ("precision=double matrix=dct m=4", 0),
        ("precision=double solver=[lasso,entrywise_vamp] signal=binary", 0),
        ("tol=1e-6", 0),
        ("signal=bernoulli_gaussian rho=0.5", 0),
        ("solver=[vamp,noise_vamp,lmmse]", 0),
        ("noise=markov", 0),
        ("noise=recording noises.recording.path=hum.npy", 3),
        ("noise=recording noises.recording.path=hum.npy +noises.recording.memory=true", 0),
        ("matrix=ofdm matrix.taps=2", 3),
        ("m=257", 0),
        ("n=65", 0),
    ],
)
def test_the_settings_alone_choose_the_path(monkeypatch, settings, rows):
    loud = np.arange(1000) % 100 < 10
    np.save("hum.npy", standard_normal(np.random.default_rng(0), 1000, True) * (1 + 9 * loud))
    taken, solve = [], kernel_call.loop.solve
    monkeypatch.setattr(kernel_call.loop, "solve", lambda *a: (solve(*a), taken.extend(a[0].y)))
    words = f"m=8 n=4 signal=qpsk rho=0 noise=impulsive snr_db=10 solver=entrywise_vamp {settings}"
    chosen = list({word.partition("=")[0]: word for word in words.split()}.values())
    model = model_of(*chosen)
    cells = np.arange(model.grid.points * model.grid.trials)
    found = run_cells(model, cells)
    assert len(taken) == rows and not found.error.any()
    want = run_cells(replace(model, mixed=False), cells)
    for name in {"nrmse", "iterations", "status", "nrmse_history"} & set(found.variables):
        ours, theirs = (each.variables[name][want.status == 1] for each in (found, want))
        np.testing.assert_allclose(ours, theirs, 1e-2, 1e-6)


def test_a_batch_may_mix_the_kernel_with_a_subclass_that_has_its_own_denoiser():
    link = Link(np.random.default_rng(0), 30, 6, 3, Binary(), Gaussian(), 8, is_complex=False)
    stop, rows = replace(STOP, history=True), np.arange(30).reshape(3, 10)
    problems = list(map(link.problem, rows))
    problems[1] = replace(problems[1], noise=Scaled(Shifted(), link.scales[rows[1]]))
    whole, stack = run_in_sweep("entrywise", Stack(link.a), problems, None, stop), Stack(link.a)
    for k, problem in enumerate(problems):
        stack.allows_single = k != 1
        part = run_in_sweep("entrywise", stack, [problem], None, stop)
        assert_same_bits(part, whole, rows[k])
        np.testing.assert_array_equal(paths(whole)[: len(part.iterates), rows[k]], paths(part))


def test_a_long_run_can_be_interrupted():
    link = Link(np.random.default_rng(0), 2000, 16, 16, QAM(4), Gaussian(), 10)
    link.solve(rows=[0])
    threads = set(threading.enumerate())
    with pytest.raises(TimeoutError):
        within(0.05, lambda: link.solve(Stopping(10**6, 0)))
    for thread in set(threading.enumerate()) - threads:
        thread.join(20)
        assert not thread.is_alive()


def test_the_kernel_releases_the_gil_and_restores_subnormal_numbers(monkeypatch):
    link = Link(np.random.default_rng(0), 16, 16, 16, QAM(4), Gaussian(), 10)
    seen, states, make = set(), [], kernel_call.loop.State.of
    monkeypatch.setattr(kernel_call.loop, "_WORK_PER_CALL", 2**40)  # all in one call
    monkeypatch.setattr(
        kernel_call.loop.State, "of", lambda *a: states.append(make(*a)) or states[0]
    )
    thread = threading.Thread(target=link.solve, args=[Stopping(5000, 0)])
    thread.start()
    while thread.is_alive():
        seen.update(int(state.rows[0]) for state in states)
        time.sleep(0.001)
    assert 0 in seen  # a lane holds a problem only during that call
    monkeypatch.undo()
    link.solve()
    assert np.float32(1e-38) / np.float32(100) > 0
