"""What the command line prints about a store."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.report import text
from pipeline.report.summary import Summary
from pipeline.store.counts import problem_counts
from pipeline.store.lock import live_writer
from pipeline.store.reader import Stored, find_stores, load
from pipeline.store.schema import CELL, STORE_NAME, VARIABLES, Status, Stop

_MOST_COLUMNS, _MOST_ROWS, _MOST_ERRORS, _MOST_STOPS = 6, 24, 10, 200


def console_table(summary: Summary) -> str:
    """Return a run's mean NRMSE, and any error rate, at a few SNRs, and where its store is."""
    store, table = summary.stores[0].folder / STORE_NAME, summary.table
    lines = [f"Mean NRMSE ({text.counts_note(table)})", *_by_snr(table, "nrmse")]
    if "ser_mean" in table:
        rate = "ber" if table["ber_mean"].count() == table["ser_mean"].count() else "ser"
        lines += [text.metric_name(rate, "mean"), *_by_snr(table, rate)]
    return "\n".join([*lines, f"Store:   {store}"])


def _by_snr(table: pd.DataFrame, metric: str) -> list[str]:
    snrs = table["snr_db"].unique()
    snrs = snrs[np.linspace(0, len(snrs) - 1, min(len(snrs), _MOST_COLUMNS)).round().astype(int)]
    keys = ["noise", "rho", "solver"]
    shown = table[table["snr_db"] == snrs[0]][keys].reset_index(drop=True)
    more, shown = len(shown) - _MOST_ROWS, shown.head(_MOST_ROWS).map(text.plain)
    for snr in snrs:
        rows = table[table["snr_db"] == snr].head(_MOST_ROWS)
        shown[f"{snr:g} dB"] = text.numbers(rows, metric, "mean")
    return [shown.to_string(index=False)] + [f"... and {more} more rows"] * (more > 0)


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
    if count[Status.UNNEEDED]:
        lines.append(f"  unneeded {count[Status.UNNEEDED]:,}")
    problems = problem_counts(stored.cells, stored.settings["draws"])
    totals = {name: int(each.sum()) for name, each in problems.items()}
    if stored.settings["draws"] > 1:
        lines.append(
            f"  problems {totals['finished']:,} solved ({totals['unconverged']:,} not converged),"
            f" {totals['failed']:,} failed"
        )
    if stored.damaged:
        lines.append(
            f"  damaged  {stored.damaged:,} of the pending: a file of their values is lost"
        )
    if writer := live_writer(store.parent):
        lines.append(f"  Being written by {writer}.")
    elif count[Status.PENDING] or count[Status.FAILED]:
        lines.append("  No run is writing. Run the same command again to go on.")
    if totals["failed"]:
        skipped = set(VARIABLES) - {"status", "error", "failed"}
        lines += [f"  {line}" for line in failures(load(store, skip=skipped))]
    return "\n".join(lines + [f"  {line}" for line in _stops(stored)])


def _stops(store: Stored) -> list[str]:
    """Say why each point stopped."""
    if "stopped" not in store.data:
        return []
    reasons, needed = (store.data[name].values for name in ("stopped", "trials_needed"))
    places = list(map(tuple, np.argwhere(reasons).tolist()))
    lines = [
        f"Stopped: {_place(store, at)}: {Stop(reasons[at]).stated(needed[at])}"
        for at in places[:_MOST_STOPS]
    ]
    more = len(places) - _MOST_STOPS
    return lines + [f"... and {more:,} more: see `stopped` in a report's summary.csv"] * (more > 0)


def _place(store: Stored, index: Sequence[Any]) -> str:
    pairs = zip(CELL, index, strict=False)
    return " ".join(f"{dim}={text.plain(store.data[dim].values[k])}" for dim, k in pairs)


def failures(store: Stored) -> list[str]:
    """Return the commonest error messages, each with its count and its first cell."""
    data = store.data
    counts = (
        data["failed"] if "failed" in data else data["status"] == Status.FAILED
    ).values.ravel()
    cells = np.flatnonzero(counts)
    messages = pd.Series(data["error"].values.ravel()[cells] if cells.size else [], cells, object)
    lines = []
    totals = pd.Series(counts[cells], cells, int).groupby(messages, sort=False).sum()
    for message, count in totals.sort_values(ascending=False, kind="stable")[:_MOST_ERRORS].items():
        place = np.unravel_index(messages.index[messages == message][0], data["status"].shape)
        lines.append(f"{count:,} x {message} (first at {_place(store, place)})")
    return lines
