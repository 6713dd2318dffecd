"""Whose jobs are cancelled, and when. Stand-ins play PBS here; test_slurm.py has a real Slurm."""

import json
import os
import shutil
import time
from contextlib import closing
from pathlib import Path

import pytest
from support import wait_for

from pipeline.cluster import queues
from pipeline.cluster.batch import BatchQueue, queue_cluster
from pipeline.cluster.leftovers import cancel_leftovers, job_lines
from pipeline.cluster.queues import PbsJobs, QueueError, unique_name
from pipeline.cluster.settings import ClusterSettings
from pipeline.store import lock
from pipeline.store.jobs import JobRecord, recorded_jobs

STAND_INS = {  # a job is a file in queue/ that holds its name
    "qsub": 'echo >>count; id=$(wc -l <count).head; echo "$2" >queue/$id; cat banner; echo $id',
    "qselect": 'cd queue; grep -lx -e "$4" -- *; true',
    "qdel": 'cd queue; rm "$@"',
}


@pytest.fixture(autouse=True)
def pbs(monkeypatch, in_empty_folder):
    """Put the stand-ins on the PATH, with job 1 in the queue, which belongs to no run."""
    for folder in ("bin", "queue", "run"):
        Path(folder).mkdir()
    for program, text in STAND_INS.items():
        install(program, text)
    Path("banner").touch()
    monkeypatch.setenv("PATH", f"{Path('bin').resolve()}:{os.environ['PATH']}")
    monkeypatch.setattr(queues, "_RECANCEL_SECONDS", 0)
    PbsJobs("vampbench", "me").submit("script")


def install(program, text):
    Path("bin", program).write_text(f"#!/bin/sh\n{text}\n")
    Path("bin", program).chmod(0o755)


def queued():
    return sorted(int(path.stem) for path in Path("queue").iterdir())


def left_by(**changes):
    """Queue job 2, and record it in run/ as a process on another host would."""
    jobs = PbsJobs(unique_name("vampbench"), "me")
    jobs.submit("script")
    record = JobRecord("pbs", jobs.name, jobs.user)
    record.place_in(Path("run"))
    [path] = Path("run").glob(".jobs-*")
    content = json.loads(path.read_text()) | {"host": "node17"} | changes
    record.remove()
    path.write_text(json.dumps(content))
    return path


def expire(path):
    os.utime(path, (0, time.time() - lock.EXPIRY_SECONDS - 5))


@pytest.mark.parametrize("banner", ["", "Welcome to login1\n", "1\n", "1.head\n2.5\n"])
def test_no_banner_and_no_wrong_id_reaches_another_job(banner):
    Path("banner").write_text(banner)
    jobs = PbsJobs(unique_name("vampbench"), "me")
    assert [jobs.submit("script"), jobs.submit("script", ["2"])] == ["2", "3"]
    jobs.cancel(["1", "2"])
    assert queued() == [1, 3]
    jobs.clear()
    assert queued() == [1]


def test_a_submission_without_an_id_is_a_refusal_that_quotes_the_queue():
    install("qsub", "echo Quota of project 1 is used up")
    with pytest.raises(QueueError, match="no job's id, but said: Quota of project 1"):
        PbsJobs(unique_name("vampbench"), "me").submit("script")


def test_jobs_that_the_queue_never_lists_get_a_warning_and_are_not_taken_for_dead():
    install("qselect", "true")
    settings, said = ClusterSettings("pbs", options={"interface": "lo"}), []
    with (
        queue_cluster(settings, Path("logs")) as cluster,
        closing(BatchQueue(cluster, "pbs", said.append)) as queue,
    ):
        assert queue.listed([queue.submit("first")]) == ["2"]
        assert len(said) == 1 and "does not list job 2" in said[0]
        install("qselect", STAND_INS["qselect"])
        Path("queue", f"{queue.submit('second')}.head").unlink()
        assert queue.listed(["2", "3"]) == {"2"}
    assert queued() == [1]


def test_another_hosts_jobs_are_cancelled_only_once_its_original_record_has_expired():
    original = left_by()
    shutil.copytree("run", "copy")
    expire(Path("copy", original.name))
    for folder in map(Path, ("run", "copy")):
        assert cancel_leftovers(folder) == []
        assert job_lines(folder)[0].startswith("In the queue: 1 job named vampbench-")
    expire(original)
    assert "qdel $(qselect -N vampbench-" in job_lines(Path("copy"))[0]
    assert queued() == [1, 2]
    assert "cancelled 1 job named" in cancel_leftovers(Path("copy"))[0]
    assert queued() == [1]
    assert job_lines(Path("run")) == cancel_leftovers(Path("run")) == []
    assert not original.exists()


def test_jobs_whose_run_cannot_be_seen_are_only_named():
    expire(left_by())
    Path("run").rename("moved")
    assert cancel_leftovers(Path("moved")) == job_lines(Path("moved"))
    assert "If that run has ended, cancel them with: qdel" in job_lines(Path("moved"))[0]
    assert queued() == [1, 2]


@pytest.mark.parametrize("change", [{"name": "vampbench"}, {"kind": "lsf"}, {"pid": "7"}])
def test_a_record_that_no_run_could_have_written_cancels_nothing(change):
    expire(left_by(**change))
    Path("run/.jobs-cut.json").write_text('{"kind"')
    Path("run/.jobs-list.json").write_text("[]")
    assert job_lines(Path("run")) == cancel_leftovers(Path("run")) == []
    assert queued() == [1, 2]


@pytest.mark.parametrize("program", ["qselect", "qdel"])
def test_a_record_outlasts_a_queue_that_fails(program):
    expire(left_by())
    install(program, "echo cannot connect to server >&2; exit 1")
    assert "may have left jobs in the queue" in cancel_leftovers(Path("run"))[0]
    install(program, STAND_INS[program])
    assert "cancelled 1 job" in cancel_leftovers(Path("run"))[0]


def test_a_record_is_renewed_until_it_is_abandoned(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.01)
    record = JobRecord("pbs", unique_name("vampbench"), "me")
    record.place_in(Path("run"))
    [found] = recorded_jobs(Path("run"))
    expire(found.path)
    wait_for(lambda: time.time() - found.path.stat().st_mtime < lock.EXPIRY_SECONDS)
    record.abandon()
    assert (found.has_ended, recorded_jobs(Path("run"))[0].has_ended) == (False, True)
