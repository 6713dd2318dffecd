"""The answer to a user's own problem as text: for the command, for ``summary()`` and as a table."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.files.messages import listed, printable
from pipeline.files.naming import Naming
from pipeline.files.writing import number_text
from pipeline.report import text

_MOST_LISTED, _MOST_ENTRIES = 20, 30  # right-hand sides or outliers, and entries: about one screen
_LONGEST_PRIOR = 500  # characters; of learned priors, only those of many groups are longer


class RhsEstimate(NamedTuple):
    """The answer for one right-hand side."""

    x: Array
    sd: Array
    support: Array
    w: Array
    """The residuals, each times the root of its row's weight."""
    is_outlier: Array
    is_used: Array
    """Whether each row has a weight above 0."""

    @classmethod
    def of(cls, estimate: Any, k: int, weights: Array | None = None) -> "RhsEstimate":
        """Return right-hand side k of an estimate."""
        fields = (estimate.x, estimate.x_var, estimate.support, estimate.w, estimate.outlier)
        x, x_var, support, w, outlier = (each.reshape(len(each), -1)[:, k] for each in fields)
        root = np.ones(len(w)) if weights is None else np.sqrt(weights)
        return cls(x, np.sqrt(x_var), support, w * root, outlier > 0.5, root > 0)

    def most_significant(self, most: int) -> Array:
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


def describe_estimate(
    estimate: Any, naming: Naming, given: Sequence[str], weights: Array | None = None
) -> str:
    """Return what the command prints: each right-hand side's method, priors, entries and outliers.

    ``given`` says which of "signal" and "noise" were not learned.
    """

    def lines(k: int) -> Iterator[str]:
        """Yield the lines for right-hand side k."""
        side = RhsEstimate.of(estimate, k, weights)
        if estimate.x.ndim > 1:
            yield f"Right-hand side {k + 1}: {printable(naming.targets[k])}"
        yield from _method(estimate, k, given)
        yield from _entries(side, naming.entry, "--table lists all.")
        yield _outliers(side, "rows from 1", naming.number)
        if (rows := side.worst.tolist()) and naming.rows:
            yield f"  In {naming.file}: {listed(map(naming.measurement, rows), len(rows))}"

    return _for_each_side(estimate, lines)


def summarise_estimate(
    estimate: Any, names: Mapping[int, str], given: Sequence[str], warnings: Sequence[Sequence[str]]
) -> str:
    """Return ``estimate.summary()``: the same in Python's numbering, with the search's record.

    ``names`` has those entries of x that have a name, and ``warnings`` each side's messages.
    """

    def lines(k: int) -> Iterator[str]:
        """Yield the lines for right-hand side k."""
        side = RhsEstimate.of(estimate, k)
        if estimate.x.ndim > 1:
            yield "\n" * (k > 0) + f"Right-hand side y[:, {k}]"
        yield from _method(estimate, k, given)
        yield from _entries(
            side, lambda entry: names.get(entry, f"x[{entry}]"), "estimate.x has all."
        )
        yield _outliers(side, "rows from 0", int)
        yield from _candidates(_field(estimate, "candidates", k), len(side.w))
        yield from (f"Warning: {each}" for each in (warnings[k] if warnings else ()))

    return _for_each_side(estimate, lines)


def _for_each_side(estimate: Any, lines_of: Callable[[int], Iterable[str]]) -> str:
    """Join the lines of the first right-hand sides, and count the rest."""
    count = 1 if estimate.x.ndim == 1 else estimate.x.shape[1]
    lines = [line for k in range(min(count, _MOST_LISTED)) for line in lines_of(k)]
    return "\n".join(lines + [f"... and {count - _MOST_LISTED} more"] * (count > _MOST_LISTED))


def _field(estimate: Any, name: str, k: int) -> Any:
    """Return a field that is not an array, for right-hand side k."""
    value = getattr(estimate, name)
    return value if estimate.x.ndim == 1 or not len(value) else value[k]


def _method(estimate: Any, k: int, given: Sequence[str]) -> Iterator[str]:
    """Yield how x was found: the method, a run's convergence, and the priors that it used."""
    records = _field(estimate, "candidates", k)
    for chosen in (each for each in records if each.chosen):
        among = f" (chosen among {len(records)} candidates)" * (len(records) > 1)
        yield f"Method: {chosen.description}{among}."
        if chosen.form:
            verdict = "Converged" if chosen.converged else "NOT converged"
            count = f"{chosen.iterations} iteration{'s' * (chosen.iterations != 1)}"
            yield f"{verdict} after {count}, in the {chosen.form} form."
        elif not chosen.converged:
            yield "NOT converged: a run that was stopped early might have done better."
        has_signal = chosen.method in ("ridge", "vamp")  # the others have no prior of x
        for name in ("signal", "noise") if has_signal else ("noise",):
            prior = repr(_field(estimate, name, k))
            shown = re.sub(r"\d+\.\d+(e[-+]\d+)?", lambda m: f"{float(m[0]):.6g}", prior)
            if name not in given and len(shown) > _LONGEST_PRIOR:
                shown = f"see estimate.{name}"
            yield f"{name.capitalize()} prior ({'given' if name in given else 'learned'}): {shown}"


def _aligned(rows: Sequence[Sequence[str]], left: Sequence[int]) -> Iterator[str]:
    """Yield the rows of an indented table. The columns in ``left`` hold text, the rest numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = ((str.ljust if k in left else str.rjust)(c, widths[k]) for k, c in enumerate(row))
        yield "  ".join(["", *cells]).rstrip()


def _entries(side: RhsEstimate, name_of: Callable[[int], str], where_all: str) -> Iterator[str]:
    """Yield a table of the most significant entries of x, and a line on the rest."""
    shown = side.most_significant(_MOST_ENTRIES)
    rows = [("name", "estimate", "sd", "support")] + [
        (
            text.shortened(printable(name_of(k)), 40),
            side.rounded(k),
            f"{float(f'{side.sd[k]:.2g}'):g}",
            f"{side.support[k]:.2f}",
        )
        for k in shown
    ]
    yield from _aligned(rows, left=[0])
    if hidden := len(side.x) - len(shown):
        likely = (side.support > 0.5).sum() - (side.support[shown] > 0.5).sum()
        yield f"  ... and {hidden:,} more, {likely:,} of them likely non-zero. {where_all}"


def _outliers(side: RhsEstimate, numbering: str, number_of: Callable[[int], int]) -> str:
    """Return a line that counts the outliers and lists the worst."""
    rows = side.worst.tolist()
    numbers = ", ".join(str(number_of(row)) for row in rows[:_MOST_LISTED])
    numbers += ", ..." * (len(rows) > _MOST_LISTED)
    worst = f"; {numbering}, worst first: {numbers}" * bool(rows)
    return f"Outliers: {len(rows)} of {side.is_used.sum()}{worst}"


def _candidates(records: Sequence[Any], rows_in_all: int) -> Iterator[str]:
    """Yield a table of the candidates, with each one's outcome below it."""
    if not records:
        return
    count = records[0].rows
    counted = "all rows" if count == rows_in_all else f"{count} of the {rows_in_all} rows"
    is_held_out = count < rows_in_all / 2 and any(each.form == "matrix_free" for each in records)
    kind = "held-out" if is_held_out else "leave-one-out"
    yield f"Candidates. The score is the {kind} log density of {counted}, in nats."
    if len(records) > 1:
        yield "A later candidate replaces the best so far only if it gains the needed margin."
    rows = [("", "score", "non-zeros", "outliers", "fit")]
    for number, each in enumerate(records):
        run = f" ({each.form}{', not converged' * (not each.converged)})" if each.form else ""
        size = "-" if each.nonzeros is None else str(each.nonzeros)
        rows.append(
            (str(number), f"{each.score:.1f}", size, str(each.outliers), each.description + run)
        )
        rows += [("", "", "", "", f"  {remark}") for remark in each.outcome.split("; ")]
    yield from _aligned(rows, left=[4])


def table_of(estimate: Any, naming: Naming) -> bytes:
    """Return a CSV file with a row for each entry. Of several right-hand sides, it names each."""
    buffer, single = io.StringIO(), estimate.x.ndim == 1
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(["name", "estimate", "sd", "support"] + ["target"] * (not single))
    names = [text.for_spreadsheet(naming.entry(k)) for k in range(len(estimate.x))]
    for k, target in enumerate(naming.targets):
        numbers = (map(number_text, each.tolist()) for each in RhsEstimate.of(estimate, k)[:3])
        last = [text.for_spreadsheet(target)] * (not single)
        writer.writerows([*row, *last] for row in zip(names, *numbers, strict=True))
    return buffer.getvalue().encode()
