"""Detecting missing and corrupt chunks, and the cells that they affect.

Zarr reads a missing chunk as its fill value with no error, so a loss must be looked for.
"""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.store import schema

_INDEX_AXES = {"trial": 0, "iteration": 1}
"""The axes that are consecutive integers, with their first value. They can always be rebuilt."""
_ITERATING = tuple(f"pipeline.solvers.{name}" for name in ("Vamp", "Auto", "Gamp", "Oracle"))
ALWAYS_WRITTEN = ("ber", "fer", "ser_var", "ber_var", "unconverged", "failed", "exact")
"""Variables whose loss shows only as a missing file, since their fill value is a valid result."""


def chunks_of(array: Any) -> Iterator[tuple[str, tuple[slice, ...]]]:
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
    except (RuntimeError, ValueError):
        values = np.full(array.shape, array.fill_value, array.dtype)
    for name, region in chunks_of(array):
        try:
            values[region] = array[region]
        except (RuntimeError, ValueError):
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


def missing_chunks(
    array: Any, path: Path, corrupt: Iterable[str] = ()
) -> dict[str, tuple[slice, ...]]:
    """Return the region of each chunk that has no file, or is known to be corrupt."""
    folder = path / array.basename
    present = set(os.listdir(folder) if folder.is_dir() else ()) - set(corrupt)
    return {name: region for name, region in chunks_of(array) if name not in present}


def lost_cells(
    status: Array,
    values: Callable[[str], Array | None],
    gaps: Iterable[tuple[slice, ...]],
    solvers: Array,
    settings: Mapping[str, Any],
) -> Array:
    """Return a mask of the cells whose status is done, but that lack a value of a done cell.

    ``gaps`` are the regions that the variables in ``ALWAYS_WRITTEN`` have lost.
    """
    targets = [settings.get(f"{schema.entry_key('solver', label)}._target_") for label in solvers]
    iterates = np.array([target in _ITERATING for target in targets])[:, None]
    lost = np.zeros(status.shape, bool)
    for region in gaps:
        lost[region] = True
    for name in ("nrmse", "nmse", "ser", "seconds", "iterations", "nrmse_history"):
        if (found := values(name)) is None:
            continue
        if name == "iterations":
            lost |= (found == 0) & iterates
        else:
            lost |= (
                np.isnan(found[..., 0]) & iterates if found.ndim > lost.ndim else np.isnan(found)
            )
    return lost & np.isin(status, schema.DONE)
