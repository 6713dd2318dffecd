"""The scheduler of a batch queue: Dask's own, fitted to thousands of workers."""

from contextlib import suppress
from typing import Any

import distributed


class Scheduler(distributed.Scheduler):
    """A scheduler for independent tasks, whose workers need not know of each other."""

    def __init__(self, **options: Any) -> None:
        _allow_open_files()
        super().__init__(**options)

    def worker_send(self, worker: str, msg: dict[str, Any]) -> None:
        """Send a worker a message, unless that only says that another has left.

        Dask tells every worker of each one that leaves. When jobs expire or are cancelled together,
        that takes time in the square of their number.
        """
        if msg.get("op") != "remove-worker":
            super().worker_send(worker, msg)


def _allow_open_files() -> None:
    """Raise this process's limit on open files as far as it may.

    A scheduler holds two sockets for each worker, so the usual 1,024 would not serve 500.
    """
    with suppress(ImportError, ValueError, OSError):
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
