"""The Zarr store of a sweep. docs/store.md describes the format."""

from pipeline.store.api import open_results

__all__ = ["open_results"]
