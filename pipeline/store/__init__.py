"""The Zarr store of a sweep. docs/store-format.md describes the format.

``open_results`` loads on first use, so that workers, which need only ``schema``, start without
importing xarray, pandas and Zarr.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.store.api import open_results

__all__ = ["open_results"]


def __getattr__(name: str) -> Any:
    if name != "open_results":
        raise AttributeError(f"module 'pipeline.store' has no attribute {name!r}")
    from pipeline.store.api import open_results

    return open_results


def __dir__() -> list[str]:
    return __all__
