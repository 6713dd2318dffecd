"""Schedulers, all real and all on loopback, and job scripts. test_slurm.py has a real queue."""

import os
import re
import resource
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from dask import config as dask_config
from distributed import Client, LocalCluster, Worker
from support import (
    ROOT,
    assert_identical,
    copy_of_sweep,
    finished_cells,
    needs_namespaces,
    start,
    sweep,
    tiny,
    wait_for,
)

from pipeline import open_results, run
from pipeline.cluster import executors
from pipeline.cluster.batch import queue_cluster
from pipeline.cluster.settings import ClusterSettings

slow = pytest.mark.slow
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
JOIN = ["cluster=scheduler", "cluster.scheduler_file=scheduler.json", "out=run", "report=false"]


@pytest.fixture
def dask():
    """Start `dask scheduler` or `dask worker` in a folder of its own, as on another machine."""
    with ExitStack() as stack:

        def launch(kind, *arguments, **environment):
            Path("elsewhere").mkdir(exist_ok=True)
            own = ["--port", "0"] if kind == "scheduler" else ["--nthreads", "1", "--no-nanny"]
            command = [
                sys.executable,
                "-m",
                "dask",
                kind,
                "--scheduler-file",
                Path("scheduler.json").resolve(),
                *LOOPBACK,
                *own,
                *arguments,
            ]
            process = subprocess.Popen(
                command, cwd="elsewhere", env=os.environ | environment, stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            wait_for(Path("scheduler.json").exists)
            return process

        yield launch


@slow
def test_a_separate_scheduler_with_workers_that_share_no_files(dask):
    Path("sibling.py").write_text("from pipeline.priors import Laplace")
    Path("only_here.py").write_text(
        "from functools import lru_cache\n"
        "@lru_cache\n"
        "def prior():\n"
        "    import sibling\n"
        "    return sibling.Laplace()\n"
        "class Noise:\n"
        "    def sample(self, rng, shape): return prior().sample(rng, shape)\n"
        "    def denoise(self, r, var): return prior().denoise(r, var)\n"
    )
    dask("scheduler"), dask("worker"), dask("worker")
    settings = tiny("+noises.own._target_=only_here.Noise", "noise=own", "trials=30")
    driver = start("run", *settings, *JOIN)
    assert driver.wait(120) == 0, driver.output()
    assert_identical(open_results("run"), sweep(*settings, "out=inline"))


@slow
def test_tls_settings_are_honoured(dask):
    key, certificate = Path("key.pem").resolve(), Path("certificate.pem").resolve()
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
    subprocess.run([*request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = {
        "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True",
        "DASK_DISTRIBUTED__COMM__TLS__CA_FILE": str(certificate),
    }
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        tls |= {
            f"DASK_DISTRIBUTED__COMM__TLS__{role}__KEY": str(key),
            f"DASK_DISTRIBUTED__COMM__TLS__{role}__CERT": str(certificate),
        }
    dask("scheduler", "--protocol", "tls", **tls), dask("worker", "--protocol", "tls", **tls)
    without_tls = start("run", *tiny(), *JOIN, "cluster.timeout=5", "out=plain")
    driver = start("run", *tiny(), *JOIN, env=os.environ | tls)
    assert without_tls.wait(60) == 2
    assert driver.wait(60) == 0, driver.output()


@slow
@pytest.mark.parametrize("words", ["cannot import vampbench", "but this process has"])
def test_a_worker_with_a_missing_or_different_vampbench_is_named(dask, cli, words):
    other = Path("other/pipeline").resolve()
    shutil.copytree(ROOT / "pipeline", other)
    if "import" in words:
        (other / "__init__.py").write_text(
            "raise ModuleNotFoundError(\"No module named 'pipeline'\")"
        )
    else:
        (other / "priors/newer.py").write_text('"""One more file."""')
    dask("scheduler", PYTHONPATH=str(other.parent)), dask("worker", PYTHONPATH=str(other.parent))
    status, _, errors = cli("run", *tiny(), *JOIN)
    assert (status, words in errors, "Install the same" in errors) == (2, True, True)


@slow
def test_no_workers_and_a_lost_scheduler_get_messages(dask, cli):
    scheduler = dask("scheduler")
    status, _, errors = cli("run", *tiny(), *JOIN, "cluster.timeout=2")
    assert (status, "No workers for 2 s" in errors) == (1, True)
    dask("worker")
    driver = start("run", *tiny("trials=100000"), *JOIN)
    wait_for(lambda: finished_cells("run"))
    scheduler.kill()
    assert driver.wait(120) == 1
    assert "scheduler went away" in driver.output()
    assert "Traceback" not in driver.output()


@slow
def test_an_unreachable_scheduler_gets_a_message(cli):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"cluster.address=tcp://127.0.0.1:{silent.getsockname()[1]}"
        status, _, errors = cli("run", *tiny(), "cluster=scheduler", address, "cluster.timeout=1")
    assert (status, "Cannot reach the scheduler" in errors) == (2, True)


@slow
@pytest.mark.parametrize("gather_seconds", [3, 1e-5])  # the second plays a slow network
def test_a_callers_client_is_used_and_left_open(gather_seconds, monkeypatch):
    monkeypatch.setattr(executors, "_GATHER_SECONDS", gather_seconds)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster,
        Client(cluster) as client,
    ):
        results = run(tiny("out=own"), client=client)
        assert client.submit(abs, -1).result() == 1
    assert_identical(results, copy_of_sweep(*tiny()))


@slow
def test_two_sweeps_of_large_models_on_one_scheduler_keep_their_own(dask, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("bulky.py").write_text(
        "import time\n"
        "class Solver:\n"
        "    def __init__(self, gain): self.gain, self.table = gain, bytes(200_000)\n"
        "    def __call__(self, A, y, signal, noise):\n"
        "        time.sleep(0.05)\n"
        "        return self.gain * A.T @ y\n"
    )

    def settings(gain, out):
        entry = f"+solvers.own={{_target_:bulky.Solver,gain:{gain}}}"
        return tiny(entry, "solver=own", "trials=10", "report=false", f"out={out}{gain}")

    dask("scheduler"), dask("worker")
    drivers = {gain: start("run", *JOIN, *settings(gain, "shared")) for gain in (1, 2)}
    try:
        inline = {gain: sweep(*settings(gain, "alone")) for gain in drivers}
        for gain, driver in drivers.items():
            assert driver.wait(90) == 0, driver.output()
            assert_identical(open_results(f"shared{gain}"), inline[gain])
    finally:
        for driver in drivers.values():
            driver.kill()


@pytest.mark.slow
def test_local_workers_respect_affinity_and_memory():
    code = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
        "from pipeline.cluster.settings import ClusterSettings as C\n"
        "print(C('local').local_workers(0))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1\n"
    assert ClusterSettings("local").local_workers(1e15) == 1


@pytest.mark.parametrize(
    ("kind", "directive"), [("slurm", "#SBATCH -p long"), ("pbs", "#PBS -q long")]
)
def test_job_scripts_keep_users_text_as_text(kind, directive):
    options = {
        "scheduler_options": {"host": "127.0.0.1"},
        "worker_extra_args": ["--resources", "a=1; b"],
        "job_name": "my run;\nreboot",
    }
    with queue_cluster(
        ClusterSettings(kind, queue="long", cores=4, options=options), Path("$(odd) name")
    ) as cluster:
        script = cluster.job_script()
    assert directive in script
    assert "odd" not in script
    assert re.search(r"^#\w+ -[JN] my_run__reboot-[a-z]{12}$", script, re.M)
    assert {"a=1; b", "3480s"} <= set(shlex.split(script.splitlines()[-1]))


def test_the_users_own_dask_settings_reach_the_job_and_the_scheduler():
    own = {
        "jobqueue.slurm.worker-extra-args": ["--resources", "licence=1"],
        "jobqueue.slurm.scheduler-options": {"host": "127.0.0.1", "allowed_failures": 17},
    }
    with dask_config.set(own), queue_cluster(ClusterSettings("slurm"), Path("logs")) as cluster:
        assert "--resources licence=1" in cluster.job_script()
        assert cluster.scheduler.allowed_failures == 17


def test_a_queues_scheduler_has_files_for_many_workers_and_tells_none_that_another_left():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(1024, limits[1]), limits[1]))
    settings, told = ClusterSettings("slurm", options={"interface": "lo"}), []
    with queue_cluster(settings, Path("logs")) as cluster:
        assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] == limits[1]

        async def one_of_two_leaves():
            options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "nthreads": 1}
            async with Worker(cluster.scheduler_address, **options) as staying:
                staying.stream_handlers["remove-worker"] = lambda **message: told.append(message)
                async with Worker(cluster.scheduler_address, **options) as leaving:
                    await cluster.scheduler.remove_worker(leaving.address, stimulus_id="test")
                cluster.scheduler.worker_send(staying.address, {"op": "close"})
                await staying.finished()

        cluster.sync(one_of_two_leaves, callback_timeout=60)
    assert not told


@slow
@needs_namespaces("--net", "mpirun", "ip")
def test_the_batch_script_of_the_docs_runs_under_a_real_mpi():
    page = (ROOT / "docs/clusters.md").read_text("utf-8")
    script = re.search(r"MPI job\n.*?```sh\n(.*?)```", page, re.S)[1]
    script = script.replace("trials=1000", f"{shlex.join(tiny())} report=false cluster.timeout=60")
    environment = {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "SLURM_NTASKS": "3",
        "SLURM_JOB_ID": "1",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_oob_tcp_if_include": "lo",
        "OMPI_MCA_if_base_retain_loopback": "1",
        "OMPI_MCA_btl": "self,vader",
    }
    loopback = "ip link set lo up; ip address add 127.0.0.2/8 dev lo\n"
    result = subprocess.run(
        ["unshare", "--net", "bash", "-c", loopback + script.replace("ib0", "lo")],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert_identical(open_results("outputs/mpi"), sweep(*tiny()))
