"""Errors in dB, for ``--db``: 20 log₁₀ of an NRMSE, and 10 log₁₀ of an NMSE.

A statistic, the ends of its interval and its theory are each converted as they stand, so a mean is
taken before the logarithm. Exact recovery is −∞ dB.
"""

import numpy as np
import pandas as pd

PER_DECADE = {"nrmse": 20, "nmse": 10}
"""The metrics that have a value in dB, and the dB in a factor of ten."""
UNIT = " (dB)"
"""The end of such a metric's name. No user's metric can have it, since it holds a space."""


def with_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Return the summary's table with the columns of the metrics "nrmse (dB)" and "nmse (dB)"."""
    with np.errstate(divide="ignore"):
        converted = {
            column.replace(metric, metric + UNIT, 1): factor * np.log10(table[column])
            for metric, factor in PER_DECADE.items()
            for column in table.filter(
                regex=f"^{metric}_(mean|median|theory)(_low|_high)?$"
            ).columns
        }
    return pd.concat([table, pd.DataFrame(converted)], axis=1)
