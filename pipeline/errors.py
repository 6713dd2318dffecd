"""The errors and warnings that users see."""

import difflib
import math
import operator
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; a command prints it and exits 2."""


class ClusterError(InputError):
    """The cluster is unusable, which stops every job of a multirun and not just one."""


class RunError(RuntimeError):
    """A sweep cannot go on, though its input is good. A command prints it and exits 1."""


class ConvergenceWarning(UserWarning):
    """The solver stopped before its estimate had settled, or found several that fit as well.

    Example:
        >>> import warnings
        >>> from pipeline import solve
        >>> warnings.simplefilter("error", ConvergenceWarning)
        >>> solve([[1, 2, 3], [3, 1, 2]], [1, 2], max_iter=1)
        Traceback (most recent call last):
        pipeline.errors.ConvergenceWarning: The solver did not converge: ...
    """


class DataWarning(UserWarning):
    """The data cannot decide something that x depends on. The message names it, and what helps.

    Example:
        >>> import warnings
        >>> from pipeline import solve
        >>> warnings.simplefilter("error", DataWarning)
        >>> solve([[1, 2], [3, 1]], [1, 2])
        Traceback (most recent call last):
        pipeline.errors.DataWarning: A is square, so no row is left ...
    """


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    whole: bool = False,
    hint: str = "",
) -> None:
    """Refuse a value that is not a finite number within the given bounds."""
    bounds = [
        (words, limit, holds)
        for words, limit, holds in (
            ("above", above, operator.gt),
            ("at least", at_least, operator.ge),
            ("below", below, operator.lt),
            ("at most", at_most, operator.le),
        )
        if limit is not None
    ]
    if (
        isinstance(value, Integral if whole else Real)
        and not isinstance(value, bool)
        and (whole or math.isfinite(value))
        and all(holds(value, limit) for _, limit, holds in bounds)
    ):
        return
    kind = "a whole number" if whole else "a finite number"
    limits = " and".join(f" {words} {limit:g}" for words, limit, _ in bounds)
    raise InputError(
        f"{name} must be {kind}{',' * bool(limits)}{limits}, not {value!r}. {hint}".strip()
    )


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{name} cannot be {value!r}.{did_you_mean(value, choices)}"
            f" Choose from: {', '.join(choices)}."
        )


@contextmanager
def explained(context: str) -> Iterator[None]:
    """Put some words before the message of any InputError that is raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{context} {error}") from error


def did_you_mean(value: Any, choices: Collection[str]) -> str:
    """Return a sentence that suggests the nearest choice, or nothing."""
    nearest = difflib.get_close_matches(str(value), list(choices), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def describe(error: BaseException) -> str:
    """Return an exception as one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())
