"""Finding and reading stores. Nothing that a store names is ever imported or run."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import xarray as xr
import zarr

from pipeline.arrays import Array
from pipeline.errors import InputError, describe
from pipeline.store import damage, schema
from pipeline.store.compatibility import stored_fingerprints
from pipeline.store.durable import DurableStore
from pipeline.store.revisions import stored_revisions

Place: TypeAlias = str | os.PathLike[str]


class Stored(NamedTuple):
    """One store, in memory."""

    folder: Path
    data: xr.Dataset
    settings: dict[str, Any]
    damaged: int = 0
    """The number of cells that have lost a value. They read as pending."""

    @property
    def cells(self) -> dict[str, Array]:
        """The variables, as plain arrays."""
        return {str(name): each.values for name, each in self.data.items()}

    @property
    def metrics(self) -> list[str]:
        """The names of the user's own metrics."""
        return schema.user_metrics(self.settings)

    @property
    def fingerprints(self) -> dict[str, Any]:
        """By catalogue entry, the hashes of the user's own modules and files."""
        return stored_fingerprints(self.data.attrs, self.data["rho"].values)

    @property
    def revisions(self) -> dict[str, int]:
        """By entry, the revision of the method that computed its cells."""
        axes = {name: self.data[name].values for name in schema.ENTRY_AXES}
        return stored_revisions(self.data.attrs, self.settings, axes)

    @property
    def is_paired(self) -> bool:
        """Whether the solvers of a point saw the same problems."""
        unstated = self.settings["matrix._target_"] not in schema.LEGACY_UNPAIRED_ENSEMBLES
        return bool(self.data.attrs.get("paired", unstated))


def find_stores(places: Iterable[Place]) -> list[Path]:
    """Return the store of each run's folder or, for a folder without one, the stores below it."""
    found: dict[Path, Path] = {}
    for place in map(Path, places):
        below = [place] if (place / "zarr.json").is_file() else _stores_below(place)
        if not below:
            problem = f"holds no {schema.STORE_NAME}" if place.exists() else "does not exist"
            raise InputError(f"{place} {problem}. Give the folder of a run, such as outputs/paper.")
        found.update((store.resolve(), store) for store in below)
    if not found:
        raise InputError("No folder was given. Give the folder of a run, such as outputs/paper.")
    return list(found.values())


def _stores_below(folder: Path) -> list[Path]:
    """Return a folder's own store or else those in its subfolders, unless hidden or linked."""
    if (folder / schema.STORE_NAME).is_dir():
        return [folder / schema.STORE_NAME]
    if not folder.is_dir():
        return []
    inner = (
        each for each in sorted(folder.iterdir()) if each.name[0] != "." and not each.is_symlink()
    )
    return [store for each in inner for store in _stores_below(each)]


def open_group(path: Path, mode: Literal["r", "r+"]) -> zarr.Group:
    """Open a store as of its last complete extension."""
    try:
        group = zarr.open_group(DurableStore(path) if mode == "r+" else path, mode=mode)
    except Exception as error:
        raise _unreadable(path, error) from error
    schema.read_settings(group.attrs, path)
    return group


def load(path: Path, skip: Collection[str] = ()) -> Stored:
    """Read a store, leaving out some variables if asked."""
    group = open_group(path, "r")
    settings = schema.read_settings(group.attrs, path)
    known = schema.variables_with(schema.user_metrics(settings))
    try:
        arrays: dict[str, Any] = dict(group.arrays())
        # Status is written last and read first, so a cell that reads as done has its values.
        names = [name for name in reversed(known) if name in arrays and name not in skip]
        values: dict[str, Array] = {}
        corrupt: dict[str, list[str]] = {name: [] for name in names}
        for name in names:
            values[name] = damage.read_array(arrays[name], corrupt[name].append)
        axes = damage.read_axes(arrays, group.attrs, path)
        losses = damage.LostCells(values["status"], axes["solver"], settings, group.attrs)
        for name in names:
            losses.check_values(name, values[name])
            for region in damage.missing_chunks(arrays[name], path, corrupt[name]).values():
                losses.note_missing(name, region)
        lost = losses.mask()
    except InputError:
        raise
    except Exception as error:
        raise _unreadable(path, error) from error
    coords = {name: _plain(each) for name, each in axes.items()}
    variables, pending = {}, lost | (values["status"] == schema.Status.PENDING)
    for name, each in values.items():
        if "trial" in known[name].dims:
            each[pending] = known[name].fill
    _add_derived(values, pending)
    for name in [name for name in known if name in values]:
        variable = known[name]
        variables[name] = (variable.dims, _plain(values.pop(name)), {"long_name": variable.meaning})
    data = xr.Dataset(variables, coords, dict(group.attrs))
    unsorted = [name for name in ("snr_db", "rho") if (np.diff(coords[name]) < 0).any()]
    data = data.sortby(unsorted) if unsorted else data
    return Stored(path.parent, data, settings, int(lost.sum()))


def _add_derived(values: dict[str, Array], pending: Array) -> None:
    """Add, in place, the variables that follow from others or that an earlier release lacked.

    Pending cells past the trial at which their point stopped get the status UNNEEDED.
    """
    if "nrmse_theory" in values:
        values.setdefault("nmse_theory", values["nrmse_theory"] * np.nan)
    if "ser" in values:
        ser = values["ser"]
        fer = values.get("fer", ser * np.nan)
        values["fer"] = np.where(np.isnan(fer), np.sign(ser), fer)
        values.setdefault("ber", ser * np.nan)
        values.setdefault("ser_theory", ser[..., 0] * np.nan)
    if "stopped" in values and "trials_needed" in values:
        needed = values["trials_needed"]
        values["stopped"][needed < 0] = schema.Stop.NONE
        needed[values["stopped"] == schema.Stop.NONE] = -1
        is_past = (np.arange(pending.shape[-1]) >= needed[..., None]) & (needed >= 0)[..., None]
        values["status"][pending & is_past] = schema.Status.UNNEEDED


def _plain(values: Any) -> Any:
    """Return text as Python strings, which every part of xarray and pandas can handle."""
    return values.astype(object) if values.dtype.kind == "T" else values


def _unreadable(path: Path, error: Exception) -> InputError:
    """Return the error for a store that cannot be read."""
    return InputError(
        f"Cannot read {path} ({describe(error)}). If it was copied, copy it again in full;"
        " otherwise delete it and run the sweep again."
    )
