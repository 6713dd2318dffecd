"""Describing and drawing the answer to a user's own problem."""

import re
from typing import Any

import numpy as np

from pipeline.arrays import Array

_MOST_LISTED = 20


def describe_estimate(estimate: Any, outliers: Array, learned: dict[str, bool]) -> str:
    """Return the convergence, the priors and the outliers of each right-hand side."""
    single = estimate.x.ndim == 1
    w, flags = (each.reshape(len(each), -1).T for each in (estimate.w, outliers))
    lines = []
    for k in range(min(len(w), _MOST_LISTED)):
        field = {
            name: getattr(estimate, name) if single else getattr(estimate, name)[k]
            for name in ("converged", "iterations", "form", "signal", "noise")
        }
        verdict = "Converged" if field["converged"] else "NOT converged"
        lines += [f"Right-hand side {k + 1}"] * (not single)
        lines.append(
            f"{verdict} after {field['iterations']} iterations, in the {field['form']} form."
        )
        for name, is_learned in learned.items():
            shown = re.sub(
                r"\d+\.\d+(e[-+]\d+)?", lambda m: f"{float(m[0]):.6g}", repr(field[name])
            )
            lines.append(
                f"{name.capitalize()} prior ({'learned' if is_learned else 'given'}): {shown}"
            )
        rows = [row + 1 for row in np.argsort(-np.abs(w[k]), kind="stable") if flags[k, row]]
        listed = ", ".join(map(str, rows[:_MOST_LISTED])) + ", ..." * (len(rows) > _MOST_LISTED)
        lines.append(
            f"Outliers: {len(rows)} of {w.shape[1]}"
            + f"; rows from 1, worst first: {listed}" * bool(rows)
        )
    return "\n".join(lines + [f"... and {len(w) - _MOST_LISTED} more"] * (len(w) > _MOST_LISTED))


def plot_estimate(estimate: Any, outliers: Array, kind: str) -> bytes:
    """Draw x with 95% intervals above the residuals, for the first right-hand side."""
    from matplotlib.figure import Figure

    from pipeline.report.style import render, solver_style, styled

    fields = (estimate.x, estimate.x_var, estimate.w, outliers)
    x, x_var, w, flags = (each.reshape(len(each), -1)[:, 0] for each in fields)
    form = "{}"
    if np.iscomplexobj(x):
        x, w, form = np.abs(x), np.abs(w), "|{}|"
    colour, warning = solver_style("noise_vamp")["color"], solver_style("vamp")["color"]
    with styled():
        figure = Figure(figsize=(3.5, 3.6), layout="constrained")
        top, bottom = figure.subplots(2)
        entries, rows, half = (
            np.arange(1, len(x) + 1),
            np.arange(1, len(w) + 1),
            1.96 * np.sqrt(x_var),
        )
        top.vlines(entries, x - half, x + half, colour, linewidth=0.5)
        top.plot(entries, x, ".", color=colour, markersize=2.5)
        verdict = "" if np.all(estimate.converged) else " (NOT converged)"
        top.set(
            xlabel="Entry", ylabel=form.format("x"), title=f"Estimate, with 95% intervals{verdict}"
        )
        bottom.plot(rows[~flags], w[~flags], ".", color="0.45", markersize=2.5)
        bottom.plot(rows[flags], w[flags], "x", color=warning)
        bottom.set(
            xlabel="Measurement",
            ylabel=form.format("y − Ax"),
            title="Residuals; crosses look like outliers",
        )
        for axes in (top, bottom):
            axes.locator_params(axis="x", integer=True)
        return render(figure)[kind]
