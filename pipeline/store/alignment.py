"""Aligning several stores along the settings in which they differ."""

import json
import os
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from pipeline.store import schema
from pipeline.store.reader import Stored


def differing_settings(stores: Sequence[Stored]) -> tuple[pd.DataFrame, list[str]]:
    """Return a table of the settings that differ, one row a store, and the names of the axes.

    The axes are the columns that suffice to tell the stores apart. A setting that only follows from
    them, as n does when m and n change together, is not an axis. Stores with equal settings are
    told apart by a column ``store``, their folder's name.
    """
    table = pd.DataFrame(index=range(len(stores)))
    keys = {key for store in stores for key in store.settings}
    for key in sorted(keys, key=lambda key: (key.count("."), key.endswith("_target_"), key)):
        # A store that records no sensor has none, which sets it apart from one that has.
        stated = [s.settings.get(key) for s in stores if key in s.settings or key == "sensor"]
        if len({json.dumps(_number(each)) for each in stated}) > 1:
            values = [store.settings.get(key) for store in stores]
            numeric = all(type(value) in (int, float) for value in values)
            table[key] = values if numeric else [_text(value) for value in values]
    if len(stores) > 1 and (table.empty or table.duplicated().any()):
        folders = [store.folder.resolve() for store in stores]
        table["store"] = [os.path.relpath(each, os.path.commonpath(folders)) for each in folders]

    axes: list[str] = []
    for key in table:
        if table.groupby([*axes, key]).ngroups > (table.groupby(axes).ngroups if axes else 1):
            axes.append(key)
    return table, axes


def fill_values(stores: Sequence[Stored]) -> dict[str, Any]:
    """Return what each variable of these stores reads where it has no value."""
    known = schema.variables_with(name for store in stores for name in store.metrics)
    return {name: variable.fill for name, variable in known.items()}


def align(stores: Sequence[Stored]) -> xr.Dataset:
    """Return one dataset, with a dimension for each setting that tells the stores apart."""
    table, axes = differing_settings(stores)
    fills = fill_values(stores)
    combined = xr.concat(
        [store.data for store in stores],
        "run",
        data_vars="all",
        join="outer",
        fill_value=fills,
        combine_attrs="drop_conflicts",
    )
    if len(axes) == 1:
        combined = combined.rename(run=axes[0]).assign_coords({axes[0]: table[axes[0]].tolist()})
    else:
        index = xr.Coordinates.from_pandas_multiindex(pd.MultiIndex.from_frame(table[axes]), "run")
        combined = combined.assign_coords(index).unstack("run", fill_value=fills)
    for key in table.columns.drop(axes):
        if axis := next((a for a in axes if (table.groupby(a)[key].nunique() == 1).all()), None):
            along = table.groupby(axis)[key].first().loc[combined[axis].values]
            combined = combined.assign_coords({key: (axis, along.tolist())})
    shared = {key: value for s in stores for key, value in s.settings.items() if key not in table}
    combined.attrs["settings"] = json.dumps(shared, sort_keys=True)
    return combined.sortby([*axes, "snr_db", "rho"]).transpose(*axes, ...)


def _number(value: Any) -> Any:
    """Return an int as a float, so that 1 and 1.0 compare equal as JSON."""
    return float(value) if type(value) is int else value


def _text(value: Any) -> str:
    """Return a setting's value as a label for an axis."""
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value)
