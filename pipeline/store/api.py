"""``open_results``: one store, or several, as a dataset."""

import os
import warnings
from collections.abc import Iterable

import xarray as xr

from pipeline.store.alignment import align
from pipeline.store.reader import Place, find_stores, load


def open_results(path: Place | Iterable[Place], *more: Place) -> xr.Dataset:
    """Load the results of a run, with numeric axes sorted. It may still be running.

    Several runs, or a folder that holds them, are lined up along the settings that differ.
    Cells that none of them has are pending.

    Example:
        >>> from pipeline import run
        >>> _ = run(["-m", "m=10,20", "n=40", "snr_db=10", "trials=1", "cluster=inline", "out=two"])
        two/m=10: ...
        >>> open_results("two").m.values
        array([10, 20])
    """
    first = [path] if isinstance(path, str | os.PathLike) else list(path)
    stores = [load(each) for each in find_stores([*first, *more])]
    for store in stores:
        if store.damaged:
            warnings.warn(
                f"{store.damaged:,} cells in {store.folder} have lost a value, and read as pending."
                " Run the sweep again to restore them.",
                stacklevel=2,
            )
    return stores[0].data if len(stores) == 1 else align(stores)
