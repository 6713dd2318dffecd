"""Limiting BLAS threads. An inherited OMP_NUM_THREADS would beat any limit set through Dask."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


class _BlasThreads:
    """The limit is the whole process's, so it holds until the last of its users has ended."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._controller = cache(ThreadpoolController)

    @contextmanager
    def __call__(self, threads: int | None) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = self._controller().limit(limits=threads)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


blas_threads = _BlasThreads()
