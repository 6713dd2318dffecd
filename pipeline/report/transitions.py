"""Locating phase transitions, where recovery is exact in half of the trials, and the ℓ₁ curve."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from pipeline.arrays import Array


def transition_points(rows: pd.DataFrame, group_by: str, along: str) -> pd.DataFrame:
    """Return, for each value of ``group_by``, where the exact-recovery rate crosses 50% ``along``.

    The rate is made monotone by isotonic regression, and interpolated linearly. The interval runs
    between the nearest grid points whose own 95% intervals exclude 50%, so it holds although the
    points share their matrices. An end is NaN if no point on that side does.
    """
    found = []
    for value, line in rows[(rows["finished"] > 0) & np.isfinite(rows[along])].groupby(group_by):
        line = line.sort_values(along)
        grid, rate, counts = (
            line[key].to_numpy(float) for key in (along, "exact_rate", "finished")
        )
        sign = 1 if np.cov(grid, rate, bias=True)[0, 1] > 0 else -1
        excess = optimize.isotonic_regression(sign * (rate - 0.5), weights=counts).x
        if not excess[0] < 0 < excess[-1]:
            continue
        last, first = np.flatnonzero(excess < 0)[-1], np.flatnonzero(excess > 0)[0]
        middle = np.interp(0, excess[[last, first]], grid[[last, first]])
        middle = grid[last + 1 : first].mean() if first > last + 1 else middle
        ends = sign * (line[["exact_rate_low", "exact_rate_high"]].to_numpy() - 0.5)
        below, above = (
            grid[(ends.max(1) < 0) & (grid < middle)],
            grid[(ends.min(1) > 0) & (grid > middle)],
        )
        found.append((value, middle, max(below, default=np.nan), min(above, default=np.nan)))
    return pd.DataFrame(found, columns=[group_by, "value", "low", "high"])


def l1_curve() -> tuple[Array, Array]:
    """Return m/n and the largest k/m at which basis pursuit recovers a real x, for large n.

    This is the weak threshold of Donoho and Tanner (2009), in the parametric form of Donoho, Maleki
    and Montanari (2009), whose parameter τ is the level of soft thresholding.
    """
    tau = np.linspace(0, 4, 801)
    density = np.exp(-(tau**2) / 2) / (2 * np.pi) ** 0.5
    excess = density - tau * special.ndtr(-tau)
    return 2 * density / (tau + 2 * excess), excess / density
