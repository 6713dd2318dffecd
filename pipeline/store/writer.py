"""Creating, extending and filling a store, so that a kill at any moment leaves it whole.

- A store is built under another name and renamed.
- An extension resizes the arrays and then rewrites the consolidated metadata. Readers and the
  next writer go by that metadata alone, so its one atomic write is the commit.
- Results go to a journal first. A commit that was cut short is replayed, so the cells of a task
  arrive together, and a resumed run forms the same batches as an unbroken one.
"""

import json
import os
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import zarr

from pipeline.arrays import Array
from pipeline.errors import RunError
from pipeline.store import schema
from pipeline.store.lock import WriterLock
from pipeline.store.meaning import Fingerprints, changed_entries, merged_settings
from pipeline.store.reader import open_group


@dataclass(frozen=True)
class Request:
    """What a run needs its store to hold."""

    axes: Mapping[str, Sequence[Any]]
    variables: Sequence[str]
    settings: Mapping[str, Any]
    """All else that changes results, by dotted key."""
    defaults: Mapping[str, Any]
    provenance: Mapping[str, Any]
    """The command, the package versions and the git commit."""
    paired: bool = True
    """Whether the solvers of a point see the same problems."""
    fingerprints: Fingerprints = field(default_factory=dict)
    on_change: str = "refuse"


@contextmanager
def open_writer(folder: Path, request: Request) -> Iterator["Writer"]:
    """Lock a run's folder, and create or extend its store to hold the request."""
    with _disk_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = WriterLock(folder).__enter__()
    try:
        with _disk_errors(folder), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            writer = Writer(folder, request, lock)
        yield writer
    finally:
        lock.__exit__()


class Writer:
    """Addresses cells by their positions on the request's axes, whatever the store's order."""

    def __init__(self, folder: Path, request: Request, lock: WriterLock) -> None:
        self._folder, self._lock = folder, lock
        self._path, self._journal = folder / schema.STORE_NAME, folder / ".journal.npz"
        self.notes: list[str] = []
        """What the user should hear about the store."""
        outdated: list[str] = []
        if self._path.exists():
            outdated = self._extend(request)
        else:
            self._create(request)
        group = open_group(self._path, "r+")
        self._arrays: dict[str, Any] = dict(group.arrays())
        self._places = {}
        for name in schema.CELL:
            place = {value: k for k, value in enumerate(self._arrays[name][:].tolist())}
            self._places[name] = np.array([place[value] for value in request.axes[name]])
        self._replay()
        # The new fingerprints come last, so that a kill never leaves them vouching for old cells.
        for key in outdated:
            self._forget(key)
        known = _fingerprints(group)
        if (merged := {**known, **request.fingerprints}) != known:
            group.update_attributes({"fingerprints": json.dumps(merged, sort_keys=True)})
            zarr.consolidate_metadata(self._path)

    def read(self, name: str) -> Array:
        """Return a variable on the request's axes."""
        places = [self._places[dim] for dim in schema.VARIABLES[name].dims]
        return self._arrays[name][:][np.ix_(*places)]

    def commit(self, index: Sequence[Array], values: Mapping[str, Array]) -> None:
        """Write some cells, or points. ``index`` has one array of positions for each axis."""
        self._lock.verify()
        where = np.stack(
            [self._places[dim][at] for dim, at in zip(schema.CELL, index, strict=False)]
        )
        entry: dict[str, Any] = {"where": where, **values}
        with _disk_errors(self._folder):
            staged = self._journal.with_suffix(".partial")
            with staged.open("wb") as file:
                np.savez(file, **entry)
            os.replace(staged, self._journal)
            self._apply(entry)

    def _forget(self, key: str) -> None:
        """Make an entry's cells pending. The signal's and the matrix's are all of them."""
        where: list[Any] = [slice(None)] * len(schema.POINT)
        for axis in schema.CATALOGUES:
            keys = [schema.entry_key(axis, label) for label in self._arrays[axis][:].tolist()]
            if key in keys:
                where[schema.POINT.index(axis)] = keys.index(key)
        for name in reversed(schema.VARIABLES):  # the markers first
            if name in self._arrays:
                self._arrays[name][tuple(where)] = schema.VARIABLES[name].fill

    def _replay(self) -> None:
        if self._journal.exists():
            try:
                with np.load(self._journal) as journal:
                    entry = dict(journal)
            except (
                BadZipFile,
                EOFError,
                ValueError,
            ):  # torn by a power cut: its cells stay pending
                self._journal.unlink()
            else:
                self._apply(entry)

    def _apply(self, entry: Mapping[str, Array]) -> None:
        """Rewrite the box around the cells. Trials finish nearly in order, so it is small."""
        where = entry["where"]
        low, high = where.min(1), where.max(1) + 1
        box, inside = tuple(map(slice, low, high)), tuple(where - low[:, None])
        for name in schema.VARIABLES:
            if name in entry:
                values = self._arrays[name][box]
                if name != "error" or entry[name].any() or values.any():
                    values[inside] = entry[name]
                    self._arrays[name][box] = values
        self._journal.unlink()

    def _create(self, request: Request) -> None:
        staged = self._folder / ".creating.zarr"
        shutil.rmtree(staged, ignore_errors=True)
        self._journal.unlink(missing_ok=True)  # it belongs to a store that was deleted
        attributes = _attributes(request, request.settings, [])
        attributes["fingerprints"] = json.dumps(request.fingerprints, sort_keys=True)
        group = zarr.create_group(staged, zarr_format=3, attributes=attributes)
        sizes = {name: len(values) for name, values in request.axes.items()}
        for name, values in request.axes.items():
            dtype: Any = schema.COORDINATES[name]
            array = group.create_array(
                name,
                shape=(len(values),),
                chunks=(2**16 if name == "trial" else 2**10,),
                dtype=dtype,
                dimension_names=[name],
                chunk_key_encoding={"name": "default", "separator": "."},
            )
            array[:] = np.array(values, array.dtype)
        for name in request.variables:
            variable = schema.VARIABLES[name]
            group.create_array(
                name,
                shape=tuple(sizes[dim] for dim in variable.dims),
                chunks=schema.chunks(variable.dims, sizes),
                dtype=variable.dtype,
                fill_value=variable.fill,
                dimension_names=variable.dims,
                attributes={"long_name": variable.meaning},
                chunk_key_encoding={"name": "default", "separator": "."},
            )
        zarr.consolidate_metadata(staged)
        staged.rename(self._path)

    def _extend(self, request: Request) -> list[str]:
        """Return the entries whose cells are outdated."""
        group = open_group(self._path, "r+")
        arrays: dict[str, Any] = dict(group.arrays())
        old = {name: arrays[name][:].tolist() for name in request.axes}
        stored = schema.read_settings(group.attrs, self._path)
        settings = merged_settings(stored, old, request.settings, request.defaults, self._folder)
        axes = {name: list(dict.fromkeys([*old[name], *request.axes[name]])) for name in old}
        schema.check_size({name: len(values) for name, values in axes.items()})
        known = _fingerprints(group)
        outdated = changed_entries(known, request.fingerprints, request.on_change, self._folder)
        for key, files in request.fingerprints.items():
            if files and key not in known and f"{key}._target_" in stored:
                self.notes.append(
                    f"Note: the store has no fingerprint of {key}, so its cells are taken to come"
                    f" from {', '.join(files)} as they are now."
                )
        for leftover in self._path.rglob("*.partial"):
            leftover.unlink()

        runs = json.loads(str(group.attrs["runs"]))
        group.update_attributes(_attributes(request, settings, runs))
        for name, array in arrays.items():  # all of them, which also undoes a broken-off extension
            if name in schema.VARIABLES or name in axes:
                array.resize(tuple(len(axes[dim]) for dim in array.metadata.dimension_names))
            if name in axes and axes[name] != old[name]:
                array[:] = np.array(axes[name], array.dtype)
        zarr.consolidate_metadata(self._path)
        return outdated


def _fingerprints(group: zarr.Group) -> dict[str, Any]:
    return json.loads(str(group.attrs.get("fingerprints", "{}")))


def _attributes(request: Request, settings: Mapping[str, Any], runs: list[Any]) -> dict[str, Any]:
    """Nested values are JSON text, so that the dataset can also be saved as netCDF."""
    runs = runs if request.provenance in runs else [*runs, request.provenance]
    return {
        "format_version": schema.FORMAT_VERSION,
        "settings": json.dumps(settings, sort_keys=True),
        "paired": int(request.paired),
        "versions": json.dumps(runs[0]["versions"], sort_keys=True),
        "git_commit": runs[0]["git_commit"],
        "runs": json.dumps(runs, sort_keys=True),
    }


@contextmanager
def _disk_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"Cannot write to {folder}: {error.strerror or error}. What was stored before is safe."
            " Free some space, or fix the permissions, and run the same command to go on."
        ) from error
