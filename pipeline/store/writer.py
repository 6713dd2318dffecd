"""Creating, extending and filling a store, so that a kill at any moment leaves it whole.

- Every file is synced before it takes its name, so a power cut is like a kill.
- A store is built under another name and renamed.
- An extension resizes the arrays and then rewrites the consolidated metadata. Readers and the
  next writer go by that metadata alone, so its one atomic write is the commit.
- Results go to a journal first. A commit that was cut short is replayed, so the cells of a task
  arrive together, and a resumed run forms the same batches as an unbroken one.
"""

import json
import shutil
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import zarr
from zarr.storage import MemoryStore

from pipeline.arrays import Array
from pipeline.errors import RunError
from pipeline.store import damage, schema
from pipeline.store.compatibility import (
    DRAWING,
    Fingerprints,
    changed_entries,
    merged_settings,
    stored_fingerprints,
)
from pipeline.store.durable import replacing, sync_folder, write_file
from pipeline.store.lock import WriterLock
from pipeline.store.reader import open_group
from pipeline.store.revisions import Revisions, differences, stored_revisions


@dataclass(frozen=True)
class Request:
    """The axes, variables and settings that a run needs its store to hold."""

    axes: Mapping[str, Sequence[Any]]
    variables: Sequence[str]
    settings: Mapping[str, Any]
    """All else that changes results, by dotted key."""
    defaults: Mapping[str, Any]
    """The default of each setting, which a store that lacks the setting is taken to have."""
    runs: Sequence[Mapping[str, Any]]
    """For the run, or each that the store is made from: its command, versions and git commit."""
    paired: bool = True
    """Whether the solvers of a point see the same problems."""
    fingerprints: Fingerprints = field(default_factory=dict)
    revisions: Revisions = field(default_factory=dict)
    on_change: str = "refuse"


@contextmanager
def locked(folder: Path) -> Iterator[WriterLock]:
    """Create a run's folder if needed, and hold its writer lock."""
    with _disk_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = WriterLock(folder).__enter__()
    try:
        yield lock
    finally:
        lock.__exit__()


@contextmanager
def open_writer(folder: Path, request: Request) -> Iterator["Writer"]:
    """Lock a run's folder, and create or extend its store to hold the request."""
    with locked(folder) as lock:
        # With empty chunks written too, one that is missing has been lost.
        every_chunk = zarr.config.set({"array.write_empty_chunks": True})
        with every_chunk, _disk_errors(folder), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            writer = Writer(folder, request, lock)
        yield writer


class Writer:
    """Reads and writes the store of a locked folder, which it creates or extends first.

    Cells are addressed by their positions on the request's axes, whatever the store's own order.
    """

    def __init__(self, folder: Path, request: Request, lock: WriterLock) -> None:
        self._folder, self._lock = folder, lock
        self._path, self._journal = folder / schema.STORE_NAME, folder / ".journal.npz"
        self.notes: list[str] = []
        """Messages for the user about what was found on opening the store."""
        outdated: list[str] = []
        if is_old := self._path.exists():
            outdated = self._extend(request)
        else:
            self._create(request)
        group = open_group(self._path, "r+")
        self._arrays: dict[str, Any] = dict(group.arrays())
        settings = schema.read_settings(group.attrs, self._path)
        self._metrics = schema.user_metrics(settings)
        self._variables = schema.variables_with(self._metrics)
        self._positions = {}
        for name in schema.CELL:
            place = {value: k for k, value in enumerate(self._arrays[name][:].tolist())}
            self._positions[name] = np.array([place[value] for value in request.axes[name]])
        if is_old:
            self._repair(settings, group.attrs)  # first, since a write recreates a missing chunk
            self._replay_journal()
        # The new fingerprints come last, so that a kill never leaves them beside outdated cells.
        for key in outdated:
            self._invalidate(key)
        known = [json.loads(str(group.attrs[name])) for name in ("fingerprints", "revisions")]
        accepted = {} if request.on_change == "refuse" else request.revisions
        if (merged := [{**known[0], **request.fingerprints}, {**known[1], **accepted}]) != known:
            group.update_attributes(_origins(*merged))
            zarr.consolidate_metadata(group.store)

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def read(self, name: str) -> Array:
        """Return a variable on the request's axes."""
        places = [self._positions[dim] for dim in self._variables[name].dims]
        return self._arrays[name][:][np.ix_(*places)]

    def commit(self, index: Sequence[Array], values: Mapping[str, Array]) -> None:
        """Write some cells, or points. ``index`` has one array of positions for each axis."""
        self._lock.verify()
        where = np.stack(
            [self._positions[dim][at] for dim, at in zip(schema.CELL, index, strict=False)]
        )
        entry: dict[str, Any] = {"where": where, **values}
        with _disk_errors(self._folder):
            with replacing(self._journal) as file:
                np.savez(file, **entry)
            self._apply(entry)

    def fill(self, values: Mapping[str, Array]) -> None:
        """Write whole variables of a store that was just made, and that nobody reads yet."""
        with _disk_errors(self._folder):
            for name, each in values.items():
                if name in schema.COUNTS:
                    is_pending = values["status"] == schema.Status.PENDING
                    each = np.where(is_pending, schema.UNWRITTEN_COUNT, each)
                self._arrays[name][:] = each.astype(self._arrays[name].dtype)

    def _read(self, array: Any) -> Array:
        """Return an array's values, and delete its corrupt chunks so that they can be rewritten."""
        return damage.read_array(
            array, lambda chunk: (self._path / array.basename / chunk).unlink()
        )

    def _scan(self, array: Any) -> Iterator[tuple[damage.Region, Array | None]]:
        """Yield each chunk's region with its values, or with None if it is missing or corrupt.

        A corrupt chunk is deleted, so that it can be rewritten.
        """
        missing = damage.missing_chunks(array, self._path)
        for chunk, region in damage.chunks_of(array):
            try:
                values = None if chunk in missing else array[region]
            except damage.CORRUPT_CHUNK_ERRORS:
                (self._path / array.basename / chunk).unlink()
                values = None
            yield region, values

    def _repair(self, settings: Mapping[str, Any], attributes: Mapping[str, Any]) -> None:
        """Delete corrupt chunks, and mark the cells and the theory that lost values as pending.

        Only ``status``, of one byte a cell, is read whole. Of the rest one chunk is held at a time.
        """
        arrays = self._arrays
        status = self._read(arrays["status"])
        losses = damage.LostCells(status, arrays["solver"][:], settings, attributes)
        lost_theory = []
        for name in self._variables.keys() & arrays.keys() - {"status"}:
            for region, values in self._scan(arrays[name]):
                if values is not None:
                    losses.check_values(name, values, region)
                elif name in schema.THEORY:
                    lost_theory.append(region)
                else:
                    losses.note_missing(name, region)
        for region in lost_theory:
            arrays["theory_done"][region] = 0
        if (lost := losses.mask()).any():
            status[lost] = schema.Status.PENDING
            arrays["status"][:] = status
            self.notes.append(
                f"Note: {lost.sum():,} cells had lost a value, and are pending again."
            )

    def _invalidate(self, key: str) -> None:
        """Reset the cells that depend on a catalogue entry to pending.

        Every cell depends on the signal, the matrix and the sensor. For a metric, only its own
        values are reset.
        """
        group, _, name = key.partition(".")
        names = (
            [name, schema.error_of(name)] if group == schema.METRICS else reversed(self._variables)
        )
        where: list[Any] = [slice(None)] * len(schema.POINT)
        for axis in schema.ENTRY_AXES:
            keys = [schema.entry_key(axis, label) for label in self._arrays[axis][:].tolist()]
            if key in keys:
                where[schema.POINT.index(axis)] = keys.index(key)
        for name in names:  # status first, so that a kill leaves no done cell without values
            if name in self._arrays:
                self._arrays[name][tuple(where)] = self._arrays[name].fill_value

    def _replay_journal(self) -> None:
        """Finish the commit that an earlier run left in the journal, if there is one."""
        if self._journal.exists():
            try:
                with np.load(self._journal) as journal:
                    entry = dict(journal)
            except (BadZipFile, EOFError, ValueError):  # damaged: its cells stay pending
                self._journal.unlink()
            else:
                self._apply(entry)

    def _apply(self, entry: Mapping[str, Array]) -> None:
        """Write a journal entry to the arrays, and delete the journal.

        The bounding box of the entry's cells is rewritten, which is small since trials finish
        nearly in order. A cell that is already complete was solved again for a metric that it
        lacks, and takes only that metric.
        """
        where = entry["where"]
        low, high = where.min(1), where.max(1) + 1
        box, inside = tuple(map(slice, low, high)), tuple(where - low[:, None])
        is_new = np.ones(where.shape[1], bool)
        if "status" in entry and (self._metrics or "failed" in entry):
            is_new = ~self._reopen_incomplete(box, inside)
        is_wanted = dict.fromkeys(entry, is_new)
        for name in filter(entry.__contains__, self._metrics):
            is_lacking = is_new | np.isnan(self._arrays[name][box][inside])
            is_wanted[name] = is_wanted[schema.error_of(name)] = is_lacking
        for name, variable in self._variables.items():
            if name in entry and (rows := is_wanted[name]).any():
                array, is_text = self._arrays[name], variable.dtype is str
                if rows.sum() == np.prod(high - low) and not is_text:  # nothing in the box is kept
                    values = np.empty((*(high - low), *array.shape[len(box) :]), array.dtype)
                else:
                    values = array[box]
                if not is_text or entry[name].any() or values.any():
                    values[tuple(axis[rows] for axis in inside)] = entry[name][rows]
                    array[box] = values
        self._journal.unlink()

    def _reopen_incomplete(self, box: damage.Region, inside: tuple[Array, ...]) -> Array:
        """Make pending those of some cells that have failed problems. Return which are complete.

        New values can then replace theirs with no moment at which a done cell has some of each.
        The user's metrics are cleared too, since this run may not compute them all.
        """
        is_done = np.isin(self._arrays["status"][box][inside], schema.DONE)
        if "failed" not in self._arrays or not is_done.any():
            return is_done
        is_reopened = is_done & (self._arrays["failed"][box][inside] > 0)
        for name in [*self._metrics, "status"] if is_reopened.any() else []:
            values = self._arrays[name][box]
            values[tuple(axis[is_reopened] for axis in inside)] = self._variables[name].fill
            self._arrays[name][box] = values
        return is_done & ~is_reopened

    def _create(self, request: Request) -> None:
        """Build an empty store under a temporary name, and rename it into place."""
        staged = self._folder / ".creating.zarr"
        shutil.rmtree(staged, ignore_errors=True)
        self._journal.unlink(missing_ok=True)  # it belongs to a store that was deleted
        attributes = _attributes(request, request.settings, request.axes, [])
        attributes |= _origins(request.fingerprints, request.revisions)
        attributes["writes_empty_chunks"] = 1
        files: dict[str, Any] = {}  # built in memory, since Zarr reads back much of what it writes
        group = zarr.create_group(MemoryStore(files), zarr_format=3, attributes=attributes)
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
            _add_variable(group, name, request.settings, sizes)
        zarr.consolidate_metadata(group.store)
        for name, content in files.items():
            write_file(staged / name, content.to_bytes())
        sync_folder(staged)
        staged.rename(self._path)
        sync_folder(self._folder)

    def _extend(self, request: Request) -> list[str]:
        """Grow the store to hold the request, and return the entries whose cells are outdated.

        An incompatible request raises InputError before anything is changed.
        """
        group = open_group(self._path, "r+")
        arrays: dict[str, Any] = dict(group.arrays())
        old = {
            name: each.tolist()
            for name, each in damage.read_axes(arrays, group.attrs, self._path).items()
        }
        stored = schema.read_settings(group.attrs, self._path)
        known = stored_fingerprints(group.attrs, old["rho"])
        settings = merged_settings(
            stored,
            old,
            request.settings,
            request.defaults,
            (known, request.fingerprints),
            self._folder,
        )
        axes = {name: list(dict.fromkeys([*old[name], *request.axes[name]])) for name in old}
        schema.check_size({name: len(values) for name, values in axes.items()})
        known |= self._assumed_fingerprints(request, known, stored)
        outdated = changed_entries(known, request.fingerprints, request.on_change, self._folder)
        revisions = stored_revisions(group.attrs, stored, old)
        outdated += self._outdated_methods(request, revisions)
        for leftover in (*self._path.rglob("*.partial"), *self._folder.glob(".journal*.partial")):
            leftover.unlink()

        runs = json.loads(str(group.attrs["runs"]))
        origins = _origins({**request.fingerprints, **known}, {**request.revisions, **revisions})
        group.update_attributes(_attributes(request, settings, axes, runs) | origins)
        variables = schema.variables_with(schema.user_metrics(settings))
        for name, array in arrays.items():
            if name in variables or name in axes:
                self._resize(array, [len(axes[dim]) for dim in array.metadata.dimension_names])
            if name in axes and axes[name] != self._read(array).tolist():
                array[:] = np.array(axes[name], array.dtype)
        for name in request.variables:
            if name not in arrays:  # written in full, so that the old cells do not seem damaged
                array = _add_variable(group, name, settings, {dim: len(axes[dim]) for dim in axes})
                array[:] = array.fill_value
        zarr.consolidate_metadata(group.store)
        return outdated

    def _assumed_fingerprints(
        self, request: Request, known: Fingerprints, settings: Mapping[str, Any]
    ) -> Fingerprints:
        """Return the user's files as they are now, with a note, for entries that lack a hash."""
        assumed = {
            key: {name: value for name, value in files.items() if name != DRAWING}
            for key, files in request.fingerprints.items()
            if key not in known and f"{key}._target_" in settings
        }
        self.notes += [
            f"Note: the store has no fingerprint of {key}, so its cells are taken to come"
            f" from {', '.join(files)} as they are now."
            for key, files in assumed.items()
            if files
        ]
        return assumed

    def _outdated_methods(self, request: Request, stored: Revisions) -> list[str]:
        """Return the entries to compute again for a new revision. By default, only warn of them."""
        changed = differences(stored, request.revisions)
        if request.on_change == "refuse":
            self.notes += [
                f"Warning: the store got its cells of {key} by revision {old} of the method, and"
                f" this release has revision {new}, so new cells may not match them. Add"
                " on_change=recompute to compute the old ones again, or on_change=keep to accept"
                " both."
                for key, (old, new) in changed.items()
            ]
        return list(changed) if request.on_change == "recompute" else []

    def _resize(self, array: Any, shape: list[int]) -> None:
        """Give an array this shape, unless its own and the consolidated metadata both have it.

        The two differ after an extension that was cut short, which is thereby undone.
        """
        with suppress(FileNotFoundError, ValueError):
            on_disk = json.loads((self._path / array.basename / "zarr.json").read_bytes())
            if on_disk.get("shape") == list(array.shape) == shape:
                return
        array.resize(tuple(shape))


def _add_variable(
    group: zarr.Group, name: str, settings: Iterable[str], sizes: Mapping[str, int]
) -> Any:
    """Create the empty array of a variable, and return it."""
    variable = schema.variables_with(schema.user_metrics(settings))[name]
    return group.create_array(
        name,
        shape=tuple(sizes[dim] for dim in variable.dims),
        chunks=schema.chunks(variable.dims, sizes),
        dtype=variable.dtype,
        fill_value=schema.UNWRITTEN_COUNT if name in schema.COUNTS else variable.fill,
        dimension_names=variable.dims,
        attributes={"long_name": variable.meaning},
        chunk_key_encoding={"name": "default", "separator": "."},
        overwrite=True,
    )


def _origins(fingerprints: Fingerprints, revisions: Revisions) -> dict[str, Any]:
    """Return the root attributes that say which code and data each entry's cells come from."""
    return {
        "fingerprints": json.dumps(fingerprints, sort_keys=True),
        "revisions": json.dumps(revisions, sort_keys=True),
    }


def _attributes(
    request: Request,
    settings: Mapping[str, Any],
    axes: Mapping[str, Sequence[Any]],
    runs: list[Any],
) -> dict[str, Any]:
    """Return the store's root attributes, with the request's runs added to ``runs``.

    Nested values are JSON text, so that the dataset can also be saved as netCDF.
    """
    every = [*runs, *request.runs]
    runs = [run for k, run in enumerate(every) if run not in every[:k]]
    return {
        "format_version": schema.FORMAT_VERSION,
        "settings": json.dumps(settings, sort_keys=True),
        "axes": json.dumps({name: list(axes[name]) for name in schema.POINT}),
        "paired": int(request.paired),
        "versions": json.dumps(runs[0]["versions"], sort_keys=True),
        "git_commit": runs[0]["git_commit"],
        "runs": json.dumps(runs, sort_keys=True),
    }


@contextmanager
def _disk_errors(folder: Path) -> Iterator[None]:
    """Turn an OSError into a RunError that says how to resume."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"Cannot write to {folder}: {error.strerror or error}. What was stored before is safe."
            " Free some space, or fix the permissions, and run the same command to go on."
        ) from error
