"""Detecting missing, corrupt and outdated chunks, and the cells that they affect.

Zarr reads a missing chunk as its fill value with no error, so a loss must be looked for. A copy
that was made during a run can also hold a chunk from before a cell was written.
"""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.store import schema

_INDEX_AXES = {"trial": 0, "iteration": 1}
"""The axes that are consecutive integers, with their first value. They can always be rebuilt."""
_NEVER_NAN = ("nrmse", "nmse", "ser", "ser_var", "seconds")
"""Variables in which every done cell has a number, so that NaN shows a loss."""
_BIT_RATES = ("ber", "ber_var")
"""Variables that have a number in all done cells of a rho or, with no bit labels there, in none."""
_ALWAYS_WRITTEN = (*_NEVER_NAN, *_BIT_RATES, "fer", "unconverged", "failed", "exact")
"""Variables in which every chunk with a done cell has a file."""
_ITERATION_VARIABLES = ("iterations", "nrmse_history")
"""Also always written, but only in a store that has the attribute ``writes_empty_chunks``."""

CORRUPT_CHUNK_ERRORS = (RuntimeError, ValueError)
"""What Zarr raises for a chunk that it cannot decode."""

Region: TypeAlias = tuple[slice, ...]


def chunks_of(array: Any) -> Iterator[tuple[str, Region]]:
    """Yield the file name and the region of each chunk."""
    for index in np.ndindex(array.cdata_shape):
        region = tuple(
            slice(k * size, (k + 1) * size) for k, size in zip(index, array.chunks, strict=True)
        )
        yield array.metadata.encode_chunk_key(index), region


def read_array(array: Any, on_corrupt: Callable[[str], None] = lambda _: None) -> Array:
    """Return an array's values, with the fill value in place of each corrupt chunk.

    ``on_corrupt`` is called with the file name of each such chunk. An error of the disk is raised.
    """
    try:
        return array[:]
    except CORRUPT_CHUNK_ERRORS:
        values = np.full(array.shape, array.fill_value, array.dtype)
    for name, region in chunks_of(array):
        try:
            values[region] = array[region]
        except CORRUPT_CHUNK_ERRORS:
            on_corrupt(name)
    return values


def read_axes(
    arrays: Mapping[str, Any], attributes: Mapping[str, Any], path: Path
) -> dict[str, Array]:
    """Return each axis as it was written. A lost one comes from the copy in the attributes."""
    copies, axes = json.loads(attributes.get("axes", "{}")), {}
    for name in filter(arrays.__contains__, schema.COORDINATES):
        array = arrays[name]
        if name in _INDEX_AXES:
            axes[name] = np.arange(array.shape[0], dtype=array.dtype) + _INDEX_AXES[name]
            continue
        lost = list(missing_chunks(array, path))
        axes[name] = read_array(array, lost.append)
        if lost and len(copies.get(name, ())) == array.shape[0]:
            axes[name] = np.array(copies[name], array.dtype)
        elif lost:
            values = axes[name].tolist()
            if "" in values or len(set(values)) < len(values):
                raise InputError(
                    f"{path} has lost its axis {name}, so its cells cannot be told apart. Restore"
                    f" {path / name} from a copy, or delete the run's folder and run it again."
                )
    return axes


def missing_chunks(array: Any, path: Path, corrupt: Iterable[str] = ()) -> dict[str, Region]:
    """Return the region of each chunk that has no file, or is known to be corrupt."""
    folder = path / array.basename
    present = set(os.listdir(folder) if folder.is_dir() else ()) - set(corrupt)
    return {name: region for name, region in chunks_of(array) if name not in present}


class LostCells:
    """Finds the cells whose status is done, but that lack one of their values.

    It is shown each variable, whole or one chunk at a time, and keeps only masks of the cells.
    """

    def __init__(
        self,
        status: Array,
        solvers: Array,
        settings: Mapping[str, Any],
        attributes: Mapping[str, Any],
    ) -> None:
        self._status, self._has_draws = status, settings["draws"] > 1
        self._lacks_value, self._is_flawed = np.zeros((2, *status.shape), bool)
        self._is_soft = settings["soft"]
        self._gaps = {axis: np.zeros((2, *status.shape), bool) for axis in ("rho", "solver")}
        """The cells without and with a number, in variables that a rho or a solver may lack."""
        self._has_every_chunk = bool(attributes.get("writes_empty_chunks"))
        # The first release stored neither ber nor fer, and had no draws.
        self._has_every_rate = self._has_draws or not schema.has_first_release_cells(attributes)
        iterative = schema.ITERATIVE_SOLVERS
        if not self._has_every_chunk:
            iterative = schema.LEGACY_ITERATIVE_SOLVERS
        keys = [f"{schema.entry_key('solver', label)}._target_" for label in solvers]
        iterates = np.array([settings.get(key) in iterative for key in keys])
        self._iterates = np.broadcast_to(iterates[:, None], status.shape)

    def check_values(self, name: str, values: Array, region: Region = ()) -> None:
        """Mark the cells that are empty in a variable's values, or in one region of them."""
        cells = region[: len(schema.CELL)]
        if name in schema.COUNTS and self._has_every_chunk:  # older stores have no such mark
            self._lacks_value[cells] |= values == schema.UNWRITTEN_COUNT
        if name in _NEVER_NAN or (name == "fer" and self._has_every_rate):
            self._lacks_value[cells] |= np.isnan(values)
        elif (name in _BIT_RATES and self._has_every_rate) or (name == "gmi" and self._is_soft):
            lacks, has = self._gaps["solver" if name == "gmi" else "rho"]
            lacks[cells] |= np.isnan(values)
            has[cells] |= ~np.isnan(values)
        elif name in ("unconverged", "failed"):
            self._is_flawed[cells] |= values > 0
        elif name in _ITERATION_VARIABLES:
            is_empty = values == 0 if name == "iterations" else np.isnan(values[..., 0])
            self._lacks_value[cells] |= is_empty & self._iterates[cells]

    def note_missing(self, name: str, region: Region) -> None:
        """Mark the cells that should have a value in a chunk that is missing or corrupt."""
        cells = region[: len(schema.CELL)]
        if name in _ITERATION_VARIABLES:
            self._lacks_value[cells] |= self._has_every_chunk | self._iterates[cells]
        elif name in _ALWAYS_WRITTEN or (name == "gmi" and self._is_soft):
            self._lacks_value[cells] = True

    def mask(self) -> Array:
        """Return a mask of the done cells that have been marked, or whose counts deny their status.

        The second test serves older stores, in which a count that was never written reads 0.
        """
        lost = self._lacks_value.copy()
        for axis, (lacks, has) in self._gaps.items():
            others = tuple(k for k, dim in enumerate(schema.CELL) if dim != axis)
            lost |= lacks & has.any(others, keepdims=True)
        if self._has_draws:
            lost |= self._is_flawed != (self._status == schema.Status.UNCONVERGED)
        return lost & np.logical_or.reduce([self._status == each for each in schema.DONE])
