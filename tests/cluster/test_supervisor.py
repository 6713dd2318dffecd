"""Keeping batch jobs alive, as plain logic. test_slurm.py has the real Slurm."""

import pytest

from pipeline.cluster.queues import QueueError
from pipeline.cluster.settings import ClusterSettings
from pipeline.cluster.supervisor import JobSupervisor
from pipeline.errors import ClusterError, RunError


class Script:
    """A queue whose jobs do what a test says. A job's id is its name."""

    def __init__(self, count=2, limit=99):
        self.alive, self.working, self.said, self.limit = set(), set(), [], limit
        self.submitted = self.questions = self.now = 0
        self.supervisor = JobSupervisor(self, count, 100, self.said.append)

    def submit(self, name):
        if len(self.alive) >= self.limit:
            raise QueueError("Too many.")
        self.alive.add(name)
        self.submitted += 1
        return name

    def cancel(self, job_ids):
        self.alive -= set(job_ids)

    def listed(self, job_ids):
        self.questions += 1
        return self.alive

    def connected(self):
        return self.working

    def log(self, job_id):
        return f"The log of {job_id}."

    def wait(self, seconds, has_progressed=False):
        for _ in range(seconds):
            self.now += 1
            self.supervisor.poll(self.now, has_progressed)

    def connect(self):
        self.wait(3)
        self.working = set(self.alive)

    def end(self):
        self.alive, self.working = set(), set()


@pytest.mark.parametrize(
    ("workers", "cores", "jobs"), [(4, 16, 1), (64, 16, 4), (17, 16, 2), (None, 4, 1)]
)
def test_workers_are_rounded_up_to_whole_jobs(workers, cores, jobs):
    assert ClusterSettings("slurm", workers=workers, cores=cores).jobs == jobs


def test_waiting_jobs_are_left_alone_and_the_queue_is_asked_ever_less():
    queue = Script()
    queue.wait(3600)
    assert (queue.submitted, queue.questions < 80) == (2, True)
    queue.connect()
    asked = queue.questions
    queue.wait(600, True)
    assert (queue.submitted, queue.questions) == (2, asked)


def test_many_jobs_are_submitted_a_few_at_a_time():
    queue = Script(90)
    queue.wait(1)
    assert queue.submitted == 20
    queue.wait(9)
    assert queue.submitted == 90


def test_an_ended_job_is_replaced_even_if_the_queue_still_lists_it():
    queue = Script(1)
    queue.connect(), queue.wait(60, True), queue.end(), queue.connect(), queue.wait(5, True)
    assert queue.alive == {"vampbench-1"}
    queue.working = set()  # a crashed worker has some time to come back
    queue.wait(10)
    assert queue.alive == {"vampbench-1"}
    queue.wait(20)
    assert queue.alive == {"vampbench-2"}


def test_jobs_that_keep_dying_stop_the_run_only_if_none_works():
    queue = Script()
    queue.wait(1)
    queue.working = {"vampbench-0"}
    for _ in range(100):
        queue.alive = set(queue.working)
        queue.wait(3, True)
    assert 5 < queue.submitted < 20
    with pytest.raises(ClusterError, match=r"jobs in a row.*The log of vampbench-\d+"):
        for _ in range(100):
            queue.end(), queue.wait(3)


def test_a_first_refusal_stops_the_run_and_a_limit_on_jobs_does_not():
    with pytest.raises(ClusterError, match="refused the job: Too many"):
        Script(limit=0).wait(1)
    queue = Script(3, limit=2)
    queue.connect(), queue.wait(300, True)
    assert (len(queue.alive), len(queue.said)) == (2, 1)
    queue.limit = 3
    queue.wait(31, True)
    assert len(queue.alive) == 3


def test_a_task_longer_than_a_workers_life_stops_the_run():
    queue = Script(1)
    queue.connect(), queue.wait(100), queue.end(), queue.connect(), queue.wait(100), queue.end()
    with pytest.raises(RunError, match=r"raise cluster\.walltime"):
        queue.wait(5)
