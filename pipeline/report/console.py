"""What the command line prints about a store."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.report import text
from pipeline.report.summary import Summary
from pipeline.store.lock import live_writer
from pipeline.store.reader import Stored, find_stores, load
from pipeline.store.schema import CELL, STORE_NAME, VARIABLES, Status

_MOST_COLUMNS, _MOST_ROWS, _MOST_ERRORS = 6, 24, 10


def console_table(summary: Summary) -> str:
    """Return a run's mean NRMSE at a few SNRs, and where its store is."""
    store, table = summary.stores[0].folder / STORE_NAME, summary.table
    snrs = table["snr_db"].unique()
    snrs = snrs[np.linspace(0, len(snrs) - 1, min(len(snrs), _MOST_COLUMNS)).round().astype(int)]
    keys = ["noise", "rho", "solver"]
    shown = table[table["snr_db"] == snrs[0]][keys].reset_index(drop=True)
    more, shown = len(shown) - _MOST_ROWS, shown.head(_MOST_ROWS).map(text.plain)
    for snr in snrs:
        means = table.loc[table["snr_db"] == snr, "nrmse_mean"].head(_MOST_ROWS)
        shown[f"{snr:g} dB"] = [text.number(value, "nrmse") for value in means]
    lines = [f"Mean NRMSE ({text.counts_note(table)})", shown.to_string(index=False)]
    return "\n".join(lines + [f"... and {more} more rows"] * (more > 0) + [f"Store:   {store}"])


def status_text(folders: Sequence[Path]) -> str:
    """Return each store's counts of cells, its writer, and why any cells failed."""
    return "\n\n".join(map(_status_of, find_stores(folders)))


def _status_of(store: Path) -> str:
    stored = load(store, skip=["error"])
    status = stored.data["status"].values
    count = {each: int((status == each).sum()) for each in Status}
    done = count[Status.CONVERGED] + count[Status.UNCONVERGED]
    lines = [
        f"{store.parent}: {status.size:,} cells",
        f"  done     {done:,} ({count[Status.UNCONVERGED]:,} not converged)",
        f"  pending  {count[Status.PENDING]:,}",
        f"  failed   {count[Status.FAILED]:,}",
    ]
    if stored.damaged:
        lines.append(
            f"  damaged  {stored.damaged:,} of the pending: a file of their values is lost"
        )
    if writer := live_writer(store.parent):
        lines.append(f"  Being written by {writer}.")
    elif done < status.size:
        lines.append("  No run is writing. Run the same command again to go on.")
    if count[Status.FAILED]:
        lines += [
            f"  {line}" for line in failures(load(store, skip=set(VARIABLES) - {"status", "error"}))
        ]
    return "\n".join(lines)


def failures(store: Stored) -> list[str]:
    """Return the commonest error messages, each with its count and its first cell."""
    data = store.data
    cells = np.flatnonzero(data["status"].values == Status.FAILED)
    messages = pd.Series(data["error"].values.ravel()[cells] if cells.size else [], cells, object)
    lines = []
    for message, count in messages.value_counts().head(_MOST_ERRORS).items():
        place = np.unravel_index(messages.index[messages == message][0], data["status"].shape)
        first = " ".join(
            f"{dim}={text.plain(data[dim].values[k])}" for dim, k in zip(CELL, place, strict=True)
        )
        lines.append(f"{count:,} x {message} (first at {first})")
    return lines
