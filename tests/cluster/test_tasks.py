"""The backlog, and the packing of cells into tasks, as plain logic."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import matrices
from pipeline.cluster.settings import ClusterSettings
from pipeline.cluster.tasks import Backlog, Task
from pipeline.inference.problem import Stopping
from pipeline.simulation.model import Grid, Model
from pipeline.simulation.trial import batches
from pipeline.solvers import Gamp, Vamp

NO_THEORY = np.arange(0)


def model_of(snrs=5, trials=1000, n=400):
    solvers = {"a": Vamp(), "b": Vamp(noise="learn"), "c": Gamp()}
    return Model(
        grid=Grid(("noise",), tuple(range(snrs)), (0.9,), tuple(solvers), trials),
        m=n // 2,
        n=n,
        seed=0,
        is_complex=False,
        mixed=True,
        stop=Stopping(100, 0.005),
        ensemble=matrices.Gaussian(),
        signals={},
        noises={},
        solvers=solvers,
    )


def every_cell(model):
    return np.arange(model.grid.points * model.grid.trials)


def drain(backlog, workers, seconds_a_cell):
    tasks = []
    while backlog:
        tasks.append(backlog.take(workers))
        backlog.record(tasks[-1], seconds_a_cell * len(tasks[-1].cells))
    return tasks


def batch_set(model, cells):
    return {tuple(batch) for trial in batches(model, cells) for batch in trial}


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    snrs=st.integers(1, 9),
    n=st.sampled_from([40, 240, 400, 30_000, 10**6]),
    workers=st.sampled_from([1, 2, 500]),
    seconds=st.sampled_from([0, 1e-4, 0.1, 100]),
    pending=st.floats(0.05, 1),
    theory=st.integers(0, 600),
)
def test_all_work_goes_out_once_and_in_whole_batches(snrs, n, workers, seconds, pending, theory):
    model = model_of(snrs, 12, n)
    cells = np.flatnonzero(np.r_[0, np.random.default_rng(0).random(36 * snrs - 1)] < pending)
    tasks = drain(Backlog(model, cells, np.arange(theory)), workers, seconds)
    solving = [task.cells for task in tasks if not task.is_theory]
    assert np.concatenate(solving).tolist() == cells.tolist()
    assert [k for task in tasks if task.is_theory for k in task.cells] == list(range(theory))
    assert set().union(*(batch_set(model, part) for part in solving)) == batch_set(model, cells)


@pytest.mark.parametrize(("workers", "seconds"), [(2, 0.5), (200, 2), (5000, 50), (50_000, 120)])
def test_a_task_lasts_longer_on_a_larger_cluster(workers, seconds):
    model = model_of(trials=20_000)
    backlog = Backlog(model, np.arange(15 * 10**6), NO_THEORY)
    cell = max(seconds / 100, 0.02)
    first = backlog.take(workers)
    assert len(first.cells) == model.grid.points  # nothing is timed yet
    backlog.record(first, cell * len(first.cells))
    assert cell * len(backlog.take(workers).cells) == pytest.approx(seconds, abs=15 * cell)


def test_a_task_is_a_small_part_of_a_workers_life():
    longest = ClusterSettings("slurm", walltime="00:05:00").longest_task
    backlog = Backlog(model_of(), np.arange(10**6), NO_THEORY, longest=longest)
    backlog.record(backlog.take(5000), 15)
    assert (longest, len(backlog.take(5000).cells)) == (24, 30)


def test_the_last_tasks_of_a_large_cluster_do_not_outnumber_what_the_driver_can_handle():
    cells = np.arange(5000 * 10 * 15)  # ten trials of 1 s for each worker
    tasks = drain(Backlog(model_of(), cells, NO_THEORY), 5000, 1 / 15)
    assert len(tasks) < 7000 and max(len(task.cells) for task in tasks) <= 16 * 15


@pytest.mark.parametrize(("seconds", "in_flight"), [(None, 8), (0.5, 16), (60, 8)])
def test_only_short_tasks_are_queued_behind_others(seconds, in_flight):
    backlog = Backlog(model_of(), np.arange(10**5), NO_THEORY)
    backlog.record(backlog.take(8), seconds)
    assert backlog.take(8, in_flight - 1) and not backlog.take(8, in_flight)


def test_the_last_tasks_shrink_so_that_workers_end_together():
    model = model_of()
    sizes = [
        len(task.cells) for task in drain(Backlog(model, every_cell(model), NO_THEORY), 4, 4e-3)
    ]
    assert sizes[1:] == sorted(sizes[1:], reverse=True)
    assert max(sizes) <= sum(sizes) / 12 + model.grid.points
    assert sizes[-4:] == [model.grid.points] * 4


def test_theory_waits_for_the_first_results_and_is_not_timed():
    model = model_of()
    backlog = Backlog(model, every_cell(model), np.arange(15))
    tasks = [backlog.take(2) for _ in range(5)]
    assert [task.is_theory for task in tasks] == [False] * 4 + [True]
    backlog.record(tasks[0], 0.05)
    backlog.record(tasks[-1], 1000)
    assert len(backlog.take(2).cells) == 10 * model.grid.points


def test_a_task_that_killed_its_worker_comes_back_first_one_batch_at_a_time():
    model = model_of(snrs=2)
    backlog = Backlog(model, every_cell(model)[12:], NO_THEORY)
    backlog.isolate(Task(np.arange(12)))
    backlog.isolate(Task(np.arange(6), is_theory=True))
    tasks = [backlog.take(2) for _ in range(6)]
    assert [task.cells.tolist() for task in tasks[:4]] == [
        [0, 1, 3, 4],
        [2, 5],
        [6, 7, 9, 10],
        [8, 11],
    ]
    assert (tasks[4].is_theory, len(tasks[4].cells)) == (True, 6)
    assert [task.is_suspect for task in tasks] == [True] * 5 + [False]
    for task in tasks[:5]:
        assert not backlog.take(2, running=2)  # none is queued behind a suspect
        backlog.record(task, 0.1)
    assert backlog.take(2, running=2)


def test_no_more_workers_are_asked_for_than_there_are_batches():
    model = model_of(trials=3)
    assert Backlog(model, every_cell(model), NO_THEORY).most_tasks == 3
    assert Backlog(model, np.array([0, 20]), NO_THEORY).most_tasks == 2
    huge = model_of(trials=1, n=10**6)
    assert Backlog(huge, every_cell(huge), NO_THEORY).most_tasks == 15
    assert not Backlog(model, np.arange(0), NO_THEORY)
