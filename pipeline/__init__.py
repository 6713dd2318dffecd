"""vampbench: sparse recovery under non-Gaussian noise, and its benchmark.

Names load on first use, so that the solver imports no Hydra, Dask, xarray or matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline import matrices, metrics, priors, sensors, sklearn, solvers, theory  # noqa: F401
    from pipeline.solvers import detect, solve
    from pipeline.store import open_results
    from pipeline.sweep.api import run
    from pipeline.sweep.drawing import draw_problem
    from pipeline.theory import recovery_threshold, state_evolution

__all__ = [
    "detect",
    "draw_problem",
    "open_results",
    "recovery_threshold",
    "run",
    "solve",
    "state_evolution",
]

_HOMES = {
    "detect": "pipeline.solvers",
    "draw_problem": "pipeline.sweep.drawing",
    "open_results": "pipeline.store",
    "recovery_threshold": "pipeline.theory",
    "run": "pipeline.sweep.api",
    "solve": "pipeline.solvers",
    "state_evolution": "pipeline.theory",
}
_MODULES = ("matrices", "metrics", "priors", "sensors", "sklearn", "solvers", "theory")


def __getattr__(name: str) -> Any:
    """Import a public function or module on its first use."""
    if name in _MODULES:
        return import_module(f"pipeline.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("vampbench")
    if name not in _HOMES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    """List the public names, without ``sklearn``, whose extra may not be installed."""
    return sorted({*__all__, *_MODULES} - {"sklearn"})
