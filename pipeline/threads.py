"""A limit on the number of BLAS threads, set at run time.

It is set through threadpoolctl, because an inherited OMP_NUM_THREADS overrides Dask's setting.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


class _BlasThreads:
    """A context manager that limits BLAS threads, and that several threads may enter at once.

    The limit applies to the whole process. So the first caller to enter sets it, and the last to
    leave restores the original.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._controller = cache(ThreadpoolController)

    @contextmanager
    def __call__(self, threads: int | None) -> Iterator[None]:
        """Limit BLAS to this many threads within the block. None sets no limit."""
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
