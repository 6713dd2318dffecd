"""Running ahead under ``until``, as plain logic: a simulated cluster, with a simulated clock."""

import heapq
from collections import deque
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import model_of

from pipeline.cluster.tasks import Backlog
from pipeline.config.settings import Until
from pipeline.simulation.metrics import Metrics
from pipeline.sweep.lookahead import Lookahead
from pipeline.sweep.stopping import StoppingRule

CURVE = ["signal=qpsk", "rho=0", "noise=gaussian", "solver=lmmse", "until.errors=3"]
SINGLE = model_of(*CURVE, "m=300", "n=300", "snr_db=[0,1,2,3,4,5]")
STACKED = model_of(*CURVE, "m=100", "n=100", "snr_db=[0,1,2,3,4,5]")
FALLING = np.array([0.68, 0.54, 0.32, 0.15, 0.065, 0.021])
LATENCY = 0.1


def results_of(ser, seconds=0.0):
    rest = dict.fromkeys(("nrmse", "nmse", "iterations", "error"), ser)
    return Metrics(ser=ser, seconds=0 * ser + seconds, status=np.where(np.isnan(ser), 3, 1), **rest)


def errors_at(rates, trials, seed=0):
    return 0.1 * (np.random.default_rng(seed).random((trials, len(rates))) < rates)


class Cluster:
    """Runs a sweep whose cells have the given error rates and seconds, with the trial first."""

    def __init__(self, model, until, ser, seconds, is_stored=False):
        self.model = replace(model, grid=replace(model.grid, trials=len(ser)))
        self.ser, self.seconds = ser.ravel(), np.broadcast_to(seconds, ser.shape).ravel()
        stored = results_of(np.where(is_stored, ser, np.nan).T).variables
        self.rule = StoppingRule(self.model, until, stored)
        self.lookahead = Lookahead(self.model, self.rule)
        self.backlog = Backlog(self.model, np.arange(0), np.arange(0), self.lookahead)
        self.now, self.tasks, self.kept = 0.0, [], []
        self._running, self._queued, self._numbers = [], deque(), count()

    def _start(self, workers, at):
        while self._queued and len(self._running) < workers:
            task = self._queued.popleft()
            end = at + self.seconds[task.cells].sum()
            heapq.heappush(self._running, (end, next(self._numbers), task))

    def hand_out(self, workers):
        """Hand out tasks, and return how many are running."""
        while task := self.backlog.take(workers, len(self._running) + len(self._queued)):
            self._queued.append(task), self.tasks.append(task.cells)
        self._start(workers, self.now)
        return len(self._running)

    def step(self, workers):
        """Hand out tasks, and take in the results of the next moment."""
        self.hand_out(workers)
        self.now, ended = self._running[0][0] + LATENCY, []
        while self._running and self._running[0][0] <= self.now:
            end, _, task = heapq.heappop(self._running)
            self.backlog.record(task, self.seconds[task.cells].sum())
            ended.append(task.cells), self._start(workers, end)
        cells = np.concatenate(ended)
        metrics = results_of(self.ser[cells], self.seconds[cells])
        verdict = self.rule.add(cells, metrics)
        self.lookahead.update(cells, metrics, verdict.advanced)
        np.testing.assert_array_equal(verdict.metrics.ser, self.ser[verdict.cells])
        self.kept += verdict.cells.tolist()

    def run(self, workers):
        while self.backlog:
            self.step(workers)
        return self

    @property
    def issued(self):
        return np.concatenate([np.arange(0), *self.tasks])


@pytest.mark.slow
@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    model=st.sampled_from([SINGLE, STACKED]),
    workers=st.lists(st.sampled_from([1, 3, 200]), min_size=1, max_size=3),
    seconds=st.sampled_from([1e-3, 1, 100]),
    stored=st.sampled_from([0, 0.5, 0.97]),
    skip=st.booleans(),
)
def test_what_is_kept_depends_on_neither_workers_nor_timing(
    seed, model, workers, seconds, stored, skip
):
    rng = np.random.default_rng(seed)
    ser = errors_at(rng.choice([0, 0.04, 0.5], 6, p=[0.1, 0.4, 0.5]), 70, seed)
    ser[rng.random(ser.shape) < 0.03] = np.nan
    is_stored = (rng.random(ser.shape) < stored) & ~np.isnan(ser)
    want = np.zeros(ser.shape, bool)
    for snr, errors in enumerate(np.cumsum(ser > 0, 0).T):
        want[: np.searchsorted(errors, 3) + 1, snr] = True
        if skip and not errors[-1]:
            break

    times = seconds * rng.lognormal(0, 1, ser.shape)
    cluster = Cluster(model, Until(errors=3, skip=skip), ser, times, is_stored)
    while cluster.backlog:
        cluster.step(int(rng.choice(workers)))
    assert sorted(cluster.kept) == np.flatnonzero(want & ~is_stored).tolist()
    np.testing.assert_array_equal(cluster.rule.needed, want.sum(0))

    assert len(set(cluster.issued)) == len(cluster.issued)
    assert not is_stored.flat[cluster.issued].any()
    batches = [{(c % 6, c // 6 // model.stack_trials) for c in task} for task in cluster.tasks]
    assert sum(map(len, batches)) == len(set().union(*batches))  # none is split between tasks
    assert STACKED.stack_trials > SINGLE.stack_trials == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("until", "rates", "cap"),
    [
        (Until(errors=30), FALLING, 10_000),
        (Until(errors=50), [0.9, 0.3, 0.03, 0.001, 0, 0], 1000),
        (Until(precision=0.5), FALLING, 10_000),
    ],
)
def test_many_workers_spend_most_of_their_time_on_kept_cells(until, rates, cap):
    cluster = Cluster(SINGLE, until, errors_at(rates, cap), 2).run(256)
    assert 2 * len(cluster.kept) / (256 * cluster.now) > 0.7


def test_one_worker_wastes_little_and_shares_a_trials_matrix_between_points():
    cluster = Cluster(SINGLE, Until(errors=50), errors_at([0.5] * 6, 1000), 2).run(1)
    assert len(cluster.issued) < 1.02 * len(cluster.kept)
    draws = sum(len(np.unique(task // 6)) for task in cluster.tasks)
    assert draws < len(cluster.kept) / 4


def test_a_stuck_cell_holds_back_at_most_eight_tasks_a_worker():
    seconds = np.full((5000, 6), 2.0)
    seconds[0, 0] = 1e6
    cluster = Cluster(SINGLE, Until(errors=1000), errors_at(FALLING, 5000), seconds)
    while cluster.hand_out(10) > 1:
        cluster.step(10)
    assert not cluster.kept and 50 < len(cluster.tasks) <= 80


def test_cheap_points_do_not_make_the_tasks_of_a_costly_one_long():
    seconds = [1e-3] * 5 + [1]
    ser = errors_at([0.02] * 5 + [0.3], 5000)
    cluster = Cluster(SINGLE, Until(errors=50), ser, seconds).run(2)
    assert max(cluster.seconds[task].sum() for task in cluster.tasks) < 2
