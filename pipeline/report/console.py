"""The table of results that ``vampbench run`` prints at its end."""

import numpy as np
import pandas as pd

from pipeline.report import text
from pipeline.report.summary import Summary
from pipeline.store.schema import STORE_NAME

_MAX_COLUMNS, _MAX_ROWS = 6, 24  # SNRs and rows, so that a table fits a terminal


def console_table(summary: Summary) -> str:
    """Return a run's mean error, and any error rate, at a few SNRs, and where its store is."""
    store, table = summary.stores[0].folder / STORE_NAME, summary.table
    main = text.main_metric(table)
    lines = [f"{text.metric_name(main, 'mean')} ({text.full_counts_note(table)})"]
    lines += _by_snr(table, main)
    if "ser_mean" in table:
        rate = "ber" if table["ber_mean"].count() == table["ser_mean"].count() else "ser"
        lines += [text.metric_name(rate, "mean"), *_by_snr(table, rate)]
    for name in summary.metrics:
        lines += [text.metric_name(name, "mean"), *_by_snr(table, name)]
    return "\n".join([*lines, f"Store:   {store}"])


def _by_snr(table: pd.DataFrame, metric: str) -> list[str]:
    """Return the lines of a table of a metric's mean, with a column for each of a few SNRs."""
    snrs = table["snr_db"].unique()
    snrs = snrs[np.linspace(0, len(snrs) - 1, min(len(snrs), _MAX_COLUMNS)).round().astype(int)]
    keys = ["noise", "rho", "solver"]
    shown = table[table["snr_db"] == snrs[0]][keys].reset_index(drop=True)
    more, shown = len(shown) - _MAX_ROWS, shown.head(_MAX_ROWS).map(text.plain)
    for snr in snrs:
        rows = table[table["snr_db"] == snr].head(_MAX_ROWS)
        shown[f"{snr:g} dB"] = text.numbers(rows, metric, "mean")
    return [shown.to_string(index=False)] + [f"... and {more} more rows"] * (more > 0)
