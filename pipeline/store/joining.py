"""Joining the stores of one experiment: cell by cell, or as more trials from other seeds."""

import json
import shutil
import warnings
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.store import schema
from pipeline.store.alignment import differing_settings, fill_values
from pipeline.store.compatibility import first_difference
from pipeline.store.durable import sync_folder
from pipeline.store.reader import Stored, load
from pipeline.store.revisions import differences
from pipeline.store.schema import DONE, Status
from pipeline.store.writer import Request, locked, open_writer

_MIN_TOLERANCE = 1e-4
"""The relative difference that two copies of a cell may always have, however small ``tol`` is.

Single precision alone can move a stored error this far.
"""


def merge(stores: Sequence[Stored], out: Path) -> Stored:
    """Write every cell of these stores to a new store in ``out``, atomically, and return it."""
    target = out / schema.STORE_NAME
    _check_target(target, stores)
    _check_compatible(stores, "Only stores with the same settings can be merged.")
    datasets = _on_common_axes(stores)
    for (first, one), (second, other) in combinations(zip(stores, datasets, strict=True), 2):
        _check_agreement(first, one, second, other)
    joined = _with_metadata(stores, _overlay(datasets, stores), out)
    data = joined.data
    schema.check_size(data.sizes)  # type: ignore[arg-type]
    request = Request(
        axes={str(name): data[name].values.tolist() for name in data.coords},
        variables=list(joined.cells),
        settings=joined.settings,
        defaults={},
        runs=json.loads(data.attrs["runs"]),
        paired=joined.is_paired,
        fingerprints=joined.fingerprints,
        revisions=joined.revisions,
    )
    status = data["status"].values
    staged = out / ".merging"
    with locked(out):
        _check_target(target, stores)
        shutil.rmtree(staged, ignore_errors=True)
        try:
            with open_writer(staged, request) as writer:
                writer.fill(joined.cells | {"status": status * (status != Status.UNNEEDED)})
            (staged / schema.STORE_NAME).rename(target)
            sync_folder(out)
        finally:
            shutil.rmtree(staged, ignore_errors=True)
    return load(target)


def pool_seeds(stores: Sequence[Stored]) -> list[Stored]:
    """Combine the stores that differ only in their seed, and return one store for each group."""
    table, _ = differing_settings(stores)
    groups: dict[tuple[Any, ...], list[Stored]] = {}
    rest = table.drop(columns=["seed", "store"], errors="ignore").to_numpy().tolist()
    for store, settings in zip(stores, rest, strict=True):
        groups.setdefault(tuple(settings), []).append(store)
    seeds = ", ".join(map(str, sorted({store.settings["seed"] for store in stores})))
    return [_pooled(group, seeds) for group in groups.values()]


def _pooled(stores: Sequence[Stored], seeds: str) -> Stored:
    """Return one store with the trials of these stores end to end, and ``seeds`` as its seed."""
    for first, second in combinations(stores, 2):
        if first.settings["seed"] == second.settings["seed"]:
            raise InputError(
                f"{first.folder} and {second.folder} both have seed={first.settings['seed']}, so"
                " their trials would count twice. Join them first with `vampbench merge`."
            )
    stores = [store._replace(settings=store.settings | {"seed": seeds}) for store in stores]
    _check_compatible(stores, "Their trials cannot be pooled.")
    starts = np.cumsum([0, *(store.data.sizes["trial"] for store in stores)])
    datasets = _on_common_axes(
        [
            store._replace(data=store.data.assign_coords(trial=store.data["trial"] + start))
            for store, start in zip(stores, starts, strict=False)
        ]
    )
    return _with_metadata(stores, _overlay(datasets, stores), stores[0].folder)


def _check_target(target: Path, stores: Sequence[Stored]) -> None:
    """Raise InputError if the merged store would replace a store or lie inside one."""
    if target.exists():
        raise InputError(f"{target.parent} holds a store already. Give a new folder as --out.")
    for store in stores:
        if target.resolve().is_relative_to((store.folder / schema.STORE_NAME).resolve()):
            raise InputError(f"{target.parent} lies inside a store. Give a new folder as --out.")


def _check_compatible(stores: Sequence[Stored], remedy: str) -> None:
    """Raise InputError if two stores differ in a setting or a fingerprint. Warn of a revision."""
    for first, second in combinations(stores, 2):
        hashes = first.fingerprints, second.fingerprints
        if difference := first_difference(first.settings, second.settings, {}, hashes):
            key, one, other = difference
            hint = " To count both seeds' trials, use `vampbench report --pool seed`."
            raise InputError(
                f"{first.folder} has {key}={one}, but {second.folder} has {key}={other}. {remedy}"
                + hint * (key == "seed")
            )
        for key in sorted(hashes[0].keys() & hashes[1].keys()):
            if sorted(hashes[0][key].values()) != sorted(hashes[1][key].values()):
                raise InputError(
                    f"{first.folder} and {second.folder} got their cells of {key} from different"
                    f" code or data ({', '.join(hashes[0][key] | hashes[1][key])}). {remedy}"
                )
        for key, (old, new) in differences(first.revisions, second.revisions).items():
            warnings.warn(
                f"{first.folder} got its cells of {key} by revision {old} of the method, and"
                f" {second.folder} by revision {new}. Run the older again with"
                " on_change=recompute.",
                stacklevel=2,
            )


def _on_common_axes(stores: Sequence[Stored]) -> list[xr.Dataset]:
    """Return each store's data on the union of their axes, with the union of their variables."""
    fills, axes = fill_values(stores), {}
    for name in stores[0].data.coords:
        values = dict.fromkeys(
            each for store in stores for each in store.data[name].values.tolist()
        )
        axes[name] = list(values) if name in schema.CATALOGUES else sorted(values)
    datasets = [store.data.reindex(axes, fill_value=fills, copy=False) for store in stores]
    blanks = {
        name: xr.full_like(each, fills[str(name)])
        for data in datasets
        for name, each in data.items()
    }
    return [
        data.assign({name: each for name, each in blanks.items() if name not in data})
        for data in datasets
    ]


def _check_agreement(first: Stored, one: xr.Dataset, second: Stored, other: xr.Dataset) -> None:
    """Raise InputError if a cell that both stores have differs by more than the solver allows.

    A cell's value depends on which others were in its batch, up to the solver's tolerance. A
    problem that did not converge may differ by any amount, so its share of a cell is allowed too.
    Cells in which different numbers of problems failed are means over different problems.
    """
    draws, share = first.settings["draws"], max(2 * first.settings["tol"], _MIN_TOLERANCE)
    unconverged_share = sum(
        (each["unconverged"] / draws if draws > 1 else each["status"] == Status.UNCONVERGED).values
        for each in (one, other)
    )
    is_comparable = one["failed"].values == other["failed"].values if draws > 1 else True
    floors = {"nrmse": schema.EXACT, "nmse": schema.EXACT**2, "ser": 0.0}
    for name, floor in (floors | dict.fromkeys(first.metrics, schema.EXACT)).items():
        if name in one:
            here, there = one[name].values, other[name].values
            larger = np.maximum(abs(here), abs(there))
            slack = (
                floor
                + (1 + (name == "nmse")) * share * larger
                + unconverged_share * np.maximum(2 * larger, 1)
            )
            if (conflicts := np.argwhere((abs(here - there) > slack) & is_comparable)).size:
                at = tuple(conflicts[0])
                place = (
                    f"{dim}={one[dim].values[k]}" for dim, k in zip(schema.CELL, at, strict=True)
                )
                raise InputError(
                    f"{first.folder} and {second.folder} disagree in {len(conflicts):,} cells,"
                    f" first at {' '.join(place)}: {name} is {here[at]:.6g} in one and"
                    f" {there[at]:.6g} in the other. Run one of them again, with the same code."
                )


def _overlay(datasets: Sequence[xr.Dataset], stores: Sequence[Stored]) -> xr.Dataset:
    """Return one dataset that takes each value from the first store that has got furthest with it.

    Cells, theory, stopping records and the user's metrics are each chosen separately.
    """
    metrics = {name for store in stores for name in store.metrics}
    joined = datasets[0].copy(deep=True)
    for data in datasets[1:]:
        new, old = _progress(data), _progress(joined)
        is_better = new > old
        taken: dict[str, Array] = {}
        for name in metrics:
            is_lacking = np.isnan(joined[name].values) & ~np.isnan(data[name].values)
            taken[name] = taken[schema.error_of(name)] = is_better | (is_lacking & (new == old))
        taken["theory_done"] = data["theory_done"].values > joined["theory_done"].values
        for name in set(schema.THEORY) & set(data):
            taken[name] = np.isnan(joined[name].values)
        if "stopped" in data:
            is_later = data["trials_needed"].values > joined["trials_needed"].values
            taken["stopped"] = taken["trials_needed"] = is_later
        for variable, each in joined.items():
            where = taken.get(str(variable), is_better)
            each.values[where] = data[variable].values[where]
    return joined


def _progress(data: xr.Dataset) -> Array:
    """Rank each cell: 0 pending, 1 not needed, 2 failed, 3 done, less if problems failed."""
    status, failed = data["status"].values, data["failed"].values if "failed" in data else 0
    states = [np.isin(status, DONE), status == Status.FAILED, status > 0]
    return np.select(states, [2 + 1 / (1 + failed), 2, 1])


def _with_metadata(stores: Sequence[Stored], data: xr.Dataset, folder: Path) -> Stored:
    """Return joined data as a store, with the settings, fingerprints and runs of its sources."""

    def union(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        return {key: value for part in reversed(parts) for key, value in part.items()}

    runs = [run for store in stores for run in json.loads(store.data.attrs["runs"])]
    hashes = union([store.fingerprints for store in stores])
    each = [store.revisions for store in stores]
    oldest = {key: min(own.get(key, value) for own in each) for key, value in union(each).items()}
    data = data.assign_attrs(
        runs=json.dumps(runs), fingerprints=json.dumps(hashes), revisions=json.dumps(oldest)
    )
    return Stored(folder, data, union([store.settings for store in stores]))
