"""How busy one driver keeps a large cluster: a real scheduler, and a solver that sleeps.

The scheduler runs in the driver's process, as on a batch queue. A slot is one thread of a worker.
"""

import io
import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any

from distributed import Client, SpecCluster

from benchmarks import sleeping
from pipeline import run
from pipeline.cluster.scheduler import Scheduler
from pipeline.store.schema import DONE

_PROCESSES = 4
_LINK = ["m=8", "n=4", "signal=qpsk", "snr=nominal", "noise=gaussian", "solver=sleeping"]
_SIX_SNRS = "snr_db=[0,2,4,6,8,10]"


@contextmanager
def _cluster(workers: int, threads: int) -> Iterator[Any]:
    """Yield the client of a scheduler on loopback, once all its workers have connected."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    scheduler = {"cls": Scheduler, "options": options | {"worker_ttl": "1h"}}
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory())
        cluster = stack.enter_context(SpecCluster({}, scheduler, silence_logs=logging.CRITICAL))
        arguments = [cluster.scheduler_address, str(workers // _PROCESSES), str(threads)]
        processes = []
        for number in range(_PROCESSES):
            command = [sys.executable, "-P", sleeping.__file__, *arguments, f"{scratch}/{number}"]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            processes.append(process)
        while len(cluster.scheduler.workers) < workers:
            if any(process.poll() is not None for process in processes):
                raise SystemExit("The workers ended early. Raise the limits of ulimit -n and -u.")
            time.sleep(0.2)
        yield stack.enter_context(Client(cluster, set_as_default=False))


def _measure(workers: int, threads: int, seconds: float, *overrides: str) -> None:
    """Run a sweep, and print the share of slot time, over the whole call, spent on kept cells."""
    target = f"_target_:{sleeping.__name__}.solver,_partial_:true,seconds:{seconds}"
    with _cluster(workers, threads) as client, tempfile.TemporaryDirectory() as out:
        began, used = time.perf_counter(), time.process_time()
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            arguments = [
                *_LINK,
                _SIX_SNRS,
                f"+solvers.sleeping={{{target}}}",
                *overrides,
                f"out={out}",
            ]
            results = run(arguments, client=client)
        elapsed, used = time.perf_counter() - began, time.process_time() - used
    kept = int(results.status.isin(DONE).sum())
    print(
        f"{workers:,} workers x {threads:,} threads, cells of {seconds:g} s, {' '.join(overrides)}:"
        f"\n  {kept:,} cells kept in {elapsed:.0f} s:"
        f" {kept * seconds / (workers * threads * elapsed):.1%} of slot time;"
        f" the driver used {used / elapsed:.0%} of a core, {1e3 * used / kept:.1f} ms a kept cell",
        flush=True,
    )


def busy() -> None:
    """the share of slot time spent on kept cells, for a fixed grid and under until"""
    _measure(4, 256, 10, "trials=2048")
    for errors in (30, 100):
        _measure(4, 64, 2, "trials=100000", f"until.errors={errors}")


def separate_workers() -> None:
    """the same under until, on 256 workers of one thread each"""
    _measure(256, 1, 2, "trials=100000", "until.errors=100")


def thousands() -> None:
    """the same on 5,000 slots, with as many workers as one machine can play"""
    _measure(1000, 5, 10, "trials=10000")
