"""Workers that take almost no processor time, so that one machine can play a large cluster.

Run as a script, with a scheduler's address, a number of workers, their threads and a scratch
folder, it serves that scheduler from one process.
"""

import asyncio
import sys
import time
from typing import Any

import numpy as np

_QUIET = {  # Dask's own monitors, which for hundreds of workers would fill a core
    "distributed.admin.tick.interval": "10s",
    "distributed.admin.tick.cycle": "60s",
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
}


def solver(A: np.ndarray, y: np.ndarray, signal: Any, noise: Any, seconds: float) -> np.ndarray:
    """Sleep, and return the zero-forcing estimate, whose errors become rarer with the SNR."""
    time.sleep(seconds)
    return np.linalg.lstsq(A, y)[0]


async def _serve(address: str, count: int, threads: int, scratch: str) -> None:
    import dask
    from distributed import Worker

    from pipeline.cluster.worker import fingerprint

    # Two costs that only a process of a thousand threads has: all would hash the code at once, and
    # each that waits for the GIL would wake every 5 ms.
    fingerprint()
    sys.setswitchinterval(1)
    dask.config.set(_QUIET)
    options: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options |= {"nthreads": threads, "memory_limit": 0}
    workers = [  # in one folder, each new worker would inspect the files of all the others
        await Worker(address, local_directory=f"{scratch}/{k}", **options) for k in range(count)
    ]
    await asyncio.gather(*(worker.finished() for worker in workers))


if __name__ == "__main__":
    asyncio.run(_serve(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4]))
