"""Sweeps on a real one-node Slurm, in a network namespace that has only loopback."""

import os
import pty
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from support import (
    COMMAND,
    ROOT,
    assert_identical,
    finished_cells,
    needs_namespaces,
    start,
    sweep,
    tiny,
    wait_for,
)

from pipeline import open_results

pytestmark = [
    pytest.mark.slow,
    pytest.mark.alone,
    pytest.mark.xdist_group("waiting"),
    needs_namespaces("--net", "slurmctld", "slurmd", "munged", "ip", "nsenter", "setpriv"),
]
QUEUE = [
    *("cluster=slurm", "cluster.memory=1GB", "report=false", "out=run"),
    "+cluster.options={scheduler_options:{host:127.0.0.1},worker_extra_args:[--host,127.0.0.1]}",
]
WAITING = [*tiny(), *QUEUE, "cluster.queue=closed", "cluster.workers=3"]
AS_NOBODY = [  # root sees hidden partitions. The capability only opens the test's files.
    *("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"),
    *("--inh-caps=+dac_override", "--ambient-caps=+dac_override"),
]


@pytest.fixture(scope="module")
def inside(tmp_path_factory):
    """Start Slurm, and yield the prefix of a command that can reach it."""
    box = ["unshare", "--net", "bash", ROOT / "tests/one_node_slurm.sh"]
    with subprocess.Popen(
        [*box, "sh", "-c", "echo $SLURM_CONF; cat"],
        cwd=tmp_path_factory.mktemp("slurm"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        conf = process.stdout.readline().strip()
        environment = ["env", "--default-signal", f"SLURM_CONF={conf}"]  # pytest may be in nohup
        yield ["nsenter", f"--net=/proc/{process.pid}/ns/net", *environment]


class Site:
    """The queue as a test sees it. It holds one waiting job that belongs to no run."""

    def __init__(self, inside, stack):
        self.inside, self._stack = inside, stack
        Path("bin").mkdir()
        self.environment = os.environ | {"PATH": f"{Path('bin').resolve()}:{os.environ['PATH']}"}
        self.unrelated = self.call(
            "sbatch", "--parsable", "--job-name=vampbench", "--partition=closed", "--wrap=true"
        ).strip()

    def call(self, *command):
        return subprocess.check_output([*self.inside, *command], text=True, timeout=90)

    def jobs(self):
        """Return the ids of the other jobs that wait or run, having checked the unrelated one."""
        ids = self.call("squeue", "--all", "--noheader", "--states=PD,R", "--format=%i").split()
        assert self.unrelated in ids
        return set(ids) - {self.unrelated}

    def wrap(self, program, before):
        """Make the drivers run some shell commands before a Slurm program, as sites do."""
        path = Path("bin", program)
        path.write_text(f'#!/bin/sh\n{before}\nexec {shutil.which(program)} "$@"\n')
        path.chmod(0o755)

    def own(self, process):
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def run(self, *overrides, prefix=(), **variables):
        """Start a driver as the leader of its own process group."""
        options = {"env": self.environment | variables, "start_new_session": True}
        return self.own(start("run", *overrides, prefix=[*self.inside, *prefix], **options))

    def submitted(self, driver, count=3):
        """Wait until there are this many jobs, and return them."""
        wait_for(lambda: len(self.jobs()) >= count or driver.poll() is not None)
        assert driver.poll() is None, driver.output()
        return self.jobs()

    def assert_stopped(self, driver, number):
        assert driver.wait(60) == 128 + number, driver.output()
        assert driver.output().endswith("run the same command to go on.\n")
        assert "Traceback" not in driver.output() and "Warning" not in driver.output()
        assert not self.jobs()


@pytest.fixture
def slurm(inside):
    with ExitStack() as stack:
        for partition in ("debug", "closed", "hidden"):
            stack.callback(subprocess.run, [*inside, "scancel", f"--partition={partition}"])
        yield Site(inside, stack)


def test_a_sweep_outlives_a_cancel_and_two_expiries(slurm):
    """The solver waits until a fourth job has come, so that no machine is too quick for this."""
    Path("paced.py").write_text(
        "import glob, time\n"
        "def solver(A, y, signal, noise):\n"
        f"    time.sleep(0.1 * (0 < len(glob.glob('{Path.cwd()}/run/job-logs/*.err')) < 4))\n"
        "    return A.T @ y\n"
    )
    own = "+solvers.own={_target_:paced.solver,_partial_:true}"
    settings = tiny(own, "solver=[vamp,own]", "trials=300", "max_iter=3")
    job = ["cluster.cores=2", "cluster.workers=1", "cluster.walltime=00:00:15"]
    driver = slurm.run(*settings, *QUEUE, *job, "cluster.memory=2GB", "cluster.timeout=60")
    wait_for(lambda: any(Path().glob("run/results.zarr/status/c.*")) or driver.poll() is not None)
    slurm.call("scancel", *slurm.jobs())
    assert driver.wait(300) == 0, driver.output()
    assert not slurm.jobs() and not any(Path("run").glob(".jobs*"))
    assert "cluster.workers=1 is rounded up to 2" in driver.output()
    paths = sorted(Path("run/job-logs").glob("*.err"), key=lambda path: (len(path.name), path))
    logs = [path.read_text() for path in paths]
    assert "CANCELLED" in logs[0]
    assert 4 <= len(logs) <= 6
    assert all("lifetime" in each for each in logs[1:3])
    assert_identical(open_results("run"), sweep(*settings, "out=inline"))


def test_a_refused_job_and_jobs_that_keep_dying_end_the_run_with_the_reason(slurm):
    broken = "+cluster.options.job_script_prologue=['echo no such module >&2; exit 1']"
    refused = slurm.run(*tiny(), *QUEUE, "cluster.queue=absent", "out=refused")
    dying = slurm.run(*tiny(), *QUEUE, "cluster.workers=1", broken)
    assert (refused.wait(90), dying.wait(180)) == (2, 2)
    assert "nvalid partition" in refused.output()
    assert re.search(r"3 jobs in a row.*\.err ends:\s+no such module", dying.output(), re.S)
    assert "Traceback" not in refused.output() + dying.output()
    assert not slurm.jobs()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_no_job(slurm, number):
    driver = slurm.run(*WAITING)
    slurm.submitted(driver)
    os.killpg(driver.pid, number)
    slurm.assert_stopped(driver, number)


def test_further_ctrl_cs_do_not_stop_the_cancelling(slurm):
    slurm.wrap("scancel", "touch cancelling; sleep 1")
    driver = slurm.run(*WAITING, "cluster.workers=40")
    slurm.submitted(driver, 40)
    os.killpg(driver.pid, signal.SIGINT)
    wait_for(Path("cancelling").exists)
    wait_for(lambda: driver.poll() is not None or os.killpg(driver.pid, signal.SIGINT))
    slurm.assert_stopped(driver, signal.SIGINT)


def test_a_job_that_is_being_submitted_at_ctrl_c_is_cancelled_too(slurm):
    slurm.wrap("sbatch", "[ -e first ] && touch second && sleep 2 && touch sent; touch first")
    driver = slurm.run(*WAITING)
    wait_for(Path("second").exists)
    os.killpg(driver.pid, signal.SIGINT)
    slurm.assert_stopped(driver, signal.SIGINT)
    assert Path("sent").exists()


def test_a_terminal_that_goes_away_leaves_no_job(slurm):
    ours, theirs = pty.openpty()
    command = [*slurm.inside, "setsid", "--ctty", *COMMAND, "run", *WAITING]
    driver = slurm.own(subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs))
    os.close(theirs)
    slurm.submitted(driver)
    os.close(ours)
    assert (driver.wait(60), slurm.jobs()) == (128 + signal.SIGHUP, set())


@pytest.mark.parametrize("banner", ["Welcome to login{}", "{}"])
def test_waiting_jobs_survive_a_banner_the_users_variables_a_hidden_partition_and_nohup(
    slurm, banner
):
    slurm.wrap("sbatch", f"echo {banner.format(slurm.unrelated)}; echo >>submissions")
    slurm.wrap("squeue", "echo >>questions")
    variables = {
        **{"SQUEUE_STATES": "RUNNING", "SQUEUE_PARTITION": "debug", "SQUEUE_ACCOUNT": "other"},
        **{"SCANCEL_STATE": "RUNNING", "SCANCEL_PARTITION": "debug", "SCANCEL_INTERACTIVE": "1"},
        **{"SBATCH_JOB_NAME": "vampbench", "SBATCH_WAIT": "1"},
    }
    driver = slurm.run(*WAITING, "cluster.queue=hidden", prefix=[*AS_NOBODY, "nohup"], **variables)
    jobs = slurm.submitted(driver)
    assert not jobs & set(slurm.call(*AS_NOBODY, "squeue", "--noheader", "--format=%i").split())
    os.killpg(driver.pid, signal.SIGHUP)
    asked = Path("questions").stat().st_size
    wait_for(lambda: Path("questions").stat().st_size >= asked + 2 or driver.poll() is not None)
    assert (slurm.jobs(), Path("submissions").stat().st_size) == (jobs, 3), driver.output()
    os.killpg(driver.pid, signal.SIGINT)
    slurm.assert_stopped(driver, signal.SIGINT)


def test_the_next_run_cancels_the_jobs_of_a_killed_run_and_of_no_live_one(slurm):
    inline = [*COMMAND, "run", *tiny(), "cluster=inline", "report=false"]
    other = slurm.run(*WAITING, "out=other")
    others = slurm.submitted(other)
    driver = slurm.run(*WAITING)
    both = slurm.submitted(driver, 6)
    name = re.search(r"named (\S+)", driver.output())[1]

    shutil.copytree("run", "copy")
    assert "cancel" not in slurm.call(*inline, "out=copy")
    assert slurm.jobs() == both
    driver.kill(), driver.wait()
    Path("run").rename("moved")
    said = slurm.call(*COMMAND, "status", "moved", "other")
    assert f"Left in the queue: 3 jobs named {name}, by process {driver.pid}" in said
    assert re.search(rf"In the queue: 3 jobs named \S+, for process {other.pid}", said)
    assert f"scancel --name={name}" in said and slurm.jobs() == both

    assert f"cancelled 3 jobs named {name}" in slurm.call(*inline, "out=moved")
    assert slurm.jobs() == others and not any(Path("moved").glob(".jobs*"))


def test_a_multirun_names_its_jobs_once_and_a_failed_cancel_is_left_to_the_next_run(slurm):
    slurm.wrap("scancel", "echo 'Unable to contact slurm controller' >&2; exit 1")
    settings = ["-m", *tiny("m=10,15,20"), *QUEUE, "cluster.workers=2", "cluster.cores=1"]
    driver = slurm.run(*settings, "+cluster.options.job_cpu=2")  # so the second job only waits
    assert driver.wait(120) == 0, driver.output()
    [name] = set(re.findall(r"named (\S+)", driver.output()))
    assert re.search(f"may be left in the queue.*scancel --name={name}", driver.output())
    assert sorted(path.parent.name for path in Path("run").glob("*/.jobs*")) == ["m=10", "m=20"]
    assert slurm.jobs()
    assert f"named {name}, left by" in slurm.call(*COMMAND, "run", *settings)
    assert not slurm.jobs() and not any(Path("run").glob("*/.jobs*"))


def test_a_run_in_a_thread_of_a_script_keeps_its_handler_and_leaves_no_job(slurm):
    Path("script.py").write_text(
        "import signal, threading, pipeline\n"
        "handler = signal.getsignal(signal.SIGINT)\n"
        f"threading.Thread(target=pipeline.run, args=[{WAITING!r}], daemon=True).start()\n"
        "input()\n"
        "assert signal.getsignal(signal.SIGINT) is handler\n"
    )
    command = [*slurm.inside, sys.executable, "script.py"]
    script = slurm.own(subprocess.Popen(command, stdin=subprocess.PIPE))
    slurm.submitted(script)
    script.communicate(b"\n", 60)
    assert (script.returncode, slurm.jobs()) == (0, set())


def test_the_driver_as_the_batch_job_of_the_docs_takes_its_jobs_with_it(slurm):
    page = (ROOT / "docs/clusters.md").read_text("utf-8")
    script = re.search(r"as a batch job\n.*?```sh\n(.*?)```", page, re.S)[1].rstrip()
    settings = tiny("trials=100000", "cluster.workers=2", "cluster.cores=1", "cluster.memory=1GB")
    script = script.replace("exec vampbench", f"exec {shlex.join(COMMAND)}").replace("ib0", "lo")
    Path("driver.sh").write_text(f"{script} {shlex.join(settings)}\n")
    driver = slurm.call("sbatch", "--parsable", "--output=said", "driver.sh").strip()
    wait_for(lambda: finished_cells("outputs/batch"))
    assert len(slurm.jobs()) == 3  # the driver, a worker, and one for which there is no room
    slurm.call("scancel", driver)
    wait_for(lambda: "JobState=CANCELLED" in slurm.call("scontrol", "show", "job", driver))
    assert "Finished work is stored" in Path("said").read_text()
    assert not slurm.jobs()
