"""``run``: a sweep from a script or a notebook."""

import shlex
import warnings
from collections.abc import Sequence
from typing import Any

import xarray as xr

from pipeline.config.arguments import parse_overrides
from pipeline.config.jobs import plan_jobs
from pipeline.errors import InputError
from pipeline.store import open_results
from pipeline.sweep.driver import Driver
from pipeline.sweep.progress import failing_unit


def run(overrides: Sequence[str] = (), client: Any = None) -> xr.Dataset:
    """Run a sweep, or the rest of one, and return its store. No report is written.

    Args:
        overrides: The arguments of ``vampbench run``: key=value strings, ``-m`` and ``-cd DIR``.
        client: A ``distributed.Client`` to use instead of ``cluster``. It is left open.

    Raises:
        ValueError: On bad input, before anything has started. In a multirun the other jobs
            run first.

    Warns:
        UserWarning: If cells failed. ``status`` and ``error`` in the result say which and why.

    Example:
        >>> results = run(["m=20", "n=40", "trials=2", "cluster=inline", "out=small"])
        small: 20 x 40 gaussian matrix, ...
        >>> results.nrmse.dims
        ('noise', 'snr_db', 'rho', 'solver', 'trial')
    """
    arguments = parse_overrides("run", overrides)
    jobs, refused = plan_jobs(
        arguments.overrides, arguments.multirun, arguments.config_dir, client is not None
    )
    with Driver(jobs, shlex.join(["vampbench", "run", *overrides]), client) as driver:
        failures = driver.run_all(jobs, refused.append)[1]
    if refused:
        raise InputError("\n".join(["The other jobs have run, but not these:", *refused]))
    if failures:
        warnings.warn(
            f"{failures:,} {failing_unit(jobs)} failed. The variable `error` says why.",
            stacklevel=2,
        )
    return open_results([job.folder for job in jobs])
