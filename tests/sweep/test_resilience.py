"""Kills, crashes, signals and a full disk, all with real processes."""

import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import (
    COMMAND,
    assert_identical,
    finished_cells,
    local_workers,
    model_of,
    needs_namespaces,
    start,
    sweep,
    tiny,
    wait_for,
)

from pipeline import open_results
from pipeline.simulation.problems import Block, ProblemSet

pytestmark = [pytest.mark.slow, pytest.mark.alone]
MEDIUM = ["m=200", "n=400", "trials=400", "report=false"]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return sweep(*MEDIUM, f"out={tmp_path_factory.mktemp('unbroken')}")


def resumed(settings, folder):
    """Finish the trials that a broken run had reached, and a few more."""
    sweep(*settings, "trials=1", f"out={folder}")  # it completes a commit that was cut short
    reached = (open_results(folder).status > 0).any(["noise", "snr_db", "rho", "solver"])
    trials = int(np.flatnonzero(reached).max(initial=0)) + 6
    return sweep(*settings, f"trials={trials}", f"out={folder}").isel(trial=slice(trials))


def assert_resumes_to(unbroken):
    assert 0 < finished_cells("run") < unbroken.status.size
    results = resumed(MEDIUM, "run").isel(trial=slice(unbroken.sizes["trial"]))
    assert_identical(results, unbroken.sel(trial=results.trial))


@pytest.mark.xdist_group("waiting")  # a slower driver is only the surer to be killed
def test_twenty_kills_of_the_driver_lose_nothing():
    rng, kills = np.random.default_rng(0), 0
    for stage in (
        ["trials=3000", "noise=laplace"],
        ["trials=3100", "snr_db=[0,1,2,3,4,5,6,7,8,9]"],
    ):
        settings = [*MEDIUM, *stage]
        for number in range(10):
            before = finished_cells("killed")
            driver = start(
                "run", *settings, "out=killed", f"cluster={'local' if number > 6 else 'inline'}"
            )
            # The first kills fall while the store is being created or extended.
            wait_for(lambda d=driver: f'"pid": {d.pid}' in owner_record("killed"))
            time.sleep(
                rng.uniform(0, 0.15) if number < 5 else rng.uniform(0.3, 1.5) + 2.5 * (number > 6)
            )
            workers = local_workers(driver)
            driver.kill()
            kills += driver.wait() == -signal.SIGKILL
            assert not Path("killed/results.zarr").exists() or open_results("killed").sizes["trial"]
            assert finished_cells("killed") >= before
            wait_for(lambda each=workers: not any(map(is_alive, each)), 20)
        killed = resumed(settings, "killed")
        whole = sweep(*settings, f"trials={killed.sizes['trial']}", "out=whole")
        assert_identical(killed, whole.sel(trial=killed.trial))
    assert kills == 20


def owner_record(folder):
    with suppress(OSError):
        return Path(folder, ".writer/owner.json").read_text()
    return ""


def is_alive(process):
    with suppress(psutil.Error):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("cluster", ["local", "inline"])
@pytest.mark.xdist_group("waiting")
def test_a_kill_loses_at_most_five_seconds(cluster):
    Path("clock.py").write_text(
        "import time\n"
        "def solver(A, y, signal, noise):\n"
        "    time.sleep(0.05)\n"
        "    with open('finished', 'a') as file: print(time.time(), file=file)\n"
        "    return A.T @ y\n"
    )
    own = ["+solvers.own={_target_:clock.solver,_partial_:true}", "solver=own", "trials=1000"]
    driver = start("run", *tiny(*own), f"cluster={cluster}", "out=run")
    wait_for(lambda: finished_cells("run") > 150)
    time.sleep(0.9)
    killed = time.time()
    driver.kill()
    driver.wait()
    assert finished_cells("run") >= (np.loadtxt("finished") < killed - 5).sum() > 0


def test_killing_workers_changes_no_result_and_nothing_listens_beyond_loopback(unbroken, cli):
    driver = start("run", *MEDIUM, "out=run", "cluster.workers=2")
    wait_for(lambda: finished_cells("run"))
    sockets = [
        each
        for process in (psutil.Process(driver.pid), *local_workers(driver))
        for each in process.net_connections()
    ]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    for victims in (1, 2, 1):
        stored = finished_cells("run")
        for worker in wait_for(lambda: local_workers(driver))[:victims]:
            worker.kill()
        wait_for(lambda stored=stored: finished_cells("run") > stored or driver.poll() is not None)
    assert driver.wait(120) == 0, driver.output()
    assert_identical(open_results("run"), unbroken)


def test_a_solver_that_crashes_its_worker_fails_only_its_own_task():
    Path("fatal.py").write_text(
        "import os\n"
        "def solver(A, y, signal, noise, corner=0.0):\n"
        "    if abs(A[0, 0] - corner) < 1e-12: os._exit(1)\n"
        "    return A.T @ y\n"
    )

    corner = ProblemSet(model_of(), [Block(17)]).matrix.one(0).dense()[0, 0]
    own = f"+solvers.own={{_target_:fatal.solver,_partial_:true,corner:{corner}}}"
    driver = start(
        "run",
        *tiny(own, "solver=[vamp,own]", "trials=60"),
        "out=run",
        "report=false",
        "cluster.workers=2",
    )
    assert driver.wait(200) == 1, driver.output()
    results = open_results("run")
    assert (results.status.isin([1, 2])).sum() == results.status.size - 4
    assert all(
        "crashed its worker" in each
        for each in results.error.sel(solver="own", trial=17).values.flat
    )
    assert "Traceback" not in driver.output()


@pytest.mark.parametrize(
    ("cluster", "number"),
    [("local", signal.SIGINT), ("local", signal.SIGTERM), ("inline", signal.SIGINT)],
)
def test_a_signal_commits_and_says_how_to_go_on(cluster, number, unbroken, cli):
    driver = start("run", *MEDIUM, "out=run", f"cluster={cluster}", start_new_session=True)
    wait_for(lambda: finished_cells("run"))
    status, _, errors = cli("run", *MEDIUM, "out=run")
    assert (status, f"process {driver.pid}" in errors) == (2, True)
    assert f"Being written by process {driver.pid}" in cli("status", "run")[1]
    workers = local_workers(driver)
    os.killpg(driver.pid, number)  # as a terminal or a batch system does
    assert driver.wait(30) == 128 + number
    assert "run the same command" in driver.output()
    assert "Traceback" not in driver.output()
    wait_for(lambda: not any(map(is_alive, workers)), 20)
    assert_resumes_to(unbroken)


def test_report_works_on_a_store_that_is_being_written(cli, svg_only):
    driver = start("run", *MEDIUM, "trials=5000", "out=run", "cluster=inline")
    try:
        wait_for(lambda: finished_cells("run"))
        assert cli("report", "run", "--metric", "nrmse")[0] == 0
        assert "These results are incomplete" in Path("run/report.html").read_text()
    finally:
        driver.kill()
        driver.wait()


@needs_namespaces("--mount")
def test_a_full_disk_gives_a_message_and_a_store_that_resumes(unbroken):
    run = shlex.join([*COMMAND, "run", *MEDIUM, "cluster=inline", "out=disk/run"])
    script = f"mkdir disk; mount -t tmpfs -o size=260k none disk; {run}\n"
    script += "echo exit $?; cp -r disk/run run"
    result = subprocess.run(
        ["unshare", "--mount", "sh", "-c", script], capture_output=True, text=True
    )
    assert "exit 1" in result.stdout
    assert "No space left on device" in result.stderr
    assert "Traceback" not in result.stderr
    assert_resumes_to(unbroken)


def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(
        f"import pipeline\nprint(pipeline.run({tiny('out=run')!r}).status.size)"
    )
    assert subprocess.check_output([sys.executable, "script.py"], text=True, timeout=90).endswith(
        "24\n"
    )
