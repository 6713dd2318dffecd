"""The answer to a user's own problem, in the user's names: for the console and as a table."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.files.naming import Naming
from pipeline.files.words import listed, printable
from pipeline.files.writing import number_text
from pipeline.report import text

_MOST_LISTED, _MOST_ENTRIES = 20, 30


class Side(NamedTuple):
    """The answer for one right-hand side."""

    x: Array
    sd: Array
    support: Array
    w: Array
    is_outlier: Array

    @classmethod
    def of(cls, estimate: Any, k: int) -> "Side":
        fields = (estimate.x, estimate.x_var, estimate.support, estimate.w, estimate.outlier)
        x, x_var, support, w, outlier = (each.reshape(len(each), -1)[:, k] for each in fields)
        return cls(x, np.sqrt(x_var), support, w, outlier > 0.5)

    def clearest(self, most: int) -> Array:
        """Return all entries or, of too many, those furthest from 0 in their own error bars."""
        if len(self.x) <= most:
            return np.arange(len(self.x))
        with np.errstate(over="ignore"):
            clarity = abs2(self.x) / np.maximum(self.sd**2, 1e-300)
        order = np.lexsort((-clarity, self.support <= 0.5))
        return np.sort(order[: np.clip((self.support > 0.5).sum(), 3, most)])

    @property
    def worst(self) -> Array:
        """The outliers, the largest first."""
        rows = np.flatnonzero(self.is_outlier)
        return rows[np.argsort(-np.abs(self.w[rows]), kind="stable")]

    def rounded(self, k: int) -> str:
        """Return an entry with the digits that its error bar supports, and at least four."""
        value, sd = self.x[k] + 0, self.sd[k]
        digits = 4
        if 0 < sd < abs(value) < np.inf:
            digits = int(
                np.clip(np.floor(np.log10(abs(value))) - np.floor(np.log10(sd)) + 2, 4, 10)
            )
        return f"{value:.{digits if abs(value) > sd / 100 else 1}g}"


def describe_estimate(estimate: Any, naming: Naming, learned: dict[str, bool]) -> str:
    """Return the convergence, the priors, the entries and the outliers of each right-hand side."""
    single = estimate.x.ndim == 1
    count, lines = 1 if single else estimate.x.shape[1], []
    for k in range(min(count, _MOST_LISTED)):
        field = {
            name: getattr(estimate, name) if single else getattr(estimate, name)[k]
            for name in ("converged", "iterations", "form", "signal", "noise")
        }
        verdict = "Converged" if field["converged"] else "NOT converged"
        lines += [f"Right-hand side {k + 1}: {printable(naming.targets[k])}"] * (not single)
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
        side = Side.of(estimate, k)
        lines += [*_entries(side, naming), *_outliers(side, naming)]
    return "\n".join(lines + [f"... and {count - _MOST_LISTED} more"] * (count > _MOST_LISTED))


def _entries(side: Side, naming: Naming) -> Iterator[str]:
    shown = side.clearest(_MOST_ENTRIES)
    rows = [("name", "estimate", "sd", "support")] + [
        (
            text.shortened(printable(naming.entry(k)), 40),
            side.rounded(k),
            f"{float(f'{side.sd[k]:.2g}'):g}",
            f"{side.support[k]:.2f}",
        )
        for k in shown
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *numbers in rows:
        yield "  ".join(["", name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
    if hidden := len(side.x) - len(shown):
        likely = (side.support > 0.5).sum() - (side.support[shown] > 0.5).sum()
        yield f"  ... and {hidden:,} more, {likely:,} of them likely non-zero. --table lists all."


def _outliers(side: Side, naming: Naming) -> Iterator[str]:
    rows = side.worst.tolist()
    numbers = ", ".join(str(naming.number(row)) for row in rows[:_MOST_LISTED])
    numbers += ", ..." * (len(rows) > _MOST_LISTED)
    yield (
        f"Outliers: {len(rows)} of {len(side.w)}"
        + f"; rows from 1, worst first: {numbers}" * bool(rows)
    )
    if rows and naming.rows:
        yield f"  In {naming.file}: {listed(map(naming.measurement, rows), len(rows))}"


def table_of(estimate: Any, naming: Naming) -> bytes:
    """Return a CSV file with a row for each entry. Of several right-hand sides, it names each."""
    buffer, single = io.StringIO(), estimate.x.ndim == 1
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(["name", "estimate", "sd", "support"] + ["target"] * (not single))
    names = [text.for_spreadsheet(naming.entry(k)) for k in range(len(estimate.x))]
    for k, target in enumerate(naming.targets):
        numbers = (map(number_text, each.tolist()) for each in Side.of(estimate, k)[:3])
        last = [text.for_spreadsheet(target)] * (not single)
        writer.writerows([*row, *last] for row in zip(names, *numbers, strict=True))
    return buffer.getvalue().encode()
